import assert from "node:assert/strict";
import { test } from "node:test";
import { freePort } from "../../dev/servers/server.js";
import { numbered } from "../support/messages.js";
import { startPenstock } from "../support/penstock.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";
import { callAt, MASK, workerWith } from "./api.js";

test("only a worker that names a port asks penstock run to listen", (t) => {
  const asks = (settings: Record<string, string>) => workerWith(t, settings).rest.hasPort;
  assert.equal(asks({ "bootstrap.servers": "localhost:9092", "rest.advertised.host.name": "node-a" }), false);
  assert.equal(asks({ "rest.port": "8083" }), true);
  assert.equal(asks({ listeners: "http://localhost:1" }), true);
});

test("penstock run shows its tasks' work and trouble on a port, takes no changes, and still stops", async (t) => {
  const sink = await createSink(t, { settings: { "errors.tolerance": "all", pieceOfAPassword: "x" } });
  await sink.produce([...numbered(0, 5), "not json"]);
  const port = await freePort();
  const penstock = startPenstock(t, ["run", "--port", String(port), ...sink.files()]);
  const call = (path: string, method = "GET") => callAt(`http://127.0.0.1:${port}${path}`, method);
  const own = async (path: string) => (await call(`/connectors/${sink.name}${path}`)).body;

  const labels = `{connector="${sink.name}",task="0"`;
  const metrics = await until(async () => {
    const { text } = await call("/metrics");
    return text.includes(`penstock_messages_total${labels}} 6\n`) && text;
  }, "six messages in the metrics");
  assert.ok(metrics.includes(`penstock_dead_letters_total${labels}} 1\n`));
  assert.ok(
    metrics.includes(`penstock_partition_lag_messages${labels},topic="${sink.topic}",partition="0"} 0\n`),
  );
  assert.match(metrics, /^penstock_commit_duration_seconds_count{.*} [1-9]/m);
  assert.match(metrics, /^penstock_last_commit_timestamp_seconds{.*} \d{10}/m);
  assert.match((await call("/")).body.kafka_cluster_id, /^\S+$/);
  assert.deepEqual(await own("/topics"), { [sink.name]: { topics: [sink.topic] } });
  assert.deepEqual((await own("/offsets")).offsets, [
    { partition: { kafka_topic: sink.topic, kafka_partition: 0 }, offset: { kafka_offset: 6 } },
  ]);
  const config = await own("/config");
  assert.deepEqual([config.topics, config.pieceOfAPassword], [sink.topic, undefined]);
  assert.equal(config["db.url"], sink.db.url.replace(/:\w+@/, `:${MASK}@`));
  assert.equal((await call(`/connectors/${sink.name}/pause`, "PUT")).status, 405);

  const makeRoom = await sink.fillDisk();
  await sink.produce(numbered(5, 6));
  await until(async () => /^Retrying: .*disk_full/.test((await own("/tasks/0/status")).trace), "the reason");
  await makeRoom();
  await until(async () => (await own("/tasks/0/status")).trace === undefined, "the recovery");
  const { errors } = (await call("/ui/overview")).body;
  assert.match(
    errors.map(({ message }: { message: string }) => message).join("\n"),
    /disk_full.*\nDead letter: /,
  );

  await penstock.terminate();
});
