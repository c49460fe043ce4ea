// Kafka 2.8 has topic ids in its metadata, but serves fetches by name.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startKafkaProxy } from "../../dev/servers/kafka-proxy.js";
import { usingCluster } from "../../dev/support/own-client.js";
import { GroupMember } from "../../src/kafka/consumer/group.js";
import { load } from "../support/config.js";
import { stopAfter } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, produce, recreateTopic } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

test("the metadata poll ends a generation whose topic was recreated with as many partitions", async (t) => {
  const topic = await createTopic(t);
  await usingCluster(kafkaBrokers(), async (cluster) => {
    const times = { ...load({}).sink.consumer, metadataMaxAgeMs: 50 };
    const member = new GroupMember(cluster, topic, { topics: [topic] }, times);
    const { ending } = await member.join();
    // No poll may see the moment in which there is no topic.
    const routes = cluster.routes.bind(cluster);
    const recreated = recreateTopic(t, topic);
    t.mock.method(cluster, "routes", () => recreated.then(() => routes({ topics: [topic] })));
    await until(() => ending.aborted, "the generation's end").finally(() => member.leave());
    await recreated;
  });
});

test("no message that is fetched by name from a recreated topic is taken for the old topic's", async (t) => {
  if (lacks(t, "real Kafka")) return;
  const proxy = await stopAfter(t, startKafkaProxy(kafkaBrokers(), { Fetch: [4, 12] }));
  const sink = await createSink(t);
  await sink.produce(numbered(0, 5));
  const penstock = sink.start({
    "bootstrap.servers": proxy.address,
    "errors.offset.gap": "continue",
    "consumer.session.timeout.ms": 60_000,
    "consumer.metadata.max.age.ms": 300_000,
    "consumer.fetch.max.wait.ms": 1,
  });
  await sink.untilRows(5);
  penstock.signal("SIGSTOP");
  await recreateTopic(t, sink.topic);
  await produce(sink.topic, numbered(100, 120));
  penstock.signal("SIGCONT");
  await penstock.waitForLog(/deleted and recreated/);
  await sink.untilRows(25);
  assert.deepEqual(await sink.ids(), [...range(0, 5), ...range(100, 120)]);
  assert.deepEqual(proxy.violations, []);
});
