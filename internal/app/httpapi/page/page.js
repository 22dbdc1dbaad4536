// Signing in, and polling. This file runs last.

const POLL_MS = 1000;
const POLL_PATIENCE_MS = 15000;

async function poll() {
  const began = performance.now();
  try {
    if (sessionStorage.getItem("token")) {
      show(await ask("v1/status", AbortSignal.timeout(POLL_PATIENCE_MS)));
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
  if (!byId("login").hidden) badge("needs the read token", false);
  setTimeout(poll, Math.max(0, began + POLL_MS - performance.now()));
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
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
