import assert from "node:assert/strict";
import { appendFileSync, renameSync } from "node:fs";
import { test, type TestContext } from "node:test";
import { startProxy } from "../../dev/servers/proxy.js";
import { freePort } from "../../dev/servers/server.js";
import { LagTrend } from "../../src/actors/lag-trend.js";
import { lagOf } from "../../src/actors/task.js";
import type { SinkConfig } from "../../src/config/sink.js";
import { Coordinator, OUTSIDER } from "../../src/kafka/consumer/coordinator.js";
import { summaryOf } from "../../src/service/lag/figures.js";
import { LagMonitor } from "../../src/service/lag/monitor.js";
import { troublesOf } from "../../src/service/troubles.js";
import { createCluster, QUICK } from "../cluster/nodes.js";
import { follow } from "../files/harness.js";
import { load, type Settings } from "../support/config.js";
import { cleanUp, stopAfter, uniqueName } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, produce, withAdmin } from "../support/kafka.js";
import { withCluster } from "../support/log.js";
import { numbered } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { startPenstock } from "../support/penstock.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";
import { callAt, connector } from "./api.js";

const HOUR_MS = 3_600_000;

const sinkOn = (topics: string, worker: Settings = {}) =>
  load({ name: uniqueName("sink"), topics }, { "bootstrap.servers": kafkaBrokers(), ...worker }).sink;

const commit = ({ groupId }: SinkConfig, topic: string, offset: number, topicId: string | null = null) =>
  withCluster((cluster) =>
    new Coordinator(cluster, groupId).commit(OUTSIDER, [{ topic, partition: 0, offset, topicId }]),
  );

function watch(t: TestContext, ...sinks: SinkConfig[]) {
  const monitor = new LagMonitor(undefined, 100);
  cleanUp(t, () => monitor.watch([]));
  monitor.watch(sinks);
  return ({ name }: SinkConfig) => summaryOf(monitor.lags().find(({ connector }) => connector === name)!);
}

/** The value of each series of a metric, at all of these nodes. */
async function scrape(metric: string, ...nodes: string[]): Promise<number[]> {
  const replies = await Promise.all(nodes.map((node) => callAt(`http://${node}/metrics`, "GET")));
  const series = new RegExp(`^penstock_${metric}(?:{.*})? (\\S+)$`, "gm");
  return replies.flatMap(({ text }) => Array.from(text.matchAll(series), ([, value]) => Number(value)));
}

test("lag, its age and the time to deletion follow the group's offset, with no task at all", async (t) => {
  if (lacks(t, "real Kafka")) return;
  const topic = await createTopic(t, { config: { "retention.ms": 10 * HOUR_MS } });
  for (const hours of [8, 2])
    await produce(topic, Array(5).fill({ value: "{}", timestamp: Date.now() - hours * HOUR_MS }));
  const [sink, late] = [sinkOn(topic), sinkOn(topic, { "consumer.auto.offset.reset": "latest" })];
  const summary = watch(t, sink, late);
  const inHours = (ms?: number) => ms && Math.round(ms / HOUR_MS);
  const untilFigures = (...expected: (number | undefined)[]) =>
    until(() => {
      const { lag, ageMs, marginMs, deleted } = summary(sink).topics[0]!;
      assert.deepEqual([lag, inHours(ageMs), inHours(marginMs), deleted], expected);
      return troublesOf(connector(sink.name), [], summary(sink)).map(({ cause }) => cause);
    }, `the figures ${expected.join()}`);

  assert.match((await untilFigures(10, 8, 2, 0)).join(), /may soon delete/);
  await until(() => summary(late).lag === 0, "no lag for a sink that would start at the end");
  await commit(sink, topic, 6);
  assert.deepEqual(await untilFigures(4, 2, 8, 0), []);
  await withAdmin(async (admin) => {
    await admin.fetchTopicOffsets(topic); // kafkajs deletes only from a topic whose metadata it has.
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: "8" }] });
  });
  assert.match((await untilFigures(4, 2, 8, 2)).join(), /has deleted 2 messages/);
  await commit(sink, topic, 9, "an earlier topic's id");
  const [route] = await withCluster((cluster) => cluster.routes({ topics: [topic] }));
  if (route!.topicId !== null) await untilFigures(2, 2, 8, 0);
  await commit(sink, topic, 10);
  await untilFigures(0, 0, undefined, 0);
});

test("once Kafka has deleted all that waited, there is no age and no time to deletion", async (t) => {
  if (lacks(t, "real Kafka")) return;
  const topic = await createTopic(t, { config: { "retention.ms": 10 * HOUR_MS } });
  await produce(topic, Array(5).fill({ value: "{}", timestamp: Date.now() - HOUR_MS }));
  const sink = sinkOn(topic);
  await commit(sink, topic, 1);
  const summary = watch(t, sink);
  await until(() => summary(sink).topics[0]!.marginMs, "a time to deletion");
  await withAdmin(async (admin) => {
    await admin.fetchTopicOffsets(topic);
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: "5" }] });
  });
  await until(() => summary(sink).topics[0]!.deleted === 4, "the deletion");
  const { ageMs, marginMs } = summary(sink).topics[0]!;
  assert.deepEqual([ageMs, marginMs], [undefined, undefined]);
});

test("lag that cannot be read is unknown and not zero, and holds up no other cluster's", async (t) => {
  const topic = await createTopic(t);
  await produce(topic, numbered(0, 3));
  const proxy = await stopAfter(t, startProxy(kafkaBrokers()));
  proxy.refuse();
  const [near, far] = [sinkOn(topic), sinkOn(topic, { "bootstrap.servers": proxy.address })];
  const summary = watch(t, far, near);
  await until(() => summary(near).lag === 3 && summary(far).failure, "one lag and one failure");
  assert.equal(summary(far).lag, undefined);
  await proxy.heal();
  await until(() => summary(far).lag === 3 && !summary(far).failure, "the recovery");
});

test("lag is growing if it rises or stands for half a minute, but not between commits or while it shrinks", () => {
  const growthOf = (at: (second: number) => [done: number, end: number], commitIntervalMs?: number) => {
    const trend = new LagTrend(commitIntervalMs);
    const seen = Array.from({ length: 60 }, (_, i) => {
      const [done, end] = at(5 * i);
      trend.add({ atMs: 5000 * i, done, lag: end - done });
      return trend.growth;
    });
    return { first: seen.findIndex(Boolean) * 5, last: seen.at(-1) };
  };
  const never = { first: -5, last: undefined };
  assert.deepEqual(
    growthOf((s) => [10 * s, 900 + 20 * s]),
    { first: 30, last: { sinceMs: 0, from: 900 } },
  );
  assert.equal(growthOf(() => [0, 900]).first, 30);
  assert.deepEqual(
    growthOf((s) => [s < 100 ? 0 : 900, 900]),
    { first: 30, last: undefined },
  );
  assert.deepEqual(
    growthOf((s) => [20 * s, 9000 + 10 * s]),
    never,
  );
  assert.deepEqual(
    growthOf((s) => [1000 * s, 1001 * s + 1]),
    never,
  );
  assert.deepEqual(
    growthOf((s) => [20 * (s - (s % 60)), 9000 + 10 * s], 60_000),
    never,
  );
});

test("a source that cannot read on still shows what is written meanwhile, through a rotation", async (t) => {
  const logs = follow(t);
  const [line, path] = ['{"body":{"id":1}}\n', logs.at("app.log")];
  appendFileSync(path, line);
  await logs.read(1);
  const lag = () => lagOf({ partitions: [], files: logs.tail.progress() });
  appendFileSync(path, line.repeat(3));
  await until(() => lag() === 4 * line.length, "the line that is not committed, and the new ones");
  renameSync(path, `${path}.1`);
  appendFileSync(path, line.repeat(5));
  assert.ok(lag() >= 6 * line.length);
});

test("penstock run shows true lag with the database down from the start, and names a missing topic", async (t) => {
  const sink = await createSink(t);
  const database = await stopAfter(t, startProxy(sink.db.url));
  database.refuse();
  await sink.produce(numbered(0, 209));
  const [port, missing] = [await freePort(), `${sink.topic}_typo`];
  const files = sink.files({ "db.url": database.address, topics: `${sink.topic},${missing}` });
  const penstock = startPenstock(t, ["run", "--port", String(port), ...files]);
  const node = `127.0.0.1:${port}`;
  const get = async (path: string) => (await callAt(`http://${node}${path}`, "GET")).body;
  const trace = async () => (await get(`/connectors/${sink.name}/tasks/0/status`)).trace;
  const untilLag = (lag: number) =>
    until(
      async () => (await scrape("partition_lag_messages", node)).join() === String(lag),
      `a lag of ${lag}`,
    );

  await untilLag(209);
  assert.ok((await scrape("partition_lag_seconds", node))[0]! > 0);
  await until(trace, "the outage");
  const [{ lag, troubles }] = (await get("/ui/overview")).connectors;
  assert.deepEqual([lag, troubles[0].kind, troubles[0].sinceMs <= Date.now()], [209, "retrying", true]);

  await database.heal();
  await untilLag(0);
  await until(async () => (await trace()).includes(`Kafka has no topic ${missing}.`), "the missing topic");
  await createTopic(t, { name: missing });
  await until(async () => (await trace()) === undefined, "the topic to be found");
  await penstock.terminate();
});

test("a cluster counts each partition's lag once, be the sink running, paused, failed or stopped", async (t) => {
  const sink = await createSink(t, { partitions: 2 });
  const cluster = createCluster(t, QUICK);
  const nodes = await Promise.all([cluster.start("a"), cluster.start("b")]);
  const [a, b] = nodes;
  const [ids, path] = [nodes.map(({ id }) => id), `/connectors/${sink.name}`];
  const shown = () =>
    Promise.all(nodes.map(async (node) => (await node.ask("GET", "/ui/overview")).connectors[0]));
  const untilLag = (each: number) =>
    until(async () => {
      assert.deepEqual(await scrape("partition_lag_messages", ...ids), [each, each]);
      return (await shown()).every(({ lag }) => lag === 2 * each);
    }, `a lag of ${each} in each partition, on both pages`);
  const send = (count: number, value: string) =>
    sink.produce([0, 1].flatMap((partition) => Array(count).fill({ partition, value })));

  await send(2, '{"id":1}');
  await a.ask("PUT", `${path}/config`, { ...sink.keys, "tasks.max": "2" });
  await a.untilTasks(sink.name, [a, b]);
  await untilLag(0);
  assert.deepEqual(await scrape("cluster_nodes", ...ids), [2, 2]);

  await b.ask("PUT", `${path}/pause`);
  await a.untilTasks(sink.name, [
    [a, "PAUSED"],
    [b, "PAUSED"],
  ]);
  await send(3, "not json");
  await untilLag(3);

  await b.ask("PUT", `${path}/resume`);
  await a.untilTasks(sink.name, [
    [a, "FAILED"],
    [b, "FAILED"],
  ]);
  await send(1, "not json");
  await untilLag(4);
  for (const { troubles } of await shown())
    assert.ok(troubles[0].kind === "failed" && troubles[0].sinceMs > 0);

  await b.ask("PUT", `${path}/stop`);
  await send(1, "not json");
  await untilLag(5);

  const [reader, other] = (await scrape("partition_lag_messages", a.id)).length > 0 ? [a, b] : [b, a];
  await reader.terminate();
  await until(
    async () => (await scrape("partition_lag_messages", other.id)).join() === "5,5",
    "the takeover",
  );
  assert.deepEqual(await scrape("cluster_nodes", other.id), [1]);
});

test("a table that waits and a table that is locked both show their lag", async (t) => {
  const sink = await createSink(t);
  const other = await createTopic(t, { name: `${sink.topic}_other` });
  await sink.db.query(`CREATE TABLE ${sink.topic} (id bigint)`);
  await Promise.all([sink.produce(numbered(0, 1)), produce(other, numbered(0, 7))]);
  const port = await freePort();
  const files = sink.files({ topics: `${sink.topic},${other}`, "db.table": "${topic}" });
  startPenstock(t, ["run", "--port", String(port), ...files]);
  const untilLags = (lags: string) =>
    until(
      async () => (await scrape("partition_lag_messages", `127.0.0.1:${port}`)).join() === lags,
      `lags of ${lags}`,
    );
  await untilLags("0,7");
  await sink.db.query(`BEGIN; LOCK ${sink.topic}`);
  await sink.produce(numbered(1, 41));
  await untilLags("40,7");
  await sink.db.query("COMMIT");
  await untilLags("0,7");
});
