"use strict";

const SAMPLES = 60;
const SHOWN_ROWS = 30;
const POLL_MS = 1000;

/** The chart's samples, oldest first. */
const rates = [];
/** When the last sample was taken, and the latest counts of every replica seen so far. */
let counted = null;

/** @param {string} id */
const byId = (id) => document.getElementById(id);

/**
 * An id can hold anything. So text goes in as a text node, never as markup, and invisible and
 * reordering characters are spelt out.
 * @param {string} tag
 * @param {string} text
 * @param {string} [className]
 */
function element(tag, text, className = "") {
  const node = document.createElement(tag);
  node.className = className;
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  node.textContent = text.replace(/[\p{Cc}\p{Cf}]/gu, spell);
  return node;
}

/** @param {HTMLElement[]} parts */
function row(...parts) {
  const item = element("li", "");
  item.append(...parts);
  return item;
}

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
/** @param {{user: string, relation: string, object: string}} t */
const tupleText = (t) => `${t.user} ${t.relation} ${t.object}`;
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

/** @param {string} path */
async function ask(path) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(15000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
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

/** @param {string} text @param {boolean} good @param {string[]} problems */
function health(text, good, problems) {
  byId("health").textContent = text;
  byId("health").className = `badge ${good ? "good" : "bad"}`;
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

/** @param {any} failing What one replica says of its failing tuples. */
function failingRows({ count = 0, oldest = [] } = {}) {
  const rows = oldest.map(failingRow);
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
function letterRow({ error, number, id, arrived }) {
  return row(
    element("span", error),
    element("span", `#${number} · ${id || "no id"} · ${clock(arrived)}`, "quiet"),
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
  const direct = sum(replicas.map((r) => r.direct_changes));
  figure("drift", at ? drifted : "–", `${compared}; direct changes: ${direct}`, drifted > 0);
}

/** @param {any} status The reply of /v1/status. */
function showTrouble({ replicas, mirrored }) {
  card("failing", replicas.flatMap((r) => failingRows(r.failing_tuples)));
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

async function poll() {
  const began = performance.now();
  try {
    if (sessionStorage.getItem("token")) {
      show(await ask("v1/status"));
      byId("data").hidden = false;
      byId("data").className = "";
    }
  } catch (error) {
    let problem = `The worker does not answer: ${error.message}`;
    if (error.status === 401) {
      sessionStorage.removeItem("token");
      problem = "That is not a read token.";
    }
    health("no answer", false, [problem]);
    byId("data").className = "stale";
  }
  byId("login").hidden = sessionStorage.getItem("token") !== null;
  if (!byId("login").hidden) byId("health").textContent = "needs the read token";
  setTimeout(poll, Math.max(0, began + POLL_MS - performance.now()));
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
});

/** @param {any} fact */
function sourceOf(fact) {
  const origin = fact.origin ? `origin ${fact.origin} · ` : "";
  const text = `${origin}event ${fact.event_id} from ${fact.source} · ${fact.time}`;
  return element("span", fact.event_id ? text : "", "quiet");
}

/** @param {any} fact One of the facts in the reply of /v1/explain. */
function factRow(fact) {
  const parts = [element("span", `${fact.standing}: ${fact.says}`), sourceOf(fact)];
  if (fact.by) parts.push(element("span", `since ${fact.by.says}`), sourceOf(fact.by));
  return row(...parts);
}

byId("explain").addEventListener("submit", async (event) => {
  event.preventDefault();
  const query = new URLSearchParams();
  for (const [name, value] of new FormData(event.target)) query.append(name, value.trim());
  try {
    const answer = await ask(`v1/explain?${query}`);
    const summary = row(
      element("code", tupleText(answer.tuple)),
      element("strong", answer.summary, answer.drift ? "bad" : ""),
    );
    fill("explanation", [summary, ...answer.facts.map(factRow)]);
  } catch (error) {
    fill("explanation", [element("li", error.message, "bad")]);
  }
});

// A link carries the token in its fragment, which never reaches a server or its logs. It is
// taken out of the address bar at once.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", takeToken);
takeToken();
poll();
