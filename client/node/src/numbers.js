/**
 * Returns an event whose condition JSON can carry unchanged. JSON.stringify writes null for NaN,
 * and the worker cannot tell that an unsafe integer was rounded before it was sent.
 * @param {import("./api.js").CloudEvent} event
 */
export function withExactNumbers(event) {
  const data = /** @type {any} */ (event?.data);
  if (!data?.condition?.context) return event;
  // A revoke stores no condition, so no number may hold it up.
  const isRevoke = String(data.action).toLowerCase() === "revoke";
  const text = exactJSON(data.condition.context, !isRevoke);
  const condition = { ...data.condition, context: JSON.parse(text) };
  return { ...event, data: { ...data, condition } };
}

/**
 * Encodes a condition's context, with a large BigInt as text.
 * @param {unknown} context
 * @param {boolean} checked Whether to throw for a number that would change.
 */
export function exactJSON(context, checked = true) {
  return JSON.stringify(context, (key, value) => {
    if (typeof value === "bigint") {
      return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
    }
    if (typeof value === "number" && checked) checkNumber(key, value);
    return value;
  });
}

/**
 * Past 2^64 a number can only be meant as a double.
 * @param {string} key
 * @param {number} value
 */
function checkNumber(key, value) {
  const size = Math.abs(value);
  const name = `${JSON.stringify(key)} in the condition's context is ${value}`;
  if (!Number.isFinite(value)) {
    throw new TypeError(`${name}, which JSON cannot hold: give it a finite number`);
  }
  if (size > Number.MAX_SAFE_INTEGER && size <= 2 ** 64) {
    throw new TypeError(`${name}, which may have been rounded: give it as a BigInt or a string`);
  }
}
