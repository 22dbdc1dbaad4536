import { backOff, request, TuplesyncError } from "./http.js";
import { checkNothingIsLost } from "./losses.js";
import { exactJSON, withExactNumbers } from "./numbers.js";
import { postInParts, split } from "./parts.js";
import { follow } from "./subscribe.js";
import { readVisibility, visibilityBody } from "./visibility.js";

const REQUEST_MS = 15_000;
const STRICT_WAIT_MS = 30_000;

/** @type {(ms: number) => AbortSignal} TypeScript before 4.9 does not know the method. */
const timeout = (ms) => /** @type {any} */ (AbortSignal).timeout(ms);

/**
 * The last time that an event was given. It is on globalThis because a bundler may load this
 * module twice.
 * @type {{microseconds: number}}
 */
const clock = sharedClock();

function sharedClock() {
  const shared = /** @type {any} */ (globalThis);
  const name = Symbol.for("tuplesync.clock");
  shared[name] ??= { microseconds: 0 };
  return shared[name];
}

/** Returns a time after every earlier one. It has microseconds, which a Date lacks. */
function nextTime() {
  clock.microseconds = Math.max(clock.microseconds + 1, Date.now() * 1000);
  const fraction = String(clock.microseconds % 1000).padStart(3, "0");
  return new Date(Math.floor(clock.microseconds / 1000)).toISOString().replace("Z", `${fraction}Z`);
}

export class Tuplesync {
  #options;
  #base;

  /** @param {import("./api.js").Options} options */
  constructor(options) {
    if (!/^https?:\/\/[^@]+$/.test(options.url)) {
      throw new TypeError(
        "url must be the worker's address, such as http://tuplesync:8484, with no credentials",
      );
    }
    this.#options = options;
    this.#base = options.url.replace(/\/*$/, "/");
  }

  /** @param {"source" | "publishToken" | "readToken"} name */
  #need(name) {
    const value = this.#options[name]?.trim();
    if (!value) throw new TypeError(`this call needs the option ${name}`);
    // Refuse a bad token here, since fetch would put it into its own error.
    if (name !== "source" && /[^!-~]/.test(value)) {
      throw new TypeError(`${name} must be one token, without spaces or line breaks`);
    }
    return value;
  }

  /**
   * @template {keyof import("./api.js").EventData} T
   * @param {T} type
   * @param {import("./api.js").EventData[T]} data
   * @returns {import("./api.js").CloudEvent<T>}
   */
  event(type, data) {
    return {
      specversion: "1.0",
      id: crypto.randomUUID(),
      source: this.#need("source"),
      type,
      time: nextTime(),
      data,
    };
  }

  /**
   * @template {keyof import("./api.js").EventData} T
   * @param {T} type
   * @param {import("./api.js").EventData[T]} data
   * @param {import("./api.js").PublishOptions} options
   */
  async publish(type, data, options = {}) {
    const receipts = await this.send([this.event(type, data)], options);
    return receipts.at(0);
  }

  /**
   * @param {import("./api.js").CloudEvent[]} events
   * @param {import("./api.js").PublishOptions} options
   * @returns {Promise<import("./api.js").Receipt[]>}
   */
  async send(events, options = {}) {
    const { retryMs = 15_000, strict = this.#options.strict ?? false } = options;
    let { waitMs = 0 } = options;
    // Only receipts have warnings.
    if (strict) waitMs ||= STRICT_WAIT_MS;
    events.forEach(checkNothingIsLost);
    const parts = events.map(withExactNumbers).map(split);
    const giveUp = performance.now() + retryMs;
    /** @param {import("./api.js").CloudEvent[]} batch */
    const post = (batch) => this.#post(batch, waitMs, giveUp);
    const { status, receipts } = parts.some((own) => own.length > 1)
      ? await postInParts(events, parts, post)
      : await post(parts.flat());
    return checkReceipts(status, receipts, waitMs, strict);
  }

  /**
   * Makes one request, again and again through an outage.
   * @param {import("./api.js").CloudEvent[]} events
   * @param {number} waitMs
   * @param {number} giveUp
   * @returns {Promise<import("./parts.js").Reply>}
   */
  async #post(events, waitMs, giveUp) {
    const url = new URL(waitMs ? `v1/events?wait=${waitMs}ms` : "v1/events", this.#base);
    const token = this.#need("publishToken");
    const init = {
      method: "POST",
      headers: { "Content-Type": "application/cloudevents-batch+json" },
      body: JSON.stringify(events),
    };
    for (let failures = 0; ; failures++) {
      try {
        const signal = timeout(Math.ceil(waitMs) + REQUEST_MS);
        const response = await request(url, token, { ...init, signal });
        const { receipts } = await response.json();
        return { status: response.status, receipts: receipts ?? [] };
      } catch (error) {
        if (!isOutage(error) || performance.now() > giveUp) throw error;
      }
      await backOff(failures);
    }
  }

  /** @param {import("./api.js").Listener[]} listeners */
  subscribe(...listeners) {
    const closing = new AbortController();
    const url = new URL("v1/cache-busts", this.#base);
    const ended = follow(url, this.#need("readToken"), listeners, closing.signal);
    return {
      close() {
        closing.abort();
        return ended;
      },
    };
  }

  /**
   * @param {string} subject
   * @param {import("./api.js").ScopeOptions} options
   * @returns {Promise<import("./api.js").Scope>}
   */
  async scope(subject, { type = "", relation = "", context, cached = false } = {}) {
    // The worker is asked to leave its header out, since a long one would pass Node's limit on
    // headers. The value is made here instead.
    const query = new URLSearchParams({ subject, type, relation, header: "false" });
    if (context) query.set("context", exactJSON(context));
    const url = new URL(`v1/scope?${query}`, this.#base);
    const response = await request(url, this.#need("readToken"), {
      signal: timeout(REQUEST_MS),
      headers: cached ? {} : { "Cache-Control": "no-cache" },
    });
    if (response.status === 204) {
      const conditional = response.headers.get("Tuplesync-Conditional") === "true";
      return { scope: "empty", ids: [], ...(conditional && { conditional }) };
    }
    const { ids = [], ...rest } = await response.json();
    const header = rest.scope === "admin" ? "*" : ids.map(encodeForHeader).join(",");
    return { ...rest, ids, header };
  }

  /**
   * @param {string} subject
   * @param {import("./api.js").VisibilityOptions} options
   * @returns {Promise<import("./api.js").Visibility>}
   */
  async visibility(subject, { cached = false, ...question }) {
    const response = await request(new URL("v1/visibility", this.#base), this.#need("readToken"), {
      method: "POST",
      body: visibilityBody(subject, question),
      signal: timeout(REQUEST_MS),
      headers: {
        "Content-Type": "application/json",
        ...(!cached && { "Cache-Control": "no-cache" }),
      },
    });
    return readVisibility(response);
  }
}

/**
 * Percent-encodes commas, % and all that is not printable ASCII.
 * @param {string} id
 */
function encodeForHeader(id) {
  return id.replace(/[,%]|[^!-~]/gu, encodeURIComponent);
}

/**
 * Reports whether the same request may succeed later.
 * @param {unknown} error
 */
function isOutage(error) {
  const status = error instanceof TuplesyncError ? error.status : 0;
  return status === 0 || status === 429 || status >= 500;
}

/**
 * @param {number} status
 * @param {import("./api.js").Receipt[]} receipts
 * @param {number} waitMs
 * @param {boolean} strict
 */
function checkReceipts(status, receipts, waitMs, strict) {
  const rejected = receipts.find((receipt) => receipt.outcome === "rejected");
  if (rejected) {
    const message = `event ${rejected.id} was rejected: ${rejected.error}`;
    throw new TuplesyncError(message, { status, receipts });
  }
  const warned = receipts.find((receipt) => receipt.warnings?.length);
  if (strict && warned?.warnings) {
    const warnings = warned.warnings.map(({ code, message }) => `${code}: ${message}`).join("; ");
    const message = `event ${warned.id} has a warning: ${warnings}`;
    throw new TuplesyncError(message, { status, receipts });
  }
  if (waitMs && status === 202) {
    const message = `the events are stored and will take effect, but had not within ${waitMs} ms`;
    throw new TuplesyncError(message, { status, receipts });
  }
  return receipts;
}
