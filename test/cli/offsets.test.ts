import assert from "node:assert/strict";
import { test } from "node:test";
import { groupOffsets } from "../support/kafka.js";
import { range } from "../support/messages.js";
import { createSink, type Sink } from "../support/sink.js";

const START_MS = Date.UTC(2026, 0, 1);

/** Message N goes to partition N % 2, N minutes after the start. */
const minutes = (from: number, to: number) =>
  range(from, to).map((id) => ({
    value: `{"id":${id}}`,
    partition: id % 2,
    timestamp: START_MS + id * 60_000,
  }));

async function reset(sink: Sink, ...words: string[]) {
  const { code, output } = await sink.command(["offsets", "reset", "--to", ...words]);
  assert.equal(code, 0, output);
  return await groupOffsets(sink.group, sink.topic);
}

test("show gives the stored offsets and the lag", async (t) => {
  const sink = await createSink(t, { partitions: 2 });
  await sink.produce(minutes(0, 10));
  assert.match((await sink.command(["offsets", "show"])).stdout, / 0 +- +0 +5 +5 +-\n/);
  await sink.load();
  await sink.produce(minutes(10, 13));
  const common = { topic: sink.topic, offset: 5, earliest: 0, storedIn: "state table", gap: null };
  assert.deepEqual(JSON.parse((await sink.command(["offsets", "show", "--json"])).stdout), [
    { ...common, partition: 0, end: 7, lag: 2 },
    { ...common, partition: 1, end: 6, lag: 1 },
  ]);
});

for (const mode of ["synchronized", "guaranteed"]) {
  test(`${mode}: reset moves a stopped sink to the latest, the earliest, a time or an offset`, async (t) => {
    const sink = await createSink(t, { partitions: 2, settings: { "db.delivery": mode } });
    await sink.produce(minutes(0, 10));
    assert.deepEqual(await reset(sink, "latest"), { 0: 5, 1: 5 });
    assert.deepEqual(await reset(sink, "earliest"), { 0: 0, 1: 0 });
    assert.deepEqual(await reset(sink, "2026-01-01T01:08:30+01:00"), { 0: 5, 1: 4 });
    assert.deepEqual(await reset(sink, "3", "--partition", "0"), { 0: 3, 1: 4 });
    await sink.load();
    assert.deepEqual(await sink.ids(), [6, 8, 9]);
  });
}

test("reset refuses while the connector runs, and refuses a place that the log lacks", async (t) => {
  const sink = await createSink(t, { partitions: 2 });
  await sink.produce(minutes(0, 10));
  const penstock = sink.start();
  await sink.untilRows(10);
  const running = await sink.command(["offsets", "reset", "--to", "earliest"]);
  assert.equal(running.code, 1);
  assert.match(running.stderr, /is running\. Stop it first/);
  await penstock.terminate();

  for (const to of ["6", "2026-01-01T00:00"]) {
    assert.equal((await sink.command(["offsets", "reset", "--to", to])).code, 2, to);
  }
  assert.deepEqual(await sink.storedOffsets(), { 0: 5, 1: 5 });
});
