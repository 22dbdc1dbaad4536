import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Cache, Tuplesync } from "tuplesync";
import { startProxy, startSandbox, tokens, until } from "./harness.js";

const sandbox = await startSandbox();
after(sandbox.stop);
const direct = new Tuplesync({ url: sandbox.url, source: "test", ...tokens });
const wait = { waitMs: 60_000 };
const change = (subject, id, action) => ({ subject, relation: "read", resource: `knowledge_base:${id}`, action });

test("events made in one millisecond keep their order", async () => {
  const events = Array.from({ length: 201 }, (_, i) => direct.event("grant-changed", change("user:order", "x", i % 2 ? "revoke" : "grant")));
  assert.deepEqual([...new Set(events.map((e) => e.time))].sort(), events.map((e) => e.time));
  await direct.send(events.reverse(), wait);
  assert.deepEqual((await direct.scope("user:order")).ids, ["x"]);
});

test("a scope of long and odd ids arrives whole", async () => {
  const ids = ["a,b%é😀", ...Array.from({ length: 255 }, (_, i) => `z${i}`.padEnd(200, "z"))];
  await direct.send(ids.map((id) => direct.event("grant-changed", change("user:wide", id, "grant"))), wait);
  const scope = await direct.scope("user:wide");
  assert.deepEqual(scope.header.split(",").map(decodeURIComponent), ids.sort());
  assert.deepEqual(scope.filters.vector, { datasource_id: { $in: ids } });
  assert.deepEqual(await direct.scope("user:nobody"), { scope: "empty", ids: [] });
});

test("failures say what is wrong", async () => {
  await assert.rejects(direct.publish("datasource-deleted", { datasource_id: "a b" }), { status: 400, message: /holds white space/ });
  await assert.rejects(direct.publish("grant-changed", change("skill:s", "x", "grant"), wait), { status: 200, message: /was rejected/ });
  await assert.rejects(new Tuplesync({ url: sandbox.url, readToken: "wrong" }).scope("user:a"), { status: 401 });
  await assert.rejects(new Tuplesync({ url: sandbox.url, readToken: "se\ncret" }).scope("user:a"), (error) => !error.message.includes("cret"));
});

test("publishing rides out an outage", async (t) => {
  const proxy = await startProxy(sandbox.url);
  t.after(() => proxy.stop());
  const client = new Tuplesync({ url: proxy.url, source: "test", ...tokens });
  proxy.cut();
  await assert.rejects(client.publish("datasource-created", { datasource_id: "x" }, { retryMs: 1 }), { status: 0 });
  setTimeout(proxy.heal, 200);
  assert.equal((await client.publish("datasource-created", { datasource_id: "x" }, wait)).outcome, "applied");
});

for (const fault of ["cut", "silence"]) {
  test(`neither of two instances is stale after its connection went ${fault} and came back`, async (t) => {
    const subject = `user:${fault}`;
    const instances = await Promise.all([1, 2].map(async () => {
      const instance = { proxy: await startProxy(sandbox.url), cache: new Cache(), busts: [], up: false, loads: 0 };
      const watcher = { bust: (bust) => instance.busts.push(bust), connected: (lost) => (instance.up = !lost) };
      const subscription = new Tuplesync({ url: instance.proxy.url, ...tokens }).subscribe(instance.cache, watcher);
      t.after(() => subscription.close().then(() => instance.proxy.stop()));
      instance.ids = () => instance.cache.get(subject, { subject, types: ["knowledge_base", "organization"] }, async () => {
        instance.loads++;
        return (await direct.scope(subject)).ids;
      });
      await until(() => instance.busts.length > 0);
      return instance;
    }));
    const all = (check) => Promise.all(instances.map(check));
    const busted = (instance) => instance.busts.filter((bust) => bust.subjects.includes(subject)).length;

    await direct.publish("grant-changed", change(subject, "x", "grant"), wait);
    await all((i) => until(() => busted(i) === 1));
    await all(async (i) => assert.deepEqual([await i.ids(), await i.ids(), i.loads], [["x"], ["x"], 1]));

    await all((i) => i.proxy[fault]());
    await direct.publish("grant-changed", change(subject, "x", "revoke"), wait);
    await all((i) => until(() => !i.up));
    await all(async (i) => assert.deepEqual([await i.ids(), i.cache.size], [[], 0]));

    await all((i) => i.proxy.heal());
    await all((i) => until(() => busted(i) === 2));
    await all(async (i) => assert.deepEqual([await i.ids(), i.cache.size], [[], 1]));
    await all((i) => assert.equal(i.busts.filter((bust) => bust.all).length, 1, "it resumed where it had left off"));
  });
}
