import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createTopic, groupOffsets, produce } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { createSink, MODES } from "../support/sink.js";

/** With no gap, the producer would take a whole core from the processes that it feeds. */
const BURST_GAP_MS = 20;

test("two tasks share a topic's partitions, and every offset lands once", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint, part int, off bigint, backend int DEFAULT pg_backend_pid())",
    columns: { id: "/@id", part: "$partition", off: "$offset" },
    partitions: 4,
    settings: { "tasks.max": 2 },
  });
  const penstock = sink.start();
  await sink.untilSharedBy(2);
  await sink.produce(numbered(0, 40_000));
  await sink.untilRows(40_000);
  await penstock.terminate();

  assert.deepEqual(await sink.ids(), range(0, 40_000));
  assert.deepEqual(
    await sink.db.query(
      "SELECT count(DISTINCT (part, off))::int AS offsets, count(DISTINCT backend)::int AS writers FROM events",
    ),
    [{ offsets: 40_000, writers: 2 }],
  );
  const ends = { 0: 10_000, 1: 10_000, 2: 10_000, 3: 10_000 };
  assert.deepEqual(await sink.storedOffsets(), ends);
  assert.deepEqual(await groupOffsets(sink.group, sink.topic), ends);
});

for (const mode of MODES) {
  test(`${mode}: a process joins and another leaves under load, and every message lands once`, async (t) => {
    const sink = await createSink(t, { partitions: 4, settings: { "db.delivery": mode } });
    let produced = 0;
    let producing = true;
    const load = (async () => {
      for (; producing; await sleep(BURST_GAP_MS)) await sink.produce(numbered(produced, (produced += 200)));
    })();

    const first = sink.start();
    await sink.untilRows(1);
    const second = sink.start();
    await sink.untilSharedBy(2);
    await sink.untilRows(produced + 200);
    await first.terminate();
    await sink.untilSharedBy(1);
    producing = false;
    await load;
    await sink.untilRows(produced);
    await second.terminate();

    assert.deepEqual(await sink.ids(), range(0, produced));
    for (const each of [first, second]) assert.ok(Number(each.logs().at(-1)?.messages) > 0, each.output);
  });
}

test("two processes that run until caught up both wait for the whole topic", async (t) => {
  const sink = await createSink(t, { partitions: 4 });
  await sink.produce(numbered(0, 50_000));
  const countAtExit = () => sink.load().then(sink.count);
  assert.deepEqual(await Promise.all([countAtExit(), countAtExit()]), [50_000, 50_000]);
  assert.deepEqual(await sink.ids(), range(0, 50_000));
});

test("several topics load into one table, with more tasks than partitions", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint, topic text)",
    columns: { id: "/@id", topic: "$topic" },
  });
  const other = await createTopic(t);
  await sink.produce(numbered(0, 5));
  await produce(other, numbered(5, 8));
  await sink.load({ topics: `${sink.topic}, ${other}`, "tasks.max": 3 });
  assert.deepEqual(await sink.db.query("SELECT topic, count(*)::int FROM events GROUP BY 1 ORDER BY 2"), [
    { topic: other, count: 3 },
    { topic: sink.topic, count: 5 },
  ]);
});
