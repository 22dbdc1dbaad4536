import assert from "node:assert/strict";
import { test } from "node:test";
import { Cache, redact, Tuplesync } from "tuplesync";

const question = { type: "dataset", relation: "viewer" };

/** A client whose worker has one reply. The example's test asks a real one. */
function answering(t, body, init) {
  const fetch = t.mock.method(globalThis, "fetch", async () => new Response(body, init));
  return { fetch, tuplesync: new Tuplesync({ url: "http://127.0.0.1:1", readToken: "t" }) };
}

test("redact leaves the row as it is", () => {
  const row = { pay: 1, "a.b": 2, a: { b: 3, c: 4 }, list: [{ b: 5, c: 6 }, 7], at: new Date(0) };
  const before = structuredClone(row);
  assert.deepEqual(redact(row, ["pay", "a.b", "list.b", "absent.b"]), {
    a: { c: 4 },
    list: [{ c: 6 }, 7],
    at: new Date(0),
  });
  assert.deepEqual(row, before);
  assert.deepEqual(redact({ a: new Map([["b", 1]]) }, ["a.b"]), {});
  assert.throws(() => redact(new Map(), []), TypeError);
  assert.throws(() => redact(row, undefined), TypeError);
});

test("redact takes a prototype's keys for data", () => {
  const row = JSON.parse('{"__proto__": {"pay": 1, "name": "n"}, "constructor": 2, "pay": 3}');
  const kept = redact(row, ["pay", "__proto__.pay", "constructor"]);
  assert.equal(JSON.stringify(kept), '{"__proto__":{"name":"n"}}');
  assert.equal(Object.getPrototypeOf(kept), Object.prototype);
  redact({}, ["__proto__.toString", "constructor.prototype.toString"]);
  assert.equal(String({}), "[object Object]");
});

test("a visibility is not kept past a minute, or on a condition", async (t) => {
  let now = 0;
  t.mock.method(performance, "now", () => now);
  for (const [headers, loads] of [
    [{}, [1, 1, 1, 2]],
    [{ Age: "30" }, [1, 1, 2, 2]],
    [{ "Tuplesync-Conditional": "true" }, [1, 2, 3, 4]],
  ]) {
    const { fetch, tuplesync } = answering(t, null, { status: 204, headers });
    const cache = new Cache();
    cache.connected(null);
    const about = { subject: "user:a", types: ["dataset"] };
    for (const want of loads) {
      await cache.get("key", about, () => tuplesync.visibility("user:a", question));
      assert.equal(fetch.mock.callCount(), want);
      now += 20_000;
    }
    fetch.mock.restore();
  }
});

test("nothing of a question or of its filters is lost in silence", async (t) => {
  const { fetch, tuplesync } = answering(
    t,
    `{"filters": {"vector": {}, "unsupported": {"vector": "no patterns"},
      "cypher": {"parameters": {"p1": [9007199254740993, "9007199254740993", 0.5]}}}}`,
  );
  const ask = (more) => tuplesync.visibility("user:a", { ...question, ...more });
  const { filters } = await ask({ attributes: { n: 9007199254740993n } });
  assert.match(fetch.mock.calls[0].arguments[1].body, /"n":9007199254740993}/);
  assert.deepEqual(filters.cypher.parameters.p1, [9007199254740993n, "9007199254740993", 0.5]);
  assert.throws(() => filters.vector, /no patterns/);

  await assert.rejects(ask({ tenant: undefined }), /tenant is empty/);
  await assert.rejects(ask({ attributes: { groups: new Set(["a"]) } }), /Map or a Set/);
  await assert.rejects(ask({ attributes: { level: NaN } }), /not finite/);
});
