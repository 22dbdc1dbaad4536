"use strict";

const SAMPLES = 60;
const rates = [];
let counted = null;

/** @param {string} id */
const byId = (id) => document.getElementById(id);

/**
 * Ids are text: they go in as text nodes, with invisible and reordering characters spelt out.
 * @param {string} tag
 * @param {string} text
 * @param {string} [className]
 */
function element(tag, text, className = "") {
  const node = document.createElement(tag);
  node.className = className;
  node.textContent = text.replace(/[\p{Cc}\p{Cf}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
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
  if (byId(id).textContent !== rows.map((r) => r.textContent).join("")) byId(id).replaceChildren(...rows);
}

/** @param {string} id @param {string | number} value @param {string} more @param {boolean} bad */
function figure(id, value, more, bad) {
  byId(id).textContent = value;
  byId(id).className = bad ? "bad" : "";
  byId(`${id}-more`).textContent = more;
}

/** @param {string} time */
const clock = (time) => new Date(time).toLocaleTimeString();
/** @param {{user: string, relation: string, object: string}} t */
const tupleText = (t) => `${t.user} ${t.relation} ${t.object}`;
/** @param {any[]} entries */
const newestFirst = (entries) => entries.reverse().sort((a, b) => Date.parse(b.time) - Date.parse(a.time));

/** @param {string} path */
async function ask(path) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(15000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
}

/**
 * Counts are compared replica by replica, so that one that restarts makes no spike, and one that misses a poll loses nothing.
 * @param {{id: string, events: number, tuples: number}[]} replicas
 */
function chart(replicas) {
  const now = { at: performance.now(), replicas: new Map([...(counted?.replicas ?? []), ...replicas.map((r) => [r.id, r])]) };
  if (counted) {
    const rate = (key) => replicas.reduce((sum, r) => sum + r[key] - (counted.replicas.get(r.id) ?? r)[key], 0) / ((now.at - counted.at) / 1000);
    rates.push({ events: rate("events"), tuples: rate("tuples") });
    rates.splice(0, rates.length - SAMPLES);
  }
  counted = now;
  const peak = Math.max(1, ...rates.flatMap((r) => [r.events, r.tuples]));
  for (const name of ["event", "tuple"]) {
    const values = rates.map((r) => r[`${name}s`]);
    const points = values.map((v, i) => `${(SAMPLES - values.length + i) * 10},${100 - (100 * v) / peak}`);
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

/** @param {any} failing What one replica says of its failing tuples. */
function failingRows({ count = 0, oldest = [] } = {}) {
  const rows = oldest.map((f) => row(
    element("code", `${f.action} ${tupleText(f)}`, "bad"),
    element("span", f.error),
    element("span", `since ${clock(f.since)} · attempts: ${f.attempts}${f.event_id ? ` · event ${f.event_id} from ${f.source}` : ""}`, "quiet"),
  ));
  if (count > oldest.length) rows.push(element("li", `And ${count - oldest.length} more.`, "quiet"));
  return rows;
}

/** @param {any} status The reply of /v1/status. */
function showTrouble({ replicas, mirrored }) {
  card("failing", replicas.flatMap((r) => failingRows(r.failing_tuples)));
  card("mirror", (mirrored?.copies ?? []).map((copy) => row(element("code", tupleText(copy)))));
  const warnings = newestFirst(replicas.flatMap((r) => r.recent_warnings ?? []));
  card("warnings", warnings.slice(0, 30).map((w) => row(
    element("strong", w.code, w.code === "many-removed" ? "bad" : "warning"),
    element("span", w.message),
    element("span", `${clock(w.time)} · ${w.type} ${w.event_id} from ${w.source}`, "quiet"),
  )));
}

/** @param {any} status The reply of /v1/status. */
function show(status) {
  const { replicas, lag, drift } = status;
  const ready = replicas.filter((r) => r.ready).length;
  health(status.healthy ? "healthy" : ready > 0 ? "degraded" : "not ready", status.healthy, status.reasons);
  byId("where").textContent = `store ${status.store.name || status.store.id} · rules ${status.rules.name} · model ${status.model}`;

  figure("lag", lag.pending, lag.pending ? `pending, the oldest for ${lag.oldest_pending_seconds.toFixed(1)} s` : "events pending", lag.oldest_pending_seconds > 30);
  figure("replicas", `${ready} of ${replicas.length}`, `${Math.max(0, ...replicas.map((r) => r.facts))} facts in the ledger`, ready < replicas.length);
  figure("letter-count", status.dead_letters, "rejected events", status.dead_letters > 0);
  const direct = `direct changes: ${replicas.reduce((sum, r) => sum + r.direct_changes, 0)}`;
  const compared = `${drift.missing} missing, ${drift.lingering} lingering, ${drift.foreign} foreign at ${clock(drift.compared_at)}`;
  const drifted = drift.missing + drift.lingering;
  figure("drift", drift.compared_at ? drifted : "–", `${drift.compared_at ? compared : "not compared yet"}; ${direct}`, drifted > 0);
  chart(replicas);
  showTrouble(status);

  const changes = newestFirst(replicas.flatMap((r) => r.recent_changes ?? []));
  fill("changes", changes.slice(0, 30).map((c) => row(
    element("code", `${c.action === "write" ? "+" : "−"} ${tupleText(c)}`, c.action === "write" ? "good" : "bad"),
    element("span", `${clock(c.time)} · ${c.cause}`, "quiet"),
  )), "None since the replicas started.");
  fill("letters", status.latest_dead_letters.map((letter) => row(
    element("span", letter.error),
    element("span", `#${letter.number} · ${letter.id || "no id"} · ${clock(letter.arrived)}`, "quiet"),
  )), "None.");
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
    if (error.status === 401) sessionStorage.removeItem("token");
    health("no answer", false, [error.status === 401 ? "That is not a read token." : `The worker does not answer: ${error.message}`]);
    byId("data").className = "stale";
  }
  byId("login").hidden = sessionStorage.getItem("token") !== null;
  if (!byId("login").hidden) byId("health").textContent = "needs the read token";
  setTimeout(poll, Math.max(0, began + 1000 - performance.now()));
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
});

byId("explain").addEventListener("submit", async (event) => {
  event.preventDefault();
  const query = new URLSearchParams([...new FormData(event.target)].map(([name, value]) => [name, value.trim()]));
  const source = (s) => element("span", s.event_id && `${s.origin ? `origin ${s.origin} · ` : ""}event ${s.event_id} from ${s.source} · ${s.time}`, "quiet");
  try {
    const answer = await ask(`v1/explain?${query}`);
    fill("explanation", [
      row(element("code", tupleText(answer.tuple)), element("strong", answer.summary, answer.drift ? "bad" : "")),
      ...answer.facts.map((f) => row(element("span", `${f.standing}: ${f.says}`), source(f), ...(f.by ? [element("span", `since ${f.by.says}`), source(f.by)] : []))),
    ]);
  } catch (error) {
    fill("explanation", [element("li", error.message, "bad")]);
  }
});

// A fragment never reaches a server or its logs, and is taken out of the address bar at once.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", takeToken);
takeToken();
poll();
