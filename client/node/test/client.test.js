import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Cache, Tuplesync } from "tuplesync";
import { startProxy, startSandbox, tokens, until } from "./harness.js";

const sandbox = await startSandbox();
after(sandbox.stop);
const direct = new Tuplesync({ url: sandbox.url, source: "test", ...tokens });
const wait = { waitMs: 60_000 };
const change = (subject, id, action) => ({
  subject,
  relation: "read",
  resource: `knowledge_base:${id}`,
  action,
});

test("events made in one millisecond keep their order", async () => {
  const events = Array.from({ length: 201 }, (_, i) =>
    direct.event("grant-changed", change("user:order", "x", i % 2 ? "revoke" : "grant")),
  );
  const times = events.map((event) => event.time);
  assert.deepEqual([...new Set(times)].sort(), times);
  await direct.send(events.reverse(), wait);
  assert.deepEqual((await direct.scope("user:order")).ids, ["x"]);
});

test("a scope of long and odd ids arrives whole", async () => {
  const ids = ["a,b%é😀", ...Array.from({ length: 255 }, (_, i) => `z${i}`.padEnd(200, "z"))];
  const grants = ids.map((id) => direct.event("grant-changed", change("user:wide", id, "grant")));
  await direct.send(grants, wait);
  const scope = await direct.scope("user:wide");
  assert.deepEqual(scope.header.split(",").map(decodeURIComponent), ids.sort());
  assert.deepEqual(scope.filters.vector, { datasource_id: { $in: ids } });
  assert.deepEqual(await direct.scope("user:nobody"), { scope: "empty", ids: [] });
});

test("failures say what is wrong", async () => {
  const malformed = direct.publish("datasource-deleted", { datasource_id: "a b" });
  await assert.rejects(malformed, { status: 400, message: /holds white space/ });
  const forbidden = direct.publish("grant-changed", change("skill:s", "x", "grant"), wait);
  await assert.rejects(forbidden, { status: 200, message: /was rejected/ });
  const scopeWith = (readToken) => new Tuplesync({ url: sandbox.url, readToken }).scope("user:a");
  await assert.rejects(scopeWith("wrong"), { status: 401 });
  await assert.rejects(scopeWith("se\ncret"), (error) => !error.message.includes("cret"));
});

test("a number keeps its value, or nothing is sent", async (t) => {
  const fetched = t.mock.method(globalThis, "fetch");
  const send = (action, n) => {
    const condition = { name: "quota", context: { limits: [n] } };
    return direct.publish("grant-changed", { ...change("user:n", "x", action), condition });
  };
  for (const n of [2 ** 53, -(2 ** 63), NaN, Infinity]) {
    await assert.rejects(send("grant", n), { name: "TypeError", message: /context is/ });
  }
  assert.equal(fetched.mock.callCount(), 0);

  await send("grant", 9007199254740993n);
  await send("grant", 7n);
  await send("revoke", 2 ** 53);
  const sent = fetched.mock.calls.map((call) => JSON.parse(call.arguments[1].body)[0]);
  const limits = sent.flatMap((event) => event.data.condition.context.limits);
  assert.deepEqual(limits, ["9007199254740993", 7, 2 ** 53]);
});

test("publishing rides out an outage", async (t) => {
  const proxy = await startProxy(sandbox.url);
  t.after(() => proxy.stop());
  const client = new Tuplesync({ url: proxy.url, source: "test", ...tokens });
  const create = (options) => client.publish("datasource-created", { datasource_id: "x" }, options);
  proxy.cut();
  await assert.rejects(create({ retryMs: 1 }), { status: 0 });
  setTimeout(proxy.heal, 200);
  assert.equal((await create(wait)).outcome, "applied");
});

/** Starts an application that caches a subject's scope, and hears of busts through a proxy. */
async function startInstance(t, subject) {
  const proxy = await startProxy(sandbox.url);
  const instance = { proxy, cache: new Cache(), busts: [], up: false, loads: 0 };
  const watcher = {
    bust: (bust) => instance.busts.push(bust),
    connected: (lost) => (instance.up = !lost),
  };
  const client = new Tuplesync({ url: proxy.url, ...tokens });
  const subscription = client.subscribe(instance.cache, watcher);
  t.after(() => subscription.close().then(() => proxy.stop()));
  const question = { subject, types: ["knowledge_base", "organization"] };
  const load = async () => {
    instance.loads++;
    return (await direct.scope(subject)).ids;
  };
  instance.ids = () => instance.cache.get(subject, question, load);
  await until(() => instance.busts.length > 0);
  return instance;
}

for (const fault of ["cut", "silence"]) {
  const name = `neither of two instances is stale after its connection went ${fault} and came back`;
  test(name, async (t) => {
    const subject = `user:${fault}`;
    const instances = await Promise.all([startInstance(t, subject), startInstance(t, subject)]);
    const all = (check) => Promise.all(instances.map(check));
    const busted = (i) => i.busts.filter((bust) => bust.subjects.includes(subject)).length;
    const flushed = (i) => i.busts.filter((bust) => bust.all).length;

    await direct.publish("grant-changed", change(subject, "x", "grant"), wait);
    await all((i) => until(() => busted(i) === 1));
    await all(async (i) => {
      assert.deepEqual([await i.ids(), await i.ids(), i.loads], [["x"], ["x"], 1]);
    });

    await all((i) => i.proxy[fault]());
    await direct.publish("grant-changed", change(subject, "x", "revoke"), wait);
    await all((i) => until(() => !i.up));
    await all(async (i) => assert.deepEqual([await i.ids(), i.cache.size], [[], 0]));

    await all((i) => i.proxy.heal());
    await all((i) => until(() => busted(i) === 2));
    await all(async (i) => assert.deepEqual([await i.ids(), i.cache.size], [[], 1]));
    await all((i) => assert.equal(flushed(i), 1, "it resumed where it had left off"));
  });
}
