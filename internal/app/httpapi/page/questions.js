// The forms of the three questions, and the tabs between them.

/** @param {HTMLFormElement} form */
function queryOf(form) {
  const query = new URLSearchParams();
  for (const [name, value] of new FormData(form)) {
    if (value.trim()) query.append(name, value.trim());
  }
  // The access form chooses what its thing is asked as.
  if (query.has("side")) {
    query.append(query.get("side"), query.get("thing") ?? "");
    query.delete("side");
    query.delete("thing");
  }
  return query;
}

/** @param {string} name @param {any} answer */
function showAnswer(name, { about, summary, tone, parts = [] }) {
  const words = [about && element("code", about), element("strong", summary, tone ?? "")];
  byId(`${name}-summary`).replaceChildren(...words.filter(Boolean));
  byId(`${name}-answer`).replaceChildren(...parts.filter(Boolean));
}

/**
 * @param {string} name That of the form, and of the route.
 * @param {(reply: any, query: URLSearchParams) => any} answerTo
 */
function offer(name, answerTo) {
  let latest = new AbortController();
  byId(name).addEventListener("submit", async (event) => {
    event.preventDefault();
    // An earlier question is given up, so that its answer cannot take the place of this one's.
    latest.abort();
    latest = new AbortController();
    const overtaken = latest.signal;
    const signal = AbortSignal.any([overtaken, AbortSignal.timeout(QUESTION_PATIENCE_MS)]);
    const query = queryOf(byId(name));
    showAnswer(name, { summary: "Asking…", tone: "muted" });
    const answer = await ask(`v1/${name}?${query}`, signal)
      .then((reply) => answerTo(reply, query))
      .catch((error) => ({ summary: problemText(error), tone: "bad" }));
    if (!overtaken.aborted) showAnswer(name, answer);
  });
}

const tabs = [...document.querySelectorAll("[role=tab]")];

/** @param {HTMLElement} chosen */
function chooseTab(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
  chosen.focus();
}

for (const [i, tab] of tabs.entries()) {
  const moves = { ArrowLeft: i - 1, ArrowRight: (i + 1) % tabs.length, Home: 0, End: -1 };
  tab.addEventListener("click", () => chooseTab(tab));
  tab.addEventListener("keydown", (event) => {
    if (!(event.key in moves) || event.altKey || event.metaKey) return;
    event.preventDefault();
    chooseTab(tabs.at(moves[event.key]));
  });
}

offer("explain", explainAnswer);
offer("access", accessAnswer);
offer("history", historyAnswer);
