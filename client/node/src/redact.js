/**
 * @template {object} Row
 * @param {Row} row
 * @param {readonly string[]} fields
 * @returns {Partial<Row>}
 */
export function redact(row, fields) {
  if (!Array.isArray(fields)) {
    throw new TypeError("fields must be an array, such as the redact of a visibility");
  }
  if (!isPlain(row)) {
    // A class may keep its fields anywhere, and give them back through a getter or toJSON.
    throw new TypeError("the row must be a plain object: give one row, as its fields and values");
  }
  return without(row, fields);
}

/**
 * It makes only own properties, so a key such as __proto__ stays data.
 * @param {any} value
 * @param {readonly string[]} fields
 * @returns {any}
 */
function without(value, fields) {
  if (Array.isArray(value)) return value.map((item) => without(item, fields));
  if (!isPlain(value)) return value;
  const kept = [];
  for (const [key, inner] of Object.entries(value)) {
    if (fields.includes(key)) continue;
    const within = fields
      .filter((field) => field.startsWith(`${key}.`))
      .map((field) => field.slice(key.length + 1));
    if (within.length === 0) kept.push([key, inner]);
    else if (canLookInto(inner)) kept.push([key, without(inner, within)]);
  }
  return Object.fromEntries(kept);
}

/**
 * @param {unknown} value
 * @returns {boolean}
 */
function canLookInto(value) {
  if (Array.isArray(value)) return value.every(canLookInto);
  const isScalar = Object(value) !== value;
  return isScalar || isPlain(value);
}

/**
 * It also knows a plain object of another realm, whose Object.prototype is another.
 * @param {unknown} value
 */
function isPlain(value) {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
