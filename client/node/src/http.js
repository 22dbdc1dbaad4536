export class TuplesyncError extends Error {
  /**
   * @param {string} message
   * @param {{status?: number, receipts?: import("./api.js").Receipt[], cause?: unknown}} details
   */
  constructor(message, { status = 0, receipts = [], cause } = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.name = "TuplesyncError";
    this.status = status;
    this.receipts = receipts;
  }
}

/**
 * Returns a response of 2xx, or throws a TuplesyncError.
 * @param {URL} url
 * @param {string} token
 * @param {RequestInit & {headers?: Record<string, string>}} init
 */
export async function request(url, token, init) {
  let response;
  try {
    response = await fetch(url, {
      ...init,
      headers: { ...init.headers, Authorization: `Bearer ${token}` },
      redirect: "error",
      // Next.js would otherwise cache the reply. It is spread in, since RequestInit has no `next`.
      ...{ next: { revalidate: 0 } },
    });
  } catch (cause) {
    throw new TuplesyncError(
      `tuplesync at ${url.origin} does not answer: check its url, and that it is running`,
      { cause },
    );
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const message = problem.detail ?? `tuplesync answered ${response.status}`;
  throw new TuplesyncError(message, { status: response.status });
}

/**
 * Waits longer after each failure, with jitter, up to two seconds, or until the signal.
 * @param {number} failures
 * @param {AbortSignal} [signal]
 * @returns {Promise<void>}
 */
export function backOff(failures, signal) {
  const longestMs = Math.min(50 * 2 ** failures, 2000);
  const waitMs = longestMs * (0.5 + Math.random() / 2);
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, signal?.aborted ? 0 : waitMs);
    signal?.addEventListener("abort", done);
  });
}
