// The worker's limits on one event.
const MAX_ITEMS = 10_000;
const MAX_BYTES = 960 * 1024;
// It leaves room in a part for its envelope.
const PART_BYTES = 384 * 1024;

const utf8 = new TextEncoder();

/** @param {unknown} value */
const sizeOf = (value) => utf8.encode(JSON.stringify(value)).length;

/**
 * Cuts a complete list that is too long for one event into parts. Any other event comes back
 * alone. The same event always gives the same parts, so they may be sent again.
 * @param {import("./api.js").CloudEvent} event
 * @returns {import("./api.js").CloudEvent[]}
 */
export function split(event) {
  const items = itemsOf(event);
  if (!items || (items.length <= MAX_ITEMS && sizeOf(event) <= MAX_BYTES)) return [event];
  if (!event.id || !event.time) {
    throw new TypeError("a list this long needs an id and a time: make it with event()");
  }
  const runs = cut(items);
  return runs.map((run, i) => ({
    ...event,
    id: `${event.id}/${i + 1}`,
    data: { ...withItems(event, run), part: { number: i + 1, count: runs.length } },
  }));
}

/**
 * Returns the members, or each relation with each subject, if the event is a whole list.
 * @param {any} event
 * @returns {any[] | undefined}
 */
function itemsOf(event) {
  const data = event?.data;
  if (!data || data.part) return undefined;
  if (event.type === "grants-set") {
    return Object.entries(data.grants ?? {}).flatMap(([relation, subjects]) =>
      Array.from(subjects, (subject) => [relation, subject]),
    );
  }
  const isRoster = event.type === "team-membership-changed" && data.complete === true;
  return isRoster && Array.isArray(data.members) ? data.members : undefined;
}

/**
 * Returns the event's data with only some of its items. A set names every relation in every part.
 * @param {any} event
 * @param {any[]} items
 */
function withItems({ type, data }, items) {
  if (type !== "grants-set") return { ...data, members: items };
  /** @type {Record<string, string[]>} */
  const grants = Object.fromEntries(Object.keys(data.grants).map((relation) => [relation, []]));
  for (const [relation, subject] of items) grants[relation].push(subject);
  return { ...data, grants };
}

/**
 * Divides items into runs that each fit a part.
 * @param {any[]} items
 */
function cut(items) {
  /** @type {any[][]} */
  const runs = [];
  let room = 0;
  for (const item of items) {
    const size = sizeOf(item) + 1;
    if (size > room || runs[runs.length - 1].length === MAX_ITEMS) {
      runs.push([]);
      room = PART_BYTES;
    }
    runs[runs.length - 1].push(item);
    room -= size;
  }
  return runs;
}

/** @typedef {{status: number, receipts: import("./api.js").Receipt[]}} Reply */

/**
 * Sends each part in a request of its own, since all of them may be too large for one. They go at
 * once, so that those who are left off do not wait for the receipts of the first parts.
 * @param {import("./api.js").CloudEvent[]} events
 * @param {import("./api.js").CloudEvent[][]} parts What split gave for each event.
 * @param {(batch: import("./api.js").CloudEvent[]) => Promise<Reply>} post
 * @returns {Promise<Reply>}
 */
export async function postInParts(events, parts, post) {
  const whole = parts.filter((own) => own.length === 1).flat();
  const pieces = parts.filter((own) => own.length > 1).flat();
  const batches = [whole, ...pieces.map((piece) => [piece])].filter((batch) => batch.length > 0);
  const replies = await Promise.all(batches.map(post));
  const answers = replies.flatMap((reply) => reply.receipts);
  const byID = new Map(answers.map((receipt) => [receipt.id, receipt]));
  const receipts = events.flatMap((event, i) => {
    const own = parts[i].map((part) => byID.get(part.id));
    return joinReceipts(event.id, own) ?? [];
  });
  return { status: Math.max(...replies.map((reply) => reply.status)), receipts };
}

/**
 * Answers for a whole list. While a part has no receipt, neither has the list, unless another part
 * was rejected.
 * @param {string} id
 * @param {(import("./api.js").Receipt | undefined)[]} parts
 * @returns {import("./api.js").Receipt | undefined}
 */
function joinReceipts(id, parts) {
  const rejected = parts.find((part) => part?.outcome === "rejected");
  if (rejected) return { ...rejected, id };
  if (parts.some((part) => !part?.outcome)) return undefined;
  const applied = parts.some((part) => part?.outcome === "applied");
  const warnings = parts
    .flatMap((part) => part?.warnings ?? [])
    .filter(({ code }, i, all) => all.findIndex((other) => other.code === code) === i);
  return { id, outcome: applied ? "applied" : "superseded", ...(warnings.length && { warnings }) };
}
