import assert from "node:assert/strict";
import { test } from "node:test";
import { Cache } from "tuplesync";
import { until } from "./harness.js";

const about = (subject) => ({ subject, types: ["knowledge_base", "organization"] });
const bust = (fields) => ({ store_id: "s", subjects: [], types: [], all: false, ...fields });

function connected(options) {
  const cache = new Cache(options);
  cache.connected(null);
  let loads = 0;
  return { cache, get: (subject) => cache.get(subject, about(subject), async () => ++loads) };
}

test("a bust drops what it covers and nothing else", async () => {
  const { cache, get } = connected();
  assert.deepEqual(await Promise.all([get("user:a"), get("user:a"), get("user:b")]), [1, 1, 2]);
  cache.bust(bust({ subjects: ["user:a", "organization"], types: ["agent"] }));
  assert.deepEqual([await get("user:a"), await get("user:b")], [3, 2]);
  cache.bust(bust({ types: ["organization"] }));
  assert.equal(cache.size, 0);
  await get("user:a");
  cache.bust(bust({ all: true }));
  assert.equal(cache.size, 0);
});

test("a conditional answer is neither kept nor shared", async () => {
  const { cache } = connected();
  const get = (id) => cache.get("key", about("user:a"), async () => ({ id, conditional: true }));
  const answers = await Promise.all([get("a"), get("b")]);
  assert.deepEqual([answers[0].id, answers[1].id, cache.size], ["a", "b", 0]);
});

const overlaps = {
  "a bust": (cache) => cache.bust(bust({ subjects: ["user:a"] })),
  "a reconnection": (cache) => cache.connected(null),
};
for (const [name, overlap] of Object.entries(overlaps)) {
  test(`a load that overlaps ${name} is neither kept nor joined`, async () => {
    const { cache, get } = connected();
    let finish;
    const loaded = new Promise((resolve) => (finish = resolve));
    const slow = cache.get("user:a", about("user:a"), () => loaded);
    overlap(cache);
    assert.equal(await get("user:a"), 1);
    finish("stale");
    assert.deepEqual([await slow, await get("user:a")], ["stale", 1]);
  });
}

test("nothing is kept without a connection, and no failure is", async () => {
  const { cache, get } = connected();
  const fail = () => Promise.reject(new Error("down"));
  await assert.rejects(cache.get("user:a", about("user:a"), fail), /down/);
  assert.equal(await get("user:a"), 1);
  cache.connected(new Error("lost"));
  assert.deepEqual([await get("user:a"), await get("user:a")], [2, 3]);
  await assert.rejects(cache.get("k", { subject: "user:a", types: [] }, get), TypeError);
});

test("it is bounded in size and in time", async () => {
  const { get } = connected({ maxEntries: 2 });
  const answers = [];
  for (const subject of ["a", "b", "a", "c", "a", "b"]) answers.push(await get(subject));
  assert.deepEqual(answers, [1, 2, 1, 3, 1, 4]);
  const brief = connected({ ttlMs: 5 });
  await until(async () => (await brief.get("a")) > 1);
});
