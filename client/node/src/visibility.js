import { TuplesyncError } from "./http.js";

const LIFE_MS = 60_000;

/**
 * Encodes a question, and throws where JSON.stringify would lose a part of it. An option that is
 * unknown is sent, for the worker to refuse.
 * @param {string} subject
 * @param {Omit<import("./api.js").VisibilityOptions, "cached">} question
 */
export function visibilityBody(subject, question) {
  if ("tenant" in question && !question.tenant) {
    throw new TypeError("tenant is empty: give it, or leave the key out for every tenant's rows");
  }
  // A policy would take a number in quotes for text, so a BigInt's quotes are removed again.
  const mark = crypto.randomUUID();
  const text = JSON.stringify({ ...question, subject }, (key, value) => {
    checkValue(key, value);
    return typeof value === "bigint" ? mark + value : value;
  });
  return text.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}

/**
 * @param {string} key
 * @param {unknown} value
 */
function checkValue(key, value) {
  const name = JSON.stringify(key);
  if (value instanceof Map || value instanceof Set) {
    throw new TypeError(`${name} is a Map or a Set, which JSON cannot hold: use an object or array`);
  }
  if (typeof value === "number" && !(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) {
    throw new TypeError(`${name} is not finite, or may have been rounded: give it as a BigInt`);
  }
}

/**
 * @param {Response} response
 * @returns {Promise<import("./api.js").Visibility>}
 */
export async function readVisibility(response) {
  const ageMs = 1000 * (Number(response.headers.get("Age")) || 0);
  const conditional = response.headers.get("Tuplesync-Conditional") === "true";
  const terms = { maxAgeMs: Math.max(LIFE_MS - ageMs, 0), ...(conditional && { conditional }) };
  if (response.status === 204) {
    return { scope: "empty", ids: [], residual: { op: "false" }, redact: [], ...terms };
  }
  const answer = parseExactly(await response.text());
  for (const [store, reason] of Object.entries(answer.filters.unsupported ?? {})) {
    // The filter matches nothing, which would look like an empty result.
    Object.defineProperty(answer.filters, store, {
      enumerable: false,
      get() {
        throw new TuplesyncError(`the ${store} filter cannot hold the policy: ${reason}`);
      },
    });
  }
  return { ...answer, ...terms };
}

/**
 * Reads a whole number past 2^53 as a BigInt. Rounded, it would select other rows.
 * @param {string} text
 */
function parseExactly(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const mark = crypto.randomUUID();
  const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
  /** @param {string} token */
  const isInexact = (token) => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  const quoted = text.replace(stringOrNumber, (token) =>
    isInexact(token) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(quoted, (_, value) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}
