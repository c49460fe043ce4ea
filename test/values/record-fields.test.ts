import assert from "node:assert/strict";
import { test } from "node:test";
import { lastLog } from "../support/penstock.js";
import { createSink, type Sink } from "../support/sink.js";
import { assertRejected, createHarness } from "./harness.js";

const JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter";

function complaints(sink: Sink): Promise<string[]> {
  return sink.db.value("SELECT array_agg(error ORDER BY kafka_offset) FROM events_dead_letters");
}

test("a record's own fields go into columns of any fitting type", async (t) => {
  const fields = {
    topic: ["text", "$topic"],
    topic_json: ["jsonb", "$topic"],
    part: ["smallint", "$partition"],
    id: ["int", "$offset"],
    offset_text: ["text", "$offset"],
    at: ["timestamptz", "$timestamp"],
    at_ms: ["bigint", "$timestamp"],
    key: ["text", "$key"],
    key_bytes: ["bytea", "$key"],
    key_json: ["json", "$key"],
    key_id: ["int", "$key/@id"],
    trace: ["text", "$header.trace.id"],
    trace_json: ["jsonb", "$header.trace.id"],
    raw: ["bytea", "$header.raw"],
    tries: ["int", "$header.tries"],
    sent: ["timestamptz", "$header.sent"],
  };
  const sink = await createSink(t, {
    partitions: 2,
    sql: `CREATE TABLE events (${Object.entries(fields)
      .map(([name, [type]]) => `${name} ${type}`)
      .join()})`,
    columns: Object.fromEntries(Object.entries(fields).map(([name, [, path]]) => [name, path!])),
    settings: { "db.epoch.unit": "s", "errors.tolerance": "all" },
    topicConfig: { "retention.ms": -1 },
  });
  const record = { partition: 1, timestamp: 1_700_000_000_123, value: "{}" };
  const key = '{"id":\t7.0}';
  const raw = Buffer.from([0, 0xff, 0x5c, 0x0a]);
  await sink.produce([
    { ...record, key, headers: { "trace.id": ["first", "a\\b\n"], raw, tries: "3", sent: "1700000101" } },
    record,
    { ...record, headers: { "trace.id": "", raw: "", tries: "", sent: "2020-01-01T00:00:00Z" } },
    { ...record, key: "plain" },
    { ...record, headers: { "trace.id": raw } },
    { ...record, headers: { tries: "many" } },
  ]);
  const { output } = await sink.load();

  const absent = Object.fromEntries(Object.keys(fields).map((name) => [name, null]));
  const row = (id: number) => ({
    ...absent,
    ...{ topic: sink.topic, topic_json: sink.topic, part: 1, id, offset_text: `${id}` },
    ...{ at: new Date(record.timestamp), at_ms: `${record.timestamp}` },
  });
  assert.deepEqual(await sink.db.query("SELECT * FROM events ORDER BY id"), [
    {
      ...row(0),
      ...{ key, key_bytes: Buffer.from(key), key_json: { id: 7 }, key_id: 7 },
      ...{ trace: "a\\b\n", trace_json: "a\\b\n", raw, tries: 3, sent: new Date(1_700_000_101_000) },
    },
    row(1),
    { ...row(2), trace: "", trace_json: "", raw: Buffer.alloc(0), sent: new Date("2020-01-01") },
  ]);
  assert.match(
    (await complaints(sink)).join("\n"),
    /^column "key_id" reads the key, which is not valid JSON.*\ncolumn "trace" .* not UTF-8.*\n.*column "tries".*$/,
  );
  assert.doesNotMatch(output, /No path matched/);
});

test("a header or a timestamp that would be misread is rejected", async (t) => {
  const harness = await createHarness(t);
  const header = (value: string) => ({ headers: [{ name: Buffer.from("h"), value: Buffer.from(value) }] });
  const date = await harness.column("date", "$header.h");
  assertRejected(await date(header("1700000101")), "Set db.epoch.unit.v");
  assert.deepEqual(await date(header("20240131")), { stored: "2024-01-31" });
  assertRejected(await (await harness.column("text", "$header.h"))(header("a\0")), "db.nul.handling");

  const timestamp = await harness.column("bigint", "$timestamp");
  assertRejected(await timestamp({ timestampMs: 1.7e18 }), "$timestamp, which is out of range");
  assert.deepEqual(await timestamp({ timestampMs: null }), { stored: null });
});

test("paths start inside an envelope's payload, and tombstones are skipped and counted", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id int, body jsonb, key text)",
    columns: { id: "/@id", body: "/", key: "$key" },
    settings: {
      "value.converter": JSON_CONVERTER,
      "key.converter": JSON_CONVERTER,
      "errors.tolerance": "all",
    },
  });
  await sink.produce([
    { key: '{"schema":{"type":"string"},"payload":"k1"}', value: '{"schema":{"id":9},"payload":{"id":1}}' },
    { key: "k2", value: '{"payload":{"id":2},"schema":null}' },
    '{"id":3}',
    '{"schema":null,"payload":null}',
    { key: "k1", value: null },
  ]);
  const outcome = await sink.load();
  assert.deepEqual(await sink.db.query("SELECT * FROM events ORDER BY id"), [
    { id: 1, body: { id: 1 }, key: "k1" },
    { id: 2, body: { id: 2 }, key: "k2" },
  ]);
  assert.match((await complaints(sink)).join("\n"), /^.*set value\.converter\.schemas\.enable=false\.$/);
  assert.equal(lastLog(outcome).tombstones, 2);
  assert.deepEqual(await sink.storedOffsets(), { 0: 5 });
});

test("batches that match no path give rows of NULLs, and one warning", async (t) => {
  const sink = await createSink(t, {
    settings: { "value.converter": JSON_CONVERTER, "value.converter.schemas.enable": false },
  });
  const penstock = sink.start();
  const unmatched = '{"schema":null,"payload":{"id":1}}';
  for (const rows of [2, 4]) {
    await sink.produce([unmatched, unmatched]);
    await sink.untilRows(rows);
  }
  await penstock.terminate();
  assert.equal(await sink.db.value("SELECT count(id)::int FROM events"), 0);
  assert.equal(penstock.output.match(/No path matched.*Check db\.json\.parse/g)?.length, 1);
});
