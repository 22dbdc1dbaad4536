/**
 * Throws where JSON.stringify would silently leave more access than the event says.
 * @param {import("./api.js").CloudEvent} event
 */
export function checkNothingIsLost(event) {
  const data = /** @type {any} */ (event?.data);
  checkExpiry(data);
  if (Array.isArray(data?.members)) data.members.forEach(checkExpiry);
  if (event?.type === "grants-set") checkGrants(data?.grants);
}

/**
 * An invalid Date and NaN are both written as null, which means no expiry.
 * @param {any} fact
 */
function checkExpiry(fact) {
  const expiry = fact?.expires_at;
  if (expiry === undefined || expiry === null) return;
  if (JSON.stringify(expiry) === "null") {
    throw new TypeError(`expires_at is ${expiry}: give a valid Date, or leave it out for no expiry`);
  }
}

/**
 * A relation that is not written does not change, so those who were left off it would stay.
 * @param {any} grants
 */
function checkGrants(grants) {
  if (grants instanceof Map) {
    throw new TypeError("grants is a Map, which JSON cannot hold: use Object.fromEntries");
  }
  for (const [relation, subjects] of Object.entries(grants ?? {})) {
    if (!Array.isArray(subjects)) {
      throw new TypeError(
        `grants has no array for ${JSON.stringify(relation)}: ` +
          "give the whole list, [] for nobody, or leave the relation out to change nothing",
      );
    }
  }
}
