// A cluster takes many seconds to start, so one death of one broker serves all of these, in order.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startKafka } from "../../dev/servers/kafka.js";
import { stopAfter, uniqueName } from "../support/fixtures.js";
import { createTopic, produce, withAdmin } from "../support/kafka.js";
import { lacks } from "../support/needs.js";
import { until } from "../support/wait.js";
import { Counting, openProducer } from "./writing.js";

const PARTITIONS = 4;

test("three brokers outlive a killed leader", async (t) => {
  if (lacks(t, "real Kafka", "java", "kcat")) return;
  const kafka = await stopAfter(t, startKafka({ brokers: 3 }));
  const on = { brokers: kafka.bootstrap };
  const partitionsOf = async (topic: string) =>
    (await withAdmin((admin) => admin.fetchTopicMetadata({ topics: [topic] }), on)).topics[0]!.partitions;
  const watched = await createTopic(t, on);
  const partition = async () => (await partitionsOf(watched))[0]!;
  await produce(watched, ["before"], on);
  const { leader } = await partition();
  const victim = kafka.brokers.find(({ id }) => id === leader)!;
  const survivor = kafka.brokers.find((broker) => broker !== victim)!;

  await t.test("producers follow leaders and coordinators that move off it", async (t) => {
    // With the cluster's three transaction partitions, these ids have a coordinator on each broker.
    const writers = await Promise.all(
      [undefined, "a", "b", "c"].map(async (id) => {
        const topic = await createTopic(t, { ...on, name: uniqueName("moving"), partitions: PARTITIONS });
        const producer = await openProducer(t, { ...on, id });
        return { id, topic, producer, counting: new Counting(producer, topic, PARTITIONS), rounds: 0 };
      }),
    );
    assert.ok((await partitionsOf(writers[0]!.topic)).some(({ leader }) => leader === victim.id));

    let wanted = true;
    const writing = Promise.all(
      writers.map(async (writer) => {
        const { id, producer, counting } = writer;
        for (; wanted; writer.rounds++) {
          if (id) producer.begin();
          counting.send(20);
          await (id ? producer.commit() : producer.flush());
        }
      }),
    );
    const threeMoreRounds = () => {
      const goals = writers.map(({ rounds }) => rounds + 3);
      return Promise.race([
        writing,
        until(() => writers.every(({ rounds }, n) => rounds >= goals[n]!), "more rounds"),
      ]);
    };
    await threeMoreRounds();
    await victim.kill();
    await threeMoreRounds();
    wanted = false;
    await writing;
    // A commit's markers follow its answer. The id's next producer waits for them.
    for (const { id } of writers) await openProducer(t, { ...on, id });
    for (const { counting } of writers) assert.deepEqual(...(await counting.compare(survivor.address)));
  });

  await t.test("another broker leads, and the dead one rejoins when started again", async () => {
    await until(async () => (await partition()).leader !== leader, "a new leader");
    await produce(watched, ["after"], on);
    await victim.start();
    await until(async () => (await partition()).isr.length === 3, "the broker to catch up");
    // The broker that is back may be taking over as the leader.
    const ends = await until(
      () => withAdmin((admin) => admin.fetchTopicOffsets(watched), on),
      "the end offset",
    );
    assert.equal(ends[0]?.high, "2");
  });
});
