// Putting text on the page.

const INVISIBLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
/** The blocks of Unicode whose letters run from right to left. */
const RIGHT_TO_LEFT =
  /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

/** @param {string} id */
const byId = (id) => document.getElementById(id);

/**
 * An id can hold anything. So text goes in as text nodes, never as markup, and invisible and
 * reordering characters are spelt out.
 * @param {string} tag
 * @param {string} text
 * @param {string} [className]
 */
function element(tag, text, className = "") {
  const node = document.createElement(tag);
  node.className = className;
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  const visible = text.replace(INVISIBLE, spell);
  if (RIGHT_TO_LEFT.test(visible)) node.append(...visible.split(/( )/).map(isolated));
  else node.textContent = visible;
  return node;
}

/**
 * Two right-to-left ids side by side would otherwise change places.
 * @param {string} word
 */
function isolated(word) {
  if (!RIGHT_TO_LEFT.test(word)) return word;
  return Object.assign(document.createElement("bdi"), { dir: "ltr", textContent: word });
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(HTMLElement | undefined | false)[]} parts Those that are no element are left out.
 */
function group(tag, className, parts) {
  const node = element(tag, "", className);
  for (const part of parts) if (part) node.append(part);
  return node;
}

/** @param {HTMLElement[]} parts */
const row = (...parts) => group("li", "", parts);
/** @param {{user: string, relation: string, object: string}} t */
const tupleText = (t) => `${t.user} ${t.relation} ${t.object}`;
/** @param {number} n @param {string} noun */
const amount = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
/** @param {string} time */
const moment = (time) => new Date(time).toISOString().replace("T", " ").replace(/\..*/, " UTC");

/**
 * JSON that can be copied from the page, since it spells invisible characters in its own way.
 * @param {any} value
 */
function jsonText(value) {
  const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(INVISIBLE, (found) => found.split("").map(escaped).join(""));
}

/** @param {string} label @param {(event: Event) => void} act */
function button(label, act) {
  const node = element("button", label);
  node.type = "button";
  node.addEventListener("click", act);
  return node;
}

/**
 * Its content is drawn when it is first opened.
 * @param {string} label
 * @param {() => HTMLElement} draw
 */
function folded(label, draw) {
  const details = group("details", "", [element("summary", label)]);
  details.addEventListener("toggle", () => details.append(draw()), { once: true });
  return details;
}
