import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { cleanUp, uniqueName } from "../support/fixtures.js";
import { kafkaClient } from "../support/kafka.js";
import { logEnd } from "../support/log.js";
import { numbered } from "../support/messages.js";
import { fileNeeds } from "../support/needs.js";
import { createSink, PACKAGE, type Sink } from "../support/sink.js";
import { until } from "../support/wait.js";

await fileNeeds("real Kafka");

/** A transaction marker's key is four zero bytes too. */
const MARKER_LIKE_KEY = Buffer.alloc(4);

async function transactionalProducer(t: TestContext, { topic }: Sink) {
  const producer = kafkaClient().producer({
    transactionalId: uniqueName("producer"),
    maxInFlightRequests: 1,
  });
  await producer.connect();
  cleanUp(t, () => producer.disconnect());
  return async () => {
    const transaction = await producer.transaction();
    const send = (id: number) =>
      transaction.send({ topic, messages: [{ key: MARKER_LIKE_KEY, value: `{"id":${id}}` }] });
    return { ...transaction, send };
  };
}

/** Markers are written a moment after a transaction ends. */
const untilLogEndsAt = ({ topic }: Sink, end: number) =>
  until(async () => (await logEnd(topic)) === end, `offset ${end}`);

test("aborted transactions never land: overlapping, with marker-like keys, wherever a fetch starts", async (t) => {
  const sink = await createSink(t);
  const [beginA, beginB, beginC] = await Promise.all([0, 1, 2].map(() => transactionalProducer(t, sink)));
  const [a, b, c] = [await beginA!(), await beginB!(), await beginC!()];
  // Aborted records have negative ids. B starts after A and ends before it, so the broker lists B first.
  await a.send(-1);
  await b.send(-2);
  await c.send(1);
  await a.send(-3);
  await sink.produce(numbered(2, 3));
  await b.send(-4);
  await b.abort();
  await untilLogEndsAt(sink, 7);
  const again = await beginB!();
  await again.send(3);
  await a.send(-5);
  await again.commit();
  await a.abort();
  await c.send(4);
  await c.commit();
  await untilLogEndsAt(sink, 13); // The last is a marker.

  await sink.load();
  assert.deepEqual(await sink.ids(), [1, 2, 3, 4]);
  assert.deepEqual(await sink.storedOffsets(), { 0: 13 });

  // From inside both aborted transactions, and one batch for each fetch.
  await sink.db.query(`TRUNCATE events; UPDATE ${PACKAGE}."public.events" SET kafka_offset = 3`);
  await sink.load({ "consumer.max.partition.fetch.bytes": 1 });
  assert.deepEqual(await sink.ids(), [2, 3, 4]);
});

test("an open transaction does not hang --until-caught-up, and lands once it commits", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 1));
  const open = await (await transactionalProducer(t, sink))();
  await open.send(1);
  await sink.produce(numbered(2, 3));
  await sink.load();
  assert.deepEqual(await sink.ids(), [0]);

  await open.commit();
  await untilLogEndsAt(sink, 4);
  await sink.load();
  assert.deepEqual(await sink.ids(), [0, 1, 2]);
});
