import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Tuplesync } from "tuplesync";
import { startSandbox, tokens } from "./harness.js";

const sandbox = await startSandbox();
after(sandbox.stop);
const lenient = new Tuplesync({ url: sandbox.url, source: "test", ...tokens });
const strict = new Tuplesync({ url: sandbox.url, source: "test", strict: true, ...tokens });
const wait = { waitMs: 60_000 };

test("strict implies a wait", async () => {
  const grant = { subject: "user:bob", relation: "read", resource: "agent:a", action: "grant" };
  assert.equal((await strict.publish("grant-changed", grant)).outcome, "applied");
  const receipt = await lenient.publish("grant-changed", grant, { strict: true, waitMs: 0 });
  assert.equal(receipt.outcome, "applied");
});

test("only strict makes a warning an error", async () => {
  const remove = (resource, options) => strict.publish("resource-deleted", { resource }, options);
  const receipt = await remove("User:bob", { ...wait, strict: false });
  assert.deepEqual(receipt.warnings.map((warning) => warning.code), ["nothing-matched"]);
  await assert.rejects(remove("user:Bob", wait), (error) => {
    assert.match(error.message, /nothing-matched: .*user:bob/);
    return error.status === 200 && error.receipts[0].outcome === "applied";
  });
});
