/** @template V */
export class Cache {
  #maxEntries;
  #ttlMs;
  #connected = false;
  /**
   * Loads in flight are entries too, so that a bust reaches them the same way. The order is that of last use.
   * @type {Map<string, {answer: Promise<V>, tags: string[], expires: number}>}
   */
  #entries = new Map();
  /** @type {Map<string, Set<string>>} */
  #keysByTag = new Map();

  /** @param {{maxEntries?: number, ttlMs?: number}} options */
  constructor({ maxEntries = 10_000, ttlMs = 300_000 } = {}) {
    if (!(maxEntries >= 1 && ttlMs > 0)) throw new RangeError("maxEntries and ttlMs must be positive numbers");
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
      throw new TypeError("a cached answer needs its subject and its types, or no bust could reach it");
    }
    if (!this.#connected) return load();
    const held = this.#entries.get(key);
    if (held && performance.now() < held.expires) {
      this.#entries.delete(key);
      this.#entries.set(key, held);
      return held.answer;
    }
    this.#remove(key);
    const entry = { answer: Promise.resolve().then(load), tags: tagsOf([subject], types), expires: performance.now() + this.#ttlMs };
    this.#entries.set(key, entry);
    for (const tag of entry.tags) this.#keysByTag.set(tag, (this.#keysByTag.get(tag) ?? new Set()).add(key));
    if (this.#entries.size > this.#maxEntries) this.#remove(this.#entries.keys().next().value ?? key);
    try {
      return await entry.answer;
    } catch (error) {
      if (this.#entries.get(key) === entry) this.#remove(key);
      throw error;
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

  /** @param {string} key */
  #remove(key) {
    for (const tag of this.#entries.get(key)?.tags ?? []) {
      const keys = this.#keysByTag.get(tag);
      if (keys?.delete(key) && keys.size === 0) this.#keysByTag.delete(tag);
    }
    this.#entries.delete(key);
  }
}

/** @type {(subjects: string[], types: string[]) => string[]} */
const tagsOf = (subjects, types) => [...subjects.map((s) => `subject ${s}`), ...types.map((t) => `type ${t}`)];
