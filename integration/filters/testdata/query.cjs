// Runs the queries on stdin through node-postgres, and prints the ids that each selects.
const { readFileSync } = require("node:fs");
const { Client } = require("pg");

async function main() {
  const client = new Client({ connectionString: process.argv[2] });
  await client.connect();
  const selected = [];
  for (const query of JSON.parse(readFileSync(0, "utf8"))) {
    const { rows } = await client.query(query);
    selected.push(rows.map((row) => row.id));
  }
  await client.end();
  console.log(JSON.stringify(selected));
}

main();
