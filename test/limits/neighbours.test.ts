import assert from "node:assert/strict";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { freePort } from "../../dev/servers/server.js";
import { cleanUp, createFolder } from "../support/fixtures.js";
import { numbered, range } from "../support/messages.js";
import { startPenstock } from "../support/penstock.js";
import { createSink, type Sink } from "../support/sink.js";
import { until } from "../support/wait.js";

const MORTAL_THREADS = new URL("../support/mortal-threads.js", import.meta.url).href;

function startTogether(t: TestContext, sinks: Sink[], options: string[] = []) {
  const warrants = createFolder(t);
  const files = [sinks[0]!.files()[0]!, ...sinks.map((sink) => sink.files()[1]!)];
  const env = { NODE_OPTIONS: `--import=${MORTAL_THREADS}`, DEATH_WARRANTS: warrants };
  return { penstock: startPenstock(t, ["run", ...options, ...files], { env }), warrants };
}

test("sinks that share a thread and a parse worker all outlive them, and repeat nothing", async (t) => {
  // Each of the threads gets two tasks.
  const settings = { "tasks.max": Math.min(8, availableParallelism()) };
  const sinks = await Promise.all([0, 1].map(() => createSink(t, { settings, partitions: 2 })));
  const { penstock, warrants } = startTogether(t, sinks);
  let produced = 0;
  const load = async (count: number) => {
    const from = produced;
    produced += count;
    await Promise.all(sinks.map((sink) => sink.produce(numbered(from, produced))));
    for (const sink of sinks) await sink.untilRows(produced);
  };
  await load(5);
  for (const role of ["parse", "task"]) {
    writeFileSync(join(warrants, role), "");
    await Promise.all([load(3000), until(() => !existsSync(join(warrants, role)), "a death")]);
    await load(5);
  }
  await penstock.waitForLog(/The task's thread died/);
  for (const sink of sinks) assert.deepEqual(await sink.ids(), range(0, produced));
  await penstock.terminate();
});

test("a sink that waits for its Schema Registry holds up no other sink's messages", async (t) => {
  let isAsked = false;
  const registry = createServer((request, response) => {
    if (request.url!.startsWith("/schemas/ids/")) isAsked = true;
    else response.end("[]");
  });
  const port = await freePort();
  registry.listen(port, "127.0.0.1");
  cleanUp(t, () => registry.close().closeAllConnections());
  const settings = {
    "value.converter": "io.confluent.connect.avro.AvroConverter",
    "value.converter.schema.registry.url": `http://127.0.0.1:${port}`,
  };
  const [waiting, plain] = await Promise.all([createSink(t, { settings }), createSink(t)]);
  const { penstock } = startTogether(t, [waiting, plain]);
  await plain.produce(numbered(0, 1));
  await plain.untilRows(1);
  const avro = { value: Buffer.from([0, 0, 0, 0, 7, 2]) };
  await waiting.produce([avro]);
  await until(() => isAsked, "the question to the registry");
  // Each is a job that waits behind the first.
  for (let i = 0; i < 4; i++) await waiting.produce([avro]);
  await plain.produce(numbered(1, 5));
  await plain.untilRows(5);
  assert.doesNotMatch(penstock.output, /Trying again/, "The rows came only once the registry was given up.");
});

test("while a task's thread stands still, the status and the metrics give its last figures", async (t) => {
  const sink = await createSink(t);
  const port = await freePort();
  const { warrants } = startTogether(t, [sink], ["--port", String(port)]);
  const get = async (path: string) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();
  const counted = /^penstock_\w*messages_total\{.*\} 5$/m;
  await sink.produce(numbered(0, 5));
  await until(async () => counted.test(await get("/metrics")), "five messages in the metrics");
  writeFileSync(join(warrants, "stall"), "");
  await until(() => existsSync(join(warrants, "stalled")), "the stall");
  assert.match(await get("/metrics"), counted);
  assert.match(await get("/connectors?expand=status"), /"RUNNING"/);
  rmSync(join(warrants, "stall"));
});
