import { backOff, request, TuplesyncError } from "./http.js";

// The worker writes something every second, so this much silence is a dead connection.
const SILENCE_MS = 3000;

/**
 * Tells listeners of busts, and reconnects and resumes until `closed` is aborted.
 * @param {URL} url
 * @param {string} token
 * @param {import("./api.js").Listener[]} listeners
 * @param {AbortSignal} closed
 */
export async function follow(url, token, listeners, closed) {
  let cursor = "";
  let reported = "";
  for (let failures = 0; !closed.aborted; failures++) {
    const connection = new AbortController();
    const hangUp = () => connection.abort();
    let watchdog = setTimeout(hangUp, SILENCE_MS);
    closed.addEventListener("abort", hangUp);
    let lost = new Error("tuplesync ended the stream of cache-busts");
    try {
      const body = await openStream(url, token, cursor, connection.signal);
      for (const listener of listeners) listener.connected(null);
      for await (const { id, data } of frames(body)) {
        clearTimeout(watchdog);
        watchdog = setTimeout(hangUp, SILENCE_MS);
        failures = 0;
        if (data === undefined) continue;
        const bust = JSON.parse(data).data;
        for (const listener of listeners) listener.bust(bust);
        cursor = id ?? cursor;
      }
    } catch (error) {
      lost = error instanceof Error ? error : new Error(String(error));
    }
    // A wrong token or url would otherwise only show as a cache that keeps nothing.
    if (isRefusal(lost) && lost.message !== reported) {
      reported = lost.message;
      console.error(`tuplesync: no cache-busts, so nothing is cached: ${reported}`);
    }
    clearTimeout(watchdog);
    closed.removeEventListener("abort", hangUp);
    hangUp();
    tellLost(listeners, lost);
    await backOff(failures, closed);
  }
}

/**
 * Returns the stream of the busts after a cursor, which may be "".
 * @param {URL} url
 * @param {string} token
 * @param {string} cursor
 * @param {AbortSignal} signal
 */
async function openStream(url, token, cursor, signal) {
  const response = await request(url, token, {
    signal,
    headers: cursor ? { "Last-Event-ID": cursor } : {},
  });
  const isStream = response.headers.get("Content-Type")?.startsWith("text/event-stream");
  if (!response.body || !isStream) {
    const message = `${url.origin} is not tuplesync: check the url`;
    throw new TuplesyncError(message, { status: response.status });
  }
  return response.body;
}

/**
 * Reports whether a server answered, with something other than a failure of its own.
 * @param {Error} error
 */
function isRefusal(error) {
  return error instanceof TuplesyncError && error.status > 0 && error.status < 500;
}

/**
 * @param {import("./api.js").Listener[]} listeners
 * @param {Error} lost
 */
function tellLost(listeners, lost) {
  for (const listener of listeners) {
    try {
      listener.connected(lost);
    } catch (error) {
      // The other listeners must still hear of it.
      console.error("tuplesync: a listener failed:", error);
    }
  }
}

/**
 * Yields the fields of each server-sent event. A comment has none.
 * @param {ReadableStream<any>} body
 * @returns {AsyncGenerator<{id?: string, data?: string}>}
 */
async function* frames(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const blocks = (rest + read.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      yield { id: field(block, "id: "), data: field(block, "data: ") };
    }
  }
}

/**
 * Returns the rest of the first line that has a prefix.
 * @param {string} block
 * @param {string} prefix
 */
function field(block, prefix) {
  const line = block.split("\n").find((candidate) => candidate.startsWith(prefix));
  return line?.slice(prefix.length);
}
