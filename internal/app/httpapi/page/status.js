// The installation's state, as /v1/status gives it.

const SAMPLES = 60;
const SHOWN_ROWS = 30;

/** The chart's samples, oldest first. */
const rates = [];
/** When the last sample was taken, and the latest counts of every replica seen so far. */
let counted = null;

/**
 * A list that has not changed is left alone, so that its text can be selected.
 * @param {string} id
 * @param {HTMLElement[]} rows
 * @param {string} [empty]
 */
function fill(id, rows, empty) {
  if (rows.length === 0 && empty) rows = [element("li", empty, "quiet")];
  const text = rows.map((r) => r.textContent).join("");
  if (byId(id).textContent !== text) byId(id).replaceChildren(...rows);
}

/**
 * @param {string} id
 * @param {string | number} value
 * @param {string} more
 * @param {boolean} bad
 */
function figure(id, value, more, bad) {
  byId(id).textContent = value;
  byId(id).className = bad ? "bad" : "";
  byId(`${id}-more`).textContent = more;
}

/** @param {string} time */
const clock = (time) => new Date(time).toLocaleTimeString();
/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((total, n) => total + n, 0);

/**
 * Entries come oldest first. Reversing them first keeps the later of two equal times on top.
 * @param {{time: string}[]} entries
 */
function newest(entries) {
  const byTime = (a, b) => Date.parse(b.time) - Date.parse(a.time);
  return entries.reverse().sort(byTime).slice(0, SHOWN_ROWS);
}

/**
 * Counts are compared replica by replica. So one that restarts makes no spike, and one that
 * misses a poll loses nothing.
 * @param {{id: string, events: number, tuples: number}[]} replicas
 */
function sample(replicas) {
  const now = performance.now();
  if (counted) {
    const seconds = (now - counted.at) / 1000;
    const before = (replica) => counted.replicas.get(replica.id) ?? replica;
    const rate = (key) => sum(replicas.map((r) => r[key] - before(r)[key])) / seconds;
    rates.push({ events: rate("events"), tuples: rate("tuples") });
    if (rates.length > SAMPLES) rates.shift();
  }
  const latest = new Map(counted?.replicas);
  for (const replica of replicas) latest.set(replica.id, replica);
  counted = { at: now, replicas: latest };
}

function drawChart() {
  const peak = Math.max(1, ...rates.flatMap((r) => [r.events, r.tuples]));
  // The newest sample is at the right edge, and the peak at the top.
  const x = (i) => (SAMPLES - rates.length + i) * 10;
  const y = (value) => 100 - (100 * value) / peak;
  for (const name of ["event", "tuple"]) {
    const values = rates.map((r) => r[`${name}s`]);
    const points = values.map((value, i) => `${x(i)},${y(value)}`);
    byId(`${name}-line`).setAttribute("points", points.join(" "));
    byId(`${name}-rate`).textContent = `${name}s: ${Math.round(values.at(-1) ?? 0)}`;
  }
  byId("peak").textContent = `last minute, peak ${Math.round(peak)}`;
}

/** @param {string} text @param {boolean} good */
function badge(text, good) {
  // A screen reader would repeat a text that is set again.
  if (byId("health").textContent !== text) byId("health").textContent = text;
  byId("health").className = `badge ${good ? "good" : "bad"}`;
}

/** @param {string} text @param {boolean} good @param {string[]} problems */
function health(text, good, problems) {
  badge(text, good);
  fill("problems", problems.map((problem) => element("li", problem)));
}

/**
 * A card that has nothing to say is hidden.
 * @param {string} id
 * @param {HTMLElement[]} rows
 */
function card(id, rows) {
  byId(`${id}-card`).hidden = rows.length === 0;
  fill(id, rows);
}

/** @param {any} f A tuple that a replica fails to write or delete. */
function failingRow(f) {
  const cause = f.event_id ? ` · event ${f.event_id} from ${f.source}` : "";
  return row(
    element("code", `${f.action} ${tupleText(f)}`, "bad"),
    element("span", f.error),
    element("span", `since ${clock(f.since)} · attempts: ${f.attempts}${cause}`, "quiet"),
  );
}

/**
 * @param {(entry: any) => HTMLElement} draw
 * @param {{count: number, oldest: any[]}} [some] A count, with only the oldest of its entries.
 */
function oldestRows(draw, { count = 0, oldest = [] } = {}) {
  const rows = oldest.map(draw);
  const more = count - oldest.length;
  if (more > 0) rows.push(element("li", `And ${more} more.`, "quiet"));
  return rows;
}

/** @param {any} w */
function warningRow(w) {
  return row(
    element("strong", w.code, w.code === "many-removed" ? "bad" : "warning"),
    element("span", w.message),
    element("span", `${clock(w.time)} · ${w.type} ${w.event_id} from ${w.source}`, "quiet"),
  );
}

/** @param {any} change */
function changeRow(change) {
  const written = change.action === "write";
  return row(
    element("code", `${written ? "+" : "−"} ${tupleText(change)}`, written ? "good" : "bad"),
    element("span", `${clock(change.time)} · ${change.cause}`, "quiet"),
  );
}

/** @param {any} letter */
function letterRow({ error, number, id, arrived, input }) {
  const from = input ? ` · a message of the input ${input}` : "";
  return row(
    element("span", error),
    element("span", `#${number} · ${id || "no id"}${from} · ${clock(arrived)}`, "quiet"),
  );
}

/** @param {any} list A complete list that lacks a part. */
function unfinishedRow(list) {
  const parts = `${list.received} of ${list.parts} parts are in. Missing: ${list.missing}`;
  const from = `origin ${list.origin} · event ${list.event_id} from ${list.source}`;
  return row(
    element("code", list.object),
    element("span", parts, "warning"),
    element("span", `${from} · ${moment(list.time)} · since ${clock(list.since)}`, "quiet"),
  );
}

/** @param {any} status The reply of /v1/status. */
function showHeader({ healthy, reasons, replicas, store, rules, model }) {
  const unhealthy = replicas.some((r) => r.ready) ? "degraded" : "not ready";
  health(healthy ? "healthy" : unhealthy, healthy, reasons);
  const storeName = store.name || store.id;
  byId("where").textContent = `store ${storeName} · rules ${rules.name} · model ${model}`;
}

/** @param {{pending: number, oldest_pending_seconds: number}} lag */
function showLag({ pending, oldest_pending_seconds: oldest }) {
  const more = pending ? `pending, the oldest for ${oldest.toFixed(1)} s` : "events pending";
  figure("lag", pending, more, oldest > 30);
}

/** @param {any[]} replicas */
function showReplicas(replicas) {
  const all = replicas.length;
  const ready = replicas.filter((r) => r.ready).length;
  const facts = Math.max(0, ...replicas.map((r) => r.facts));
  figure("replicas", `${ready} of ${all}`, `${facts} facts in the ledger`, ready < all);
}

/** @param {any} status The reply of /v1/status. */
function showDrift({ drift, replicas }) {
  const { missing, lingering, foreign, compared_at: at } = drift;
  const drifted = missing + lingering;
  const compared = at
    ? `${missing} missing, ${lingering} lingering, ${foreign} foreign at ${clock(at)}`
    : "not compared yet";
  const direct = amount(sum(replicas.map((r) => r.direct_changes)), "direct change");
  figure("drift", at ? drifted : "–", `${compared}; ${direct}`, drifted > 0);
}

/** @param {any} status The reply of /v1/status. */
function showTrouble({ replicas, mirrored, unfinished_lists: unfinished }) {
  card("failing", replicas.flatMap((r) => oldestRows(failingRow, r.failing_tuples)));
  card("unfinished", oldestRows(unfinishedRow, unfinished));
  card("mirror", (mirrored?.copies ?? []).map((copy) => row(element("code", tupleText(copy)))));
  const warnings = newest(replicas.flatMap((r) => r.recent_warnings ?? []));
  card("warnings", warnings.map(warningRow));
}

/** @param {any} status The reply of /v1/status. */
function show(status) {
  showHeader(status);
  showLag(status.lag);
  showReplicas(status.replicas);
  figure("letter-count", status.dead_letters, "rejected events", status.dead_letters > 0);
  showDrift(status);
  sample(status.replicas);
  drawChart();
  showTrouble(status);
  const changes = newest(status.replicas.flatMap((r) => r.recent_changes ?? []));
  fill("changes", changes.map(changeRow), "None since the replicas started.");
  fill("letters", status.latest_dead_letters.map(letterRow), "None.");
}
