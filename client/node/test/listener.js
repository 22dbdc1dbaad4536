// A program for the Go tests: it prints what a subscriber of the worker at a url is told.
import { Tuplesync } from "tuplesync";

const [url, readToken] = process.argv.slice(2);
new Tuplesync({ url, readToken }).subscribe({
  bust: (bust) => console.log(JSON.stringify({ bust })),
  connected: (lost) => console.log(JSON.stringify({ lost: lost?.message })),
});
