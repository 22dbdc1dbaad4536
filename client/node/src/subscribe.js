import { backOff, request, TuplesyncError } from "./http.js";

// The worker writes something every second, so this much silence is a dead connection.
const SILENCE_MS = 3000;

/**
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
      const response = await request(url, token, { signal: connection.signal, headers: cursor ? { "Last-Event-ID": cursor } : {} });
      if (!response.body || !response.headers.get("Content-Type")?.startsWith("text/event-stream")) {
        throw new TuplesyncError(`${url.origin} is not tuplesync: check the url`, { status: response.status });
      }
      for (const listener of listeners) listener.connected(null);
      for await (const { id, data } of frames(response.body)) {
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
    if (lost instanceof TuplesyncError && lost.status > 0 && lost.status < 500 && lost.message !== reported) {
      reported = lost.message;
      console.error(`tuplesync: no cache-busts, so nothing is cached: ${reported}`);
    }
    clearTimeout(watchdog);
    closed.removeEventListener("abort", hangUp);
    hangUp();
    for (const listener of listeners) {
      try {
        listener.connected(lost);
      } catch (error) {
        // The other listeners must still hear of it.
        console.error("tuplesync: a listener failed:", error);
      }
    }
    await backOff(failures, closed);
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
      const field = (/** @type {string} */ name) => block.split("\n").find((line) => line.startsWith(name))?.slice(name.length);
      yield { id: field("id: "), data: field("data: ") };
    }
  }
}
