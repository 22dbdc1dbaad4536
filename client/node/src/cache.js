/**
 * @template V
 * @typedef {{answer: Promise<V>, tags: string[], expires: number}} Entry
 */

/** @template V */
export class Cache {
  #maxEntries;
  #ttlMs;
  #connected = false;
  /**
   * Loads in flight are entries too, so that a bust reaches them the same way. The entry that was
   * used longest ago comes first.
   * @type {Map<string, Entry<V>>}
   */
  #entries = new Map();
  /** @type {Map<string, Set<string>>} */
  #keysByTag = new Map();

  /** @param {{maxEntries?: number, ttlMs?: number}} options */
  constructor({ maxEntries = 10_000, ttlMs = 300_000 } = {}) {
    if (!(maxEntries >= 1 && ttlMs > 0)) {
      throw new RangeError("maxEntries and ttlMs must be positive numbers");
    }
    this.#maxEntries = maxEntries;
    this.#ttlMs = ttlMs;
  }

  get size() {
    return this.#entries.size;
  }

  /**
   * @param {string} key
   * @param {import("./api.js").Question} question
   * @param {() => Promise<V>} load
   * @returns {Promise<V>}
   */
  async get(key, { subject, types }, load) {
    if (!subject || !Array.isArray(types) || types.length === 0) {
      throw new TypeError(
        "a cached answer needs its subject and its types, or no bust could reach it",
      );
    }
    if (!this.#connected) return load();
    const held = this.#entries.get(key);
    if (held && performance.now() < held.expires) {
      // Setting it anew moves it to the end.
      this.#entries.delete(key);
      this.#entries.set(key, held);
      const answer = await held.answer;
      // That was loaded for another caller, who may have given another context.
      return isConditional(answer) ? load() : answer;
    }
    this.#remove(key);
    const began = performance.now();
    const entry = {
      answer: Promise.resolve().then(load),
      tags: tagsOf([subject], types),
      expires: began + this.#ttlMs,
    };
    this.#add(key, entry);
    let keep = false;
    try {
      const answer = await entry.answer;
      keep = !isConditional(answer);
      entry.expires = Math.min(entry.expires, began + lifeOf(answer));
      return answer;
    } finally {
      if (!keep && this.#entries.get(key) === entry) this.#remove(key);
    }
  }

  /** @param {import("./api.js").Bust} bust */
  bust({ all, subjects, types }) {
    if (all) return this.#flush();
    for (const tag of tagsOf(subjects, types)) {
      for (const key of this.#keysByTag.get(tag) ?? []) this.#remove(key);
    }
  }

  /** @param {Error | null} lost */
  connected(lost) {
    this.#connected = !lost;
    this.#flush();
  }

  #flush() {
    this.#entries.clear();
    this.#keysByTag.clear();
  }

  /**
   * @param {string} key
   * @param {Entry<V>} entry
   */
  #add(key, entry) {
    this.#entries.set(key, entry);
    for (const tag of entry.tags) {
      const keys = this.#keysByTag.get(tag) ?? new Set();
      keys.add(key);
      this.#keysByTag.set(tag, keys);
    }
    if (this.#entries.size > this.#maxEntries) {
      const [oldest] = this.#entries.keys();
      this.#remove(oldest);
    }
  }

  /** @param {string} key */
  #remove(key) {
    for (const tag of this.#entries.get(key)?.tags ?? []) {
      const keys = this.#keysByTag.get(tag);
      keys?.delete(key);
      if (keys?.size === 0) this.#keysByTag.delete(tag);
    }
    this.#entries.delete(key);
  }
}

/**
 * No bust says when a condition starts or stops holding.
 * @param {any} answer
 */
function isConditional(answer) {
  return answer?.conditional === true;
}

/**
 * No bust says when an attribute policy changes, so a visibility has a life of its own.
 * @param {any} answer
 */
function lifeOf(answer) {
  return typeof answer?.maxAgeMs === "number" ? answer.maxAgeMs : Infinity;
}

/**
 * A tag is what a bust can name: a subject or a type.
 * @param {string[]} subjects
 * @param {string[]} types
 */
function tagsOf(subjects, types) {
  return [
    ...subjects.map((subject) => `subject ${subject}`),
    ...types.map((type) => `type ${type}`),
  ];
}
