// Asking the worker.

/**
 * A refusal becomes an error with the problem document's words, and the status.
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function request(path, signal) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(path, { headers, signal });
  if (response.ok) return response;
  // A proxy in between may answer with something else.
  const problem = await response.json().catch(() => null);
  const message = problem?.detail ?? problem?.title ?? `the answer was ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

/** @param {string} path @param {AbortSignal} signal */
const ask = async (path, signal) => (await request(path, signal)).json();

/** This outlasts the worker's own limits on a question, whose refusals say more. */
const QUESTION_PATIENCE_MS = 40000;

/** @param {any} error */
function problemText(error) {
  if (error.status) return `Refused (${error.status}): ${error.message}`;
  return `The worker does not answer: ${error.message}`;
}
