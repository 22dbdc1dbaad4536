// One BFF instance: it answers "what may this subject read?" from a 5-minute cache.
import { createServer } from "node:http";
import { Cache, Tuplesync } from "../../client/node/src/index.js";

const tuplesync = new Tuplesync({ url: process.env.TUPLESYNC_URL, readToken: process.env.TUPLESYNC_READ_TOKEN });
const cache = new Cache({ ttlMs: 5 * 60 * 1000 });
// The second listener only tells the demo what happens.
tuplesync.subscribe(cache, { bust: (bust) => process.send({ bust }), connected: (lost) => lost && console.error(lost.message) });

const server = createServer(async (request, response) => {
  // A real BFF takes the subject from its session.
  const subject = new URL(request.url, "http://bff").searchParams.get("subject");
  let from = "its cache";
  try {
    const { ids } = await cache.get(subject, { subject, types: ["knowledge_base", "organization"] }, () => {
      from = "OpenFGA";
      return tuplesync.scope(subject);
    });
    response.end(JSON.stringify({ ids, from }));
  } catch (error) {
    response.writeHead(503).end(JSON.stringify({ error: error.message }));
  }
});
server.listen(0, "127.0.0.1", () => process.send({ port: server.address().port }));
process.on("disconnect", () => process.exit());
