import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { committedBatches } from "../../src/kafka/batches.js";
import { fetchRequest, metadataRequest } from "../../src/kafka/requests.js";
import { createTopic, produce } from "../support/kafka.js";
import { WHOLE_LOG, withCluster } from "../support/log.js";

test("the requests for brokers without topic ids give what the newer ones give", async (t) => {
  const topic = await createTopic(t);
  await produce(topic, ["a", "b", "c"]);
  await withCluster(async (cluster) => {
    const read = (metadataVersion: number, fetchVersion: number) =>
      cluster.askAny(async (connection) => {
        const { topics } = await connection.send("", () => metadataRequest(() => metadataVersion, [topic]));
        const route = topics[0]!.routes[0]!;
        const [fetched] = await connection.send("", () =>
          fetchRequest(() => fetchVersion, [{ ...route, offset: 1 }], WHOLE_LOG),
        );
        return { route, fetched: fetched! };
      });
    const [older, newer] = [await read(7, 11), await read(10, 13)];
    assert.match(newer.route.topicId!, /^[\w-]{22}$/);
    assert.deepEqual(older, { ...newer, route: { ...newer.route, topicId: null } });
    assert.deepEqual(committedBatches(older.fetched, 1), { starts: [0], nextOffset: 3 });
    await assert.rejects(read(6, 11), /needs Kafka 2\.3 or later/);
  });
});

test("an absent topic has no routes, and an idle connection arms no timer", async (t) => {
  await withCluster(async (cluster) => {
    assert.deepEqual(await cluster.routes({ topics: ["never_made"] }), []);
    const timers = t.mock.method(globalThis, "setTimeout");
    await sleep(30); // Left alone, kafkajs would arm one each millisecond.
    assert.equal(timers.mock.callCount(), 0);
  });
});
