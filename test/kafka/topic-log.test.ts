import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { startKafkaProxy, type VersionRanges } from "../../dev/servers/kafka-proxy.js";
import { kafkaAt } from "../../dev/support/own-client.js";
import { TopicLog, type TopicLogOptions } from "../../src/kafka/topic-log.js";
import { stopAfter, uniqueName } from "../support/fixtures.js";
import {
  cleanupPolicyOf,
  createTopic,
  deleteTopic,
  kafkaBrokers,
  produce,
  widenTopic,
} from "../support/kafka.js";
import { text } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { until } from "../support/wait.js";
import { futureTopic, lifetime, openProducer, readTopic } from "./writing.js";

const COMPACTED = { config: { "cleanup.policy": "compact" } };

async function openLog(t: TestContext, topic: string, options: Partial<TopicLogOptions> = {}) {
  const seen: string[] = [];
  const log = await TopicLog.open(
    {
      ...{ kafka: kafkaAt(kafkaBrokers()), topic, partitions: -1, replicationFactor: -1 },
      onRecord: ({ key, value }) => seen.push(`${text(key)}=${text(value)}`),
      ...options,
    },
    lifetime(t),
  );
  return { log, seen };
}

const entry = (key: string, value: string | null) => ({
  key: Buffer.from(key),
  value: value === null ? null : Buffer.from(value),
});

test("logs that start together create one compacted topic, and follow each other", async (t) => {
  if (lacks(t, "kcat")) return;
  const topic = futureTopic(t);
  const [a, b] = await Promise.all([
    openLog(t, topic, { partitions: 3 }),
    openLog(t, topic, { partitions: 3 }),
  ]);
  assert.equal(a.log.partitionCount, 3);
  assert.equal(await cleanupPolicyOf(topic), "compact");

  await a.log.append([entry("k", "1"), entry("k", null)]);
  await until(() => b.seen.length === 2, "the other log's records");
  assert.deepEqual(b.seen, ["k=1", "k=null"]);
  assert.deepEqual(await readTopic(topic, { format: "%k=%s" }), ["k=1", "k=NULL"]);
});

test("a new log reads all of a topic that takes several fetches", async (t) => {
  const topic = await createTopic(t, COMPACTED);
  const values = Array.from({ length: 5000 }, (_, n) => String(n).padEnd(600, "."));
  await (await openLog(t, topic)).log.append(values.map((value, n) => entry(`k${n}`, value)));
  const { log, seen } = await openLog(t, topic);
  await log.readToEnd();
  assert.deepEqual(
    seen,
    values.map((value, n) => `k${n}=${value}`),
  );
});

test("reading to the end finds partitions that were added", async (t) => {
  const topic = await createTopic(t, COMPACTED);
  const { log, seen } = await openLog(t, topic);
  await log.readToEnd();
  await widenTopic(topic, 2);
  await produce(topic, [{ key: "k", value: "v", partition: 1 }], { compression: "lz4" });
  await log.readToEnd();
  assert.deepEqual(seen, ["k=v"]);
});

test("a topic that Kafka would delete from, or cannot make, is refused with the remedy", async (t) => {
  for (const policy of ["delete", "compact,delete"]) {
    const topic = await createTopic(t, { config: { "cleanup.policy": policy } });
    await assert.rejects(openLog(t, topic), {
      kind: "mistake",
      message: /--add-config cleanup\.policy=compact$/,
    });
  }
  await assert.rejects(openLog(t, uniqueName("topic"), { replicationFactor: 3 }), {
    kind: "mistake",
    message: /replication factor/,
  });
});

for (const verdict of ["commit", "abort"] as const) {
  test(`reading to the end waits for an open transaction to ${verdict}`, async (t) => {
    if (lacks(t, "real Kafka")) return;
    const { log, seen } = await openLog(t, await createTopic(t, COMPACTED));
    const producer = await openProducer(t, { id: uniqueName("txn") });
    producer.begin();
    await log.append([entry("inside", "1")], producer);
    await log.append([entry("behind", "2")]);
    const reading = log.readToEnd();
    await assert.rejects(log.readToEnd(AbortSignal.timeout(300)), { name: "TimeoutError" });
    assert.equal(seen.length, 0);
    await producer[verdict]();
    await reading;
    assert.deepEqual(seen, verdict === "commit" ? ["inside=1", "behind=2"] : ["behind=2"]);
  });
}

test("a log ends when its reader throws, or its topic is recreated", async (t) => {
  const topic = await createTopic(t, COMPACTED);
  await produce(topic, [{ key: "k", value: "v" }]);
  const throwing = await openLog(t, topic, { onRecord: () => assert.fail("unreadable") });
  await assert.rejects(throwing.log.readToEnd(), /unreadable/);

  const { log } = await openLog(t, topic);
  await log.readToEnd();
  await deleteTopic(topic);
  // A broker that is starting may list no topics either.
  await until(() => log.trouble?.message.includes("does not exist"), "the log to miss its topic");
  await assert.rejects(log.readToEnd(), /does not exist/);
  assert.ok(!log.ended.aborted);
  await createTopic(t, { ...COMPACTED, name: topic });
  await until(() => log.ended.aborted, "the log's end");
  await assert.rejects(log.readToEnd(), { kind: "fatal", message: /was deleted and recreated/ });
});

test("topic ids that come and go, as in a rolling upgrade to Kafka 2.8, are not a recreated topic", async (t) => {
  if (lacks(t, "real Kafka", "Kafka 2.8 or later")) return;
  const versions: VersionRanges = { Metadata: [4, 9] };
  const proxy = await stopAfter(t, startKafkaProxy(kafkaBrokers(), versions));
  const topic = await createTopic(t, COMPACTED);
  const { log, seen } = await openLog(t, topic, { kafka: kafkaAt(proxy.address) });
  // Version 10 of Metadata is the first with topic ids.
  for (const newest of [9, 10, 9]) {
    versions.Metadata = [4, newest];
    proxy.cut();
    await log.append([entry("version", String(newest))]);
    await log.readToEnd();
  }
  assert.deepEqual(seen, ["version=9", "version=10", "version=9"]);
});
