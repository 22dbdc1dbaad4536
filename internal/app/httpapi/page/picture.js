// A path as a picture: a box for each thing, and an arrow for each tuple.

/** A chain with more arrows, or a longer id, is drawn downwards, however wide the window is. */
const MOST_ARROWS_ACROSS = 4;
const LONGEST_ID_ACROSS = 64;

const STATES = {
  gone: { words: "not stored", look: "broken" },
  unmet: { words: "its condition is false", look: "broken" },
  forbidden: { words: "ignored: the model does not allow it", look: "broken" },
  undecided: { words: "its condition is undecided", look: "doubtful" },
};
const DRIFTS = {
  foreign: "foreign: no event speaks of it",
  missing: "missing: the events call for it",
  lingering: "lingering: the events ended it",
};

/** @param {string} user */
const thingOf = (user) => user.split("#")[0];

/** @param {any} fact */
function eventLines(fact) {
  if (!fact.event_id) return [];
  return [
    element("span", `event ${fact.event_id} from ${fact.source}`, "quiet"),
    fact.time && element("span", moment(fact.time), "quiet"),
    fact.origin && element("span", `origin ${fact.origin}`, "quiet"),
    fact.expires_at && element("span", `until ${moment(fact.expires_at)}`, "warning"),
  ];
}

/** @param {any} fact */
function factRow(fact) {
  const since = fact.by ? [element("span", `since ${fact.by.says}`), ...eventLines(fact.by)] : [];
  return row(element("span", `${fact.standing}: ${fact.says}`), ...eventLines(fact), ...since);
}

/** @param {any[]} facts */
const factList = (facts) => group("ul", "facts", facts.map(factRow));

/**
 * The events that give a tuple, or else the one that ended it.
 * @param {any[]} facts The newest first.
 */
function causes(facts) {
  const backing = facts.filter((fact) => fact.standing === "backs");
  if (backing.length > 0 || facts.length === 0) return backing.flatMap(eventLines);
  const [latest] = facts;
  const cause = latest.by ?? latest;
  const says = latest.standing === "expired" ? `expired: ${latest.says}` : cause.says;
  return [element("span", says), ...eventLines(cause)];
}

/** @param {any} step */
function remarks({ state, drift, condition, missing_parameters: missing, lifts_block: lifts }) {
  const values = condition?.context ? ` ${jsonText(condition.context)}` : "";
  return [
    state && element("strong", STATES[state].words, `mark ${STATES[state].look}`),
    drift && element("strong", DRIFTS[drift], "mark doubtful"),
    lifts && element("strong", "lifts a block", "mark"),
    condition && element("span", `with ${condition.name}${values}`, "warning"),
    missing && element("span", `needs ${missing.join(" and ")}`, "warning"),
  ];
}

/** @param {string} label @param {string} look @param {HTMLElement[]} notes */
function arrow(label, look, notes) {
  return group("li", `edge ${look}`, [
    element("code", label, "relation"),
    element("span", "", "arrow"),
    group("div", "notes", notes),
  ]);
}

/** @param {any} step */
function edge(step) {
  const userset = step.user.split("#")[1];
  const label = userset ? `each ${userset} is ${step.relation}` : step.relation;
  const look = STATES[step.state]?.look ?? (step.drift ? "doubtful" : "");
  const facts = step.facts ?? [];
  const all = facts.length > 0 && folded(amount(facts.length, "fact"), () => factList(facts));
  return arrow(label, look, [...remarks(step), ...causes(facts), all]);
}

/** @param {string} thing @param {{user: string, object: string}} question */
function box(thing, question) {
  const isEnd = thing === thingOf(question.user) || thing === question.object;
  const idAt = thing.indexOf(":") + 1;
  return group("li", isEnd ? "node end" : "node", [
    element("span", thing.slice(0, idAt), "quiet"),
    element("strong", thing.slice(idAt)),
  ]);
}

/**
 * A path is one chain, except that each branch of an intersection starts afresh.
 * @param {any[]} path
 */
function chainsOf(path) {
  const chains = [];
  for (const step of path) {
    const last = chains.at(-1);
    if (last?.at(-1).object === thingOf(step.user)) last.push(step);
    else chains.push([step]);
  }
  return chains;
}

/** @param {any[]} steps @param {{user: string, object: string}} question */
function chain(steps, question) {
  const first = thingOf(steps[0].user);
  const parts = [box(first, question)];
  if (first.endsWith(":*") && first !== question.user) {
    const why = element("span", "a wildcard reaches everyone of its type", "quiet");
    parts.unshift(box(question.user, question), arrow("is among", "implied", [why]));
  }
  for (const step of steps) parts.push(edge(step), box(step.object, question));
  const arrows = (parts.length - 1) / 2;
  const isBrief = (step) => Math.max(step.user.length, step.object.length) <= LONGEST_ID_ACROSS;
  const isShort = arrows <= MOST_ARROWS_ACROSS && steps.every(isBrief);
  return group("ol", isShort ? "chain short-chain" : "chain", parts);
}

/**
 * @param {any[]} path
 * @param {{user: string, object: string}} question
 */
function picture(path, question) {
  if (path.length === 0) return element("p", "The model gives it, with no tuple.");
  const chains = chainsOf(path).map((steps) => chain(steps, question));
  const joined = chains.flatMap((drawn) => [element("p", "and", "and"), drawn]).slice(1);
  return group("div", "picture", joined);
}
