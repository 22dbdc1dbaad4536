// Starts a sandbox and two BFF instances, and shows one revoke reaching both caches. Run it with `make bff-demo`.
import { fork } from "node:child_process";
import { Tuplesync } from "../../client/node/src/index.js";
import { startSandbox, tokens, until } from "../../client/node/test/harness.js";

const sandbox = await startSandbox();
const tuplesync = new Tuplesync({ url: sandbox.url, source: "demo", ...tokens });
const share = { subject: "user:bob", relation: "read", resource: "knowledge_base:runbooks" };
await tuplesync.publish("grant-changed", { ...share, action: "grant" }, { waitMs: 30_000 });
console.log("user:bob is granted runbooks. Two BFF instances cache what he may read for 5 minutes.");

const instances = ["BFF 1", "BFF 2"].map((name) => {
  const child = fork(new URL("bff.mjs", import.meta.url), { env: { TUPLESYNC_URL: sandbox.url, TUPLESYNC_READ_TOKEN: tokens.readToken } });
  const instance = { name, child };
  child.on("message", (message) => {
    Object.assign(instance, message);
    if (message.bust?.subjects.includes("user:bob")) instance.heard = performance.now();
  });
  return instance;
});

async function ask() {
  for (const { name, port } of instances) {
    const { ids, from } = await (await fetch(`http://127.0.0.1:${port}/?subject=user:bob`)).json();
    console.log(`  ${name}: ${JSON.stringify(ids)}, from ${from}`);
  }
}

try {
  await until(() => instances.every((i) => i.port && i.bust));
  await ask();
  await ask();

  console.log("The grant is revoked.");
  const sent = performance.now();
  await tuplesync.publish("grant-changed", { ...share, action: "revoke" });
  await until(() => instances.every((i) => i.heard > sent));
  for (const { name, heard } of instances) console.log(`  ${name} had the cache-bust after ${Math.round(heard - sent)} ms`);
  await ask();
} finally {
  for (const { child } of instances) child.kill();
  await sandbox.stop();
}
