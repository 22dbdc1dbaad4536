import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const tokens = { publishToken: "test-publish", readToken: "test-read" };

export async function startSandbox() {
  const data = mkdtempSync(join(tmpdir(), "tuplesync-node-"));
  const built = fileURLToPath(new URL("../../../bin/tuplesync-sandbox", import.meta.url));
  const binary = process.env.TUPLESYNC_TEST_SANDBOX ?? built;
  const listeners = ["--listen", "--nats-listen", "--openfga-listen"];
  const ports = listeners.flatMap((flag) => [flag, "127.0.0.1:0"]);
  const env = {
    TUPLESYNC_PUBLISH_TOKEN: tokens.publishToken,
    TUPLESYNC_READ_TOKEN: tokens.readToken,
  };
  const args = ["--data", data, "--log-level", "error", ...ports];
  const child = spawn(binary, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  const url = await new Promise((resolve, reject) => {
    child.on("error", reject).on("exit", () => reject(new Error("the sandbox ended")));
    createInterface(child.stdout).on("line", (line) => {
      if (line.startsWith("  status ")) resolve(line.match(/http:\S+/)[0]);
    });
  });
  const stop = async () => {
    child.kill();
    await once(child, "exit");
    rmSync(data, { recursive: true });
  };
  return { url, stop };
}

/** A TCP proxy that can be cut, or go silent with its connections open. */
export async function startProxy(target) {
  const sockets = new Set();
  let open = true;
  const server = net.createServer((client) => {
    if (!open) return client.destroy();
    const upstream = net.connect(new URL(target).port, "127.0.0.1");
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      sockets.add(from);
      from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const each = (act) => {
    open = false;
    sockets.forEach(act);
  };
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    cut: () => each((socket) => socket.destroy()),
    silence: () => each((socket) => socket.unpipe()),
    heal: () => (open = true),
    stop() {
      this.cut();
      server.close();
    },
  };
}

export async function until(condition) {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(20)) {
    assert.ok(Date.now() < deadline, `it never held: ${condition}`);
  }
}
