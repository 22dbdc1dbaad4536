import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Tuplesync } from "tuplesync";
import { startSandbox, tokens } from "./harness.js";

const sandbox = await startSandbox();
after(sandbox.stop);
const client = new Tuplesync({ url: sandbox.url, source: "test", ...tokens });
const wait = { waitMs: 60_000 };
const read = (subject, id, more) => ({
  subject,
  relation: "read",
  resource: `knowledge_base:${id}`,
  action: "grant",
  ...more,
});
const idsOf = async (subject) => (await client.scope(subject)).ids;

test("a long list goes in parts, and has one receipt", async () => {
  await client.publish("grant-changed", read("user:leaver", "long"), wait);
  // Repeats make it long without giving OpenFGA much to write.
  const many = Array.from({ length: 12_000 }, (_, i) => `user:${i % 5}`.padEnd(400, "x"));
  const members = [...many, "user:last"].map((subject) => ({ subject, role: "member" }));
  const events = [
    client.event("team-membership-changed", { team: "long", members, complete: true }),
    client.event("grant-changed", read("user:beside", "x")),
    client.event("grants-set", {
      resource: "knowledge_base:long",
      grants: { reader: [...many, "team:long"] },
    }),
  ];

  const receipts = await client.send(events, wait);
  assert.deepEqual(receipts, events.map(({ id }) => ({ id, outcome: "applied" })));
  assert.deepEqual([await idsOf("user:last"), await idsOf("user:leaver")], [["long"], []]);
});

test("what JSON would drop is refused", async () => {
  const expiring = (date) => read("user:a", "x", { expires_at: date });
  await assert.rejects(client.publish("grant-changed", expiring(new Date("Friday"))), TypeError);
  for (const grants of [{ reader: undefined }, new Map([["reader", []]])]) {
    const set = { resource: "knowledge_base:x", grants };
    await assert.rejects(client.publish("grants-set", set), TypeError);
  }
  await client.publish("grant-changed", expiring(new Date(Date.now() - 1000)), wait);
  assert.deepEqual(await idsOf("user:a"), []);
});

test("a scope takes a context", async () => {
  const condition = { name: "until", context: { expires: "2030-01-01T00:00:00Z" } };
  const grant = read("user:guest", "c", { resource: "agent:c", condition });
  await client.publish("grant-changed", grant, wait);
  const ask = (context) => client.scope("user:guest", { type: "agent", context });
  const at = (now) => ask({ now: new Date(now) });

  const { ids, conditional } = await at("2029-01-01");
  assert.deepEqual([ids, conditional], [["c"], true]);
  assert.deepEqual(await at("2031-01-01"), { scope: "empty", ids: [], conditional: true });
  await assert.rejects(ask(), { status: 400, message: /now/ });
});
