// Asks the sandbox of docs/visibility.md what some people may see. It prints the same whichever
// engine holds the policy.
import { redact, Tuplesync } from "../../client/node/src/index.js";

const tuplesync = new Tuplesync({
  url: process.env.TUPLESYNC_URL ?? "http://127.0.0.1:8484",
  readToken: process.env.TUPLESYNC_READ_TOKEN ?? "try-read",
});

// It stands for a row that the filter selected.
const row = { name: "Ida", salary: 70000 };

async function show(subject, tenant, attributes) {
  const question = { type: "dataset", relation: "viewer", tenant, attributes };
  const seen = await tuplesync.visibility(subject, question);
  console.log(`${subject} ${JSON.stringify(attributes)} reads the rows of ${tenant}`);
  if (seen.scope === "empty") {
    console.log("  nothing is visible");
    return;
  }
  console.log(`  filter ${JSON.stringify(seen.filters.vector)}`);
  console.log(`  a row  ${JSON.stringify(redact(row, seen.redact))}`);
}

await show("user:anne", "acme", { region: "EU", hr: true });
await show("user:gus", "globex", { region: "US" });
await show("user:gus", "globex", {});
await show("user:zoe", "acme", { region: "EU" });
