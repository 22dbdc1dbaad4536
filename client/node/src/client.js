import { backOff, request, TuplesyncError } from "./http.js";
import { follow } from "./subscribe.js";

const REQUEST_MS = 15_000;
const STRICT_WAIT_MS = 30_000;

/** @type {(ms: number) => AbortSignal} TypeScript before 4.9 does not know the method. */
const timeout = (ms) => /** @type {any} */ (AbortSignal).timeout(ms);

/**
 * It is on globalThis because a bundler may load this module twice.
 * @type {{microseconds: number}}
 */
const clock = (/** @type {any} */ (globalThis)[Symbol.for("tuplesync.clock")] ??= { microseconds: 0 });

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
    if (!/^https?:\/\/[^@]+$/.test(options.url)) throw new TypeError("url must be the worker's address, such as http://tuplesync:8484, with no credentials");
    this.#options = options;
    this.#base = options.url.replace(/\/*$/, "/");
  }

  /** @param {"source" | "publishToken" | "readToken"} name */
  #need(name) {
    const value = this.#options[name]?.trim();
    if (!value) throw new TypeError(`this call needs the option ${name}`);
    // fetch would put a token that it refuses into its error.
    if (name !== "source" && /[^!-~]/.test(value)) throw new TypeError(`${name} must be one token, without spaces or line breaks`);
    return value;
  }

  /**
   * @template {keyof import("./api.js").EventData} T
   * @param {T} type
   * @param {import("./api.js").EventData[T]} data
   * @returns {import("./api.js").CloudEvent<T>}
   */
  event(type, data) {
    return { specversion: "1.0", id: crypto.randomUUID(), source: this.#need("source"), type, time: nextTime(), data };
  }

  /**
   * @template {keyof import("./api.js").EventData} T
   * @param {T} type
   * @param {import("./api.js").EventData[T]} data
   * @param {import("./api.js").PublishOptions} options
   */
  async publish(type, data, options = {}) {
    return (await this.send([this.event(type, data)], options)).at(0);
  }

  /**
   * @param {import("./api.js").CloudEvent[]} events
   * @param {import("./api.js").PublishOptions} options
   * @returns {Promise<import("./api.js").Receipt[]>}
   */
  async send(events, { waitMs = 0, retryMs = 15_000, strict = this.#options.strict ?? false } = {}) {
    // Only receipts have warnings.
    if (strict) waitMs ||= STRICT_WAIT_MS;
    const url = new URL(waitMs ? `v1/events?wait=${waitMs}ms` : "v1/events", this.#base);
    const token = this.#need("publishToken");
    const init = { method: "POST", headers: { "Content-Type": "application/cloudevents-batch+json" }, body: JSON.stringify(events) };
    const giveUp = performance.now() + retryMs;
    for (let failures = 0; ; failures++) {
      try {
        const response = await request(url, token, { ...init, signal: timeout(Math.ceil(waitMs) + REQUEST_MS) });
        return checkReceipts(response.status, (await response.json()).receipts ?? [], waitMs, strict);
      } catch (error) {
        const status = error instanceof TuplesyncError ? error.status : 0;
        if ((status > 0 && status < 500 && status !== 429) || performance.now() > giveUp) throw error;
      }
      await backOff(failures);
    }
  }

  /** @param {import("./api.js").Listener[]} listeners */
  subscribe(...listeners) {
    const closing = new AbortController();
    const ended = follow(new URL("v1/cache-busts", this.#base), this.#need("readToken"), listeners, closing.signal);
    return {
      close() {
        closing.abort();
        return ended;
      },
    };
  }

  /**
   * @param {string} subject
   * @param {{type?: string, relation?: string, cached?: boolean}} options
   * @returns {Promise<import("./api.js").Scope>}
   */
  async scope(subject, { type = "", relation = "", cached = false } = {}) {
    // The header is made here, since a long one would pass Node's limit on headers.
    const url = new URL(`v1/scope?${new URLSearchParams({ subject, type, relation, header: "false" })}`, this.#base);
    const response = await request(url, this.#need("readToken"), { signal: timeout(REQUEST_MS), headers: cached ? {} : { "Cache-Control": "no-cache" } });
    if (response.status === 204) return { scope: "empty", ids: [] };
    const { ids = [], ...rest } = await response.json();
    const encoded = ids.map((/** @type {string} */ id) => id.replace(/[,%]|[^!-~]/gu, encodeURIComponent));
    return { ...rest, ids, header: rest.scope === "admin" ? "*" : encoded.join(",") };
  }
}

/**
 * @param {number} status
 * @param {import("./api.js").Receipt[]} receipts
 * @param {number} waitMs
 * @param {boolean} strict
 */
function checkReceipts(status, receipts, waitMs, strict) {
  const rejected = receipts.find((receipt) => receipt.outcome === "rejected");
  if (rejected) throw new TuplesyncError(`event ${rejected.id} was rejected: ${rejected.error}`, { status, receipts });
  const warned = receipts.find((receipt) => receipt.warnings?.length);
  if (strict && warned?.warnings) {
    const warnings = warned.warnings.map(({ code, message }) => `${code}: ${message}`).join("; ");
    throw new TuplesyncError(`event ${warned.id} has a warning: ${warnings}`, { status, receipts });
  }
  if (waitMs && status === 202) throw new TuplesyncError(`the events are stored and will take effect, but had not within ${waitMs} ms`, { status, receipts });
  return receipts;
}
