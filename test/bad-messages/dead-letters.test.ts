import assert from "node:assert/strict";
import { test } from "node:test";
import { numbered, range } from "../support/messages.js";
import { createSink } from "../support/sink.js";

const ALL = { "errors.tolerance": "all" };

test("a dead letter keeps the key, value and headers as received, and list shows them", async (t) => {
  const sink = await createSink(t, {
    settings: { ...ALL, "errors.deadletterqueue.table.name": '"Set Aside"' },
  });
  assert.match((await sink.command(["dead-letters", "list"])).stdout, /^0 dead letters/);
  const binary = Buffer.of(0xff, 0, 0x1b);
  const headers = { trace: ["a", "b"], raw: binary };
  await sink.produce([{ key: binary, value: binary, headers, timestamp: 1234 }, '{"id":"\\u001b[2J"}']);
  await sink.load();

  const [first] = await sink.db.query(
    'SELECT kafka_key, kafka_value, failed_at FROM "Set Aside" ORDER BY kafka_offset',
  );
  assert.deepEqual([first!.kafka_key, first!.kafka_value], [binary, binary]);
  const { stdout } = await sink.command(["dead-letters", "list", "--json", "--offset", "0"]);
  const base64 = { base64: "/wAb" };
  assert.deepEqual(JSON.parse(stdout), {
    topic: sink.topic,
    partition: 0,
    offset: 0,
    timestampMs: 1234,
    key: base64,
    value: base64,
    headers: [
      { name: "trace", value: "a" },
      { name: "trace", value: "b" },
      { name: "raw", value: base64 },
    ],
    column: null,
    cause: "the message is not valid JSON: invalid UTF-8 at byte 0.",
    failedAt: first!.failed_at.toISOString(),
  });
  const listed = await sink.command(["dead-letters", "list"]);
  assert.match(
    listed.stdout,
    /at offset 1,.*\n.*refused column "id".*\n.*\n2 dead letters for public\.events/,
  );
  assert.ok(!listed.stdout.includes("\x1b"), "no message drives the terminal");
});

test("after a fix, replaying loads each message once, however often and at once it is run", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint CONSTRAINT small CHECK (id < 100), key text, trace text, off bigint)",
    columns: { id: "/@id", key: "$key", trace: "$header.trace", off: "$offset" },
    settings: ALL,
  });
  const messages = numbered(0, 400).map((value, id) => ({
    value,
    key: `k${id}`,
    headers: { trace: `t${id}` },
  }));
  await sink.produce([...messages, "never JSON"]);
  await sink.load();
  const replay = () => sink.command(["dead-letters", "replay"]);
  assert.match((await replay()).stdout, /Loaded 0 messages.*\nStill bad, and kept: 301/);

  await sink.db.query("ALTER TABLE events DROP CONSTRAINT small");
  const outcomes = await Promise.all([replay(), replay()]);
  assert.equal(
    outcomes.reduce((sum, { stdout }) => sum + Number(/Loaded (\d+)/.exec(stdout)![1]), 0),
    300,
  );
  assert.match((await replay()).stdout, /Loaded 0 messages/);
  assert.deepEqual(await sink.ids(), range(0, 400));
  assert.equal(
    await sink.db.value("SELECT bool_and(key = 'k' || id AND trace = 't' || id AND off = id) FROM events"),
    true,
  );
  assert.deepEqual(await sink.db.query("SELECT kafka_offset::int FROM events_dead_letters"), [
    { kafka_offset: 400 },
  ]);
});

test("two tasks that meet their first bad messages together share one table", async (t) => {
  const sink = await createSink(t, { partitions: 2, settings: { ...ALL, "tasks.max": 2 } });
  const penstock = sink.start();
  await sink.untilSharedBy(2);
  await sink.produce(
    [0, 1].flatMap((partition) => [
      { value: "x", partition },
      { value: `{"id":${partition}}`, partition },
    ]),
  );
  await sink.untilRows(2);
  assert.equal(await sink.db.value("SELECT count(*)::int FROM events_dead_letters"), 2);
  assert.doesNotMatch(penstock.output, /Trying again/);
});
