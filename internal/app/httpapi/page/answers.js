// The answers to the three questions. Each is a summary, its tone, and the parts below it.

const ROWS_AT_ONCE = 100;
const DOWNLOAD_LIFETIME_MS = 60000;
const OUTCOME_TONES = { applied: "good", rejected: "bad", superseded: "muted", expired: "muted" };

/** @param {string} title @param {HTMLElement[]} parts @param {string} [className] */
const titled = (title, parts, className = "") =>
  group("section", `part ${className}`, [element("h3", title), ...parts]);

/** @param {any} broken @param {any} question */
function brokenParts({ path, blocked_by: blocks = [], lacks = [] }, question) {
  const blocked = ({ relation, object, part, path: by }) =>
    group("div", "obstacle", [
      element("strong", `Blocked: ${relation} on ${object} subtracts ${part}`, "bad"),
      picture(by, question),
    ]);
  const lacking = ({ relation, object, part }) =>
    element("strong", `Lacking: ${relation} on ${object} also needs ${part}`, "obstacle bad");
  return [picture(path, question), ...blocks.map(blocked), ...lacks.map(lacking)];
}

/** @param {any} reply The reply of /v1/explain. */
function pathParts(reply) {
  const whole = (path) => [picture(path, reply.tuple)];
  const each = (paths, title, draw) =>
    (paths ?? []).map((path, i) => titled(`${title} ${i + 1}`, draw(path), "path"));
  return [
    ...each(reply.paths, "Path", whole),
    ...each(reply.conditional_paths, "Possible path", whole),
    ...each(reply.broken_paths, "Broken path", (broken) => brokenParts(broken, reply.tuple)),
    reply.more_paths && element("p", "There are more paths."),
  ];
}

/** @param {string} title @param {any[] | undefined} entries @param {Function} draw */
const listed = (title, entries, draw) =>
  entries?.length > 0 && titled(title, [group("ul", "facts", entries.map(draw))]);

/** @param {any} reply The reply of /v1/explain. */
function explainAnswer(reply) {
  const code = (text) => row(element("code", text));
  const mark = (fact) => row(element("span", fact.says), ...eventLines(fact));
  const asTuple = (reply.stored || reply.facts.length > 0) &&
    titled("As one stored tuple", [
      element("p", reply.summary.replace(`${reply.answer} As a tuple: `, ""), reply.drift && "bad"),
      factList(reply.facts),
    ]);
  return {
    about: tupleText(reply.tuple),
    summary: reply.answer,
    tone: { true: "good", false: "bad", null: "warning" }[reply.allowed],
    parts: [
      ...pathParts(reply),
      listed("These removed any foreign tuples that there were", reply.marks, mark),
      asTuple,
      listed("To end every path, publish", reply.ends, (event) => code(jsonText(event))),
      listed("No event can name these, so delete them in OpenFGA", reply.delete_by_hand, (key) =>
        code(tupleText(key))),
    ],
  };
}

/**
 * A long answer is drawn some rows at a time, so that the page stays quick.
 * @param {HTMLElement} list
 * @param {any[]} entries
 * @param {(entry: any) => HTMLElement} draw
 */
function inPages(list, entries, draw) {
  const showMore = () => {
    const shown = list.children.length;
    list.append(...entries.slice(shown, shown + ROWS_AT_ONCE).map(draw));
    const left = entries.length - list.children.length;
    more.textContent = `Show more (${left} left)`;
    more.hidden = left === 0;
    if (shown === 0) return;
    list.children[shown].tabIndex = -1;
    list.children[shown].focus();
  };
  const more = button("", showMore);
  showMore();
  return group("div", "", [list, more]);
}

/** @param {any} entry A row of /v1/access. */
function accessRow(entry) {
  const { subject, relation, object, path, conditions, missing_parameters: missing } = entry;
  const question = { user: subject, object };
  const details = folded("", () => picture(path, question));
  const passed = path.map((step) => step.object).filter((thing) => thing !== object);
  const way = passed.length > 0 ? `through ${[...new Set(passed)].join(", ")}` : "directly";
  const rests = conditions
    ? `rests on the condition ${conditions.join(" and ")}`
    : "rests on a condition";
  const { failed_conditions: failed, perhaps_except: perhaps } = entry;
  const unevaluated = failed ? `, undecided since ${failed.join(" and ")} cannot be evaluated` : "";
  const undecided = missing ? `, undecided without ${missing.join(" and ")}` : unevaluated;
  const how = group("span", "how", [
    element("span", path[0]?.user.endsWith(":*") ? `by a wildcard, ${way}` : way, "quiet"),
    entry.conditional && element("span", rests + undecided, "warning"),
    entry.except && element("span", `except ${entry.except.join(", ")}`, "bad"),
    perhaps && element("span", `perhaps except ${perhaps.join(", ")}`, "warning"),
  ]);
  const cells = [subject, relation, object].map((text) => element("code", text));
  details.firstChild.append(group("span", "cells", [...cells, how]));
  return row(details);
}

/**
 * A link cannot carry the token, so the file is fetched and then handed to the browser.
 * @param {URLSearchParams} query
 */
function csvOffer(query) {
  const note = element("span", "", "quiet");
  note.setAttribute("role", "status");
  const say = (text, className) => note.replaceChildren(element("span", text, className));
  const download = async () => {
    say("Asking…");
    try {
      const patience = AbortSignal.timeout(QUESTION_PATIENCE_MS);
      const response = await request(`v1/access?${query}&output=csv`, patience);
      const href = URL.createObjectURL(await response.blob());
      Object.assign(document.createElement("a"), { href, download: "access.csv" }).click();
      setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MS);
      say("access.csv is ready.");
    } catch (error) {
      say(problemText(error), "bad");
    }
  };
  return group("p", "offer", [button("Download as CSV", download), note]);
}

/** @param {any} reply The reply of /v1/access. @param {URLSearchParams} query */
function accessAnswer({ access }, query) {
  const about = query.has("subject")
    ? `What ${query.get("subject")} reaches`
    : `Who reaches ${query.get("resource")}`;
  if (access.length === 0) return { about, summary: "No rows.", parts: [] };
  return {
    about,
    summary: `${amount(access.length, "row")}. Open one to see its path.`,
    parts: [csvOffer(query), inPages(element("ul", "", "listing"), access, accessRow)],
  };
}

/** @param {any} event One of /v1/history. */
function historyRow({ id, source, type, time, origin, copies, says, outcome, became, by }) {
  const from = [
    id ? `event ${id} from ${source}` : "a message with no id",
    type,
    origin && `origin ${origin}`,
    copies && `sent again ${amount(copies, "time")}`,
  ];
  const cause = by?.event_id ? ` (event ${by.event_id} at ${moment(by.time)})` : "";
  return group("li", "happening", [
    element("span", moment(time), "quiet"),
    group("div", "", [
      element("strong", says),
      element("span", from.filter(Boolean).join(" · "), "quiet"),
      element("span", `${outcome}: ${became}${cause}`, OUTCOME_TONES[outcome] ?? "warning"),
    ]),
  ]);
}

/** @param {any[]} events */
const timeline = (events) => inPages(element("ol", "", "listing"), events, historyRow);

/** @param {any} lost What the stream no longer holds. */
function lossPart({ events, kept_since: since, remembered }) {
  const title = events > 0
    ? `The stream has lost ${amount(events, "event")}`
    : "The ledger is older than the stream";
  return titled(title, [
    since && element("p", `Its oldest event arrived at ${moment(since)}.`),
    remembered.length > 0 && element("p", "The ledger remembers this of the lost events:"),
    timeline(remembered),
  ], "loss");
}

/** @param {any} reply The reply of /v1/history. */
function historyAnswer({ thing, events, lost, hint }) {
  const doubt = lost ? " This history may not be whole." : "";
  const typo = hint && element("p", `Is it a typo? ${hint}`);
  return {
    about: thing,
    summary: `The stream has ${amount(events.length, "event")} that named it.${doubt}`,
    tone: lost && "warning",
    parts: [typo, lost && lossPart(lost), timeline(events)],
  };
}
