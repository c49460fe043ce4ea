import assert from "node:assert/strict";
import { test } from "node:test";
import { registerSchema, startRegistry } from "../../dev/servers/registry.js";
import { sharedServer, stopAfter, uniqueName } from "../support/fixtures.js";
import { range } from "../support/messages.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";
import { define, frame, logical, record, registry } from "./harness.js";

const through = (url: string, part = "value") => ({
  [`${part}.converter`]: "io.confluent.connect.avro.AvroConverter",
  [`${part}.converter.schema.registry.url`]: url,
});

/** The message `{"id":N}`, for N under 64, if the schema is ID_RECORD. */
const withId = (schemaId: number, id: number) => frame(schemaId, Buffer.of(2 * id));
const ID_RECORD = record({ id: "long" });

/** A column's type, the Avro type, the value in an event, and the stored value as an SQL literal. */
const VALUES: [string, unknown, string, string][] = [
  ["bigint", "long", "-9223372036854775807", "-9223372036854775807"],
  [
    "numeric",
    logical("bytes", "decimal", { precision: 30, scale: 4 }),
    "1234567890123456789.0123",
    "1234567890123456789.0123",
  ],
  [
    "timestamptz",
    logical("long", "timestamp-micros"),
    '"2023-04-06T15:52:10.325001+01:00"',
    "2023-04-06 14:52:10.325001+00",
  ],
  ["timestamptz", logical("long", "timestamp-millis"), '"0000-03-01T00:00:00Z"', "0001-03-01 00:00:00+00 BC"],
  ["timestamp", logical("long", "local-timestamp-millis"), "-1", "1969-12-31 23:59:59.999"],
  ["date", logical("int", "date"), "2932897", "10000-01-01"],
  ["time", logical("int", "time-millis"), "1", "00:00:00.001"],
  ["bytea", "bytes", '"\\u0000\\\\x\\tÿ"', "\\x005c7809ff"],
  ["bytea", "bytes", '""', ""],
  ["bytea[]", { type: "array", items: "bytes" }, '["a"]', '{"\\\\x61"}'],
  ["float8", "double", '"NaN"', "NaN"],
  ["float4", "float", '"-Infinity"', "-Infinity"],
  ["text", ["null", "string"], '"a\\tb\\\\é"', "a\tb\\é"],
  [
    "uuid",
    logical("string", "uuid"),
    '"123e4567-e89b-12d3-a456-426614174000"',
    "123e4567e89b12d3a456426614174000",
  ],
  [
    "jsonb",
    { type: "map", values: ["null", "long"] },
    '{"a":9007199254740993,"b":null}',
    '{"a":9007199254740993,"b":null}',
  ],
];

test("Avro values and keys become exact rows, in a preview too", async (t) => {
  const sink = await createSink(t, {
    sql: `CREATE TABLE events (key jsonb, tenant text, ${VALUES.map(([type], i) => `c${i} ${type}`).join()})`,
    columns: {
      key: "$key",
      tenant: "$key/@tenant",
      ...Object.fromEntries(VALUES.map((_, i) => [`c${i}`, `/@f${i}`])),
    },
    settings: { ...through(registry.url), ...through(registry.url, "key") },
  });
  const values = await define(record(Object.fromEntries(VALUES.map(([, type], i) => [`f${i}`, type]))));
  const key = await (await define(record({ tenant: "string" }))).encode('{"tenant":"acme"}');
  const value = await values.encode(`{${VALUES.map(([, , json], i) => `"f${i}":${json}`).join()}}`);
  await sink.produce([
    { key, value },
    { key, value: null },
  ]);
  const preview = await sink.command(["check"]);
  assert.match(preview.stdout, /tenant +acme\n +c0 +-9223372036854775807\n/, preview.output);
  await sink.load();

  assert.deepEqual(await sink.db.query("SELECT key, tenant FROM events"), [
    { key: { tenant: "acme" }, tenant: "acme" },
  ]);
  for (const [i, [type, , , stored]] of VALUES.entries()) {
    const [row] = await sink.db.query(
      `SELECT c${i}::text AS found, $1::text::${type}::text AS wanted FROM events`,
      [stored],
    );
    assert.equal(row!.found, row!.wanted);
  }
});

test("bad messages are kept as received, and replay once their schema is registered", async (t) => {
  const { url } = await stopAfter(t, startRegistry());
  const sink = await createSink(t, {
    settings: { ...through(url), "value.converter": "JsonSchemaConverter", "errors.tolerance": "all" },
    sql: "CREATE TABLE events (id bigint CHECK (id <> 13))",
  });
  const avro = await registerSchema(url, "A", ID_RECORD);
  const json = await registerSchema(url, "J", { type: "object" }, { schemaType: "JSON" });
  const bad: [Buffer, RegExp][] = [
    [
      withId(json + 1, 3),
      /^the message has the schema id 3, and that schema is not in the Schema Registry\. Check that .* the producer's\.$/,
    ],
    [frame(avro, Buffer.of(0x80)), /does not fit its schema: it is cut short at byte 6/],
    [frame(json, '{"id":'), /not valid JSON after its schema id: cut short at byte 6/],
    [Buffer.from('{"id":4}'), /does not begin with a zero byte/],
    [withId(avro, 13), /check constraint/],
  ];
  await sink.produce([withId(avro, 1), ...bad.map(([message]) => message), frame(json, '{"id":2}')]);
  await sink.load();
  assert.deepEqual(await sink.ids(), [1, 2]);
  const letters = await sink.db.query(
    "SELECT kafka_value, error AS cause FROM events_dead_letters ORDER BY kafka_offset",
  );
  assert.deepEqual(
    letters.map((letter) => letter.kafka_value),
    bad.map(([message]) => message),
  );
  bad.forEach(([, cause], i) => assert.match(letters[i]!.cause, cause));

  await registerSchema(url, "Late", record({ id: "int" }));
  await sink.command(["dead-letters", "replay"]);
  assert.deepEqual(await sink.ids(), [1, 2, 3]);
});

test("small messages that decode to much text each give one row", async (t) => {
  const url = sharedServer("PENSTOCK_TEST_REGISTRY");
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint, whole text)",
    columns: { id: "/@id", whole: "/" },
    settings: {
      ...through(url),
      "errors.tolerance": "all",
      "db.buffer.size": 100_000,
      "db.copy.format": "binary",
    },
  });
  const schemaId = await registerSchema(
    url,
    uniqueName("Wide"),
    record({ id: "long", ["n".repeat(1 << 19)]: "null" }),
  );
  const messages = range(0, 40).map((id) => (id === 20 ? frame(schemaId, "") : withId(schemaId, id)));
  for (const batch of [messages.slice(0, 3), messages.slice(3, 30), messages.slice(30)])
    await sink.produce(batch);
  await sink.load();
  assert.deepEqual(await sink.ids(), range(0, 40).toSpliced(20, 1));
  assert.equal(await sink.db.value("SELECT kafka_offset::int FROM events_dead_letters"), 20);
});

test("while the registry is down, a message with a new schema waits, and is not a bad one", async (t) => {
  const flaky = await stopAfter(t, startRegistry());
  const sink = await createSink(t, { settings: { ...through(flaky.url), "errors.tolerance": "all" } });
  const first = await registerSchema(flaky.url, "A", ID_RECORD);
  const second = await registerSchema(flaky.url, "A", record({ id: "int" }));
  const running = sink.start();
  await sink.produce([withId(first, 0)]);
  await sink.untilRows(1);
  await flaky.stop();
  await sink.produce([withId(second, 1), withId(first, 2)]);
  await running.waitForLog(/Schema Registry at .* cannot be reached/);
  await flaky.start();
  await until(async () => (await sink.storedOffsets())[0] === 3, "the last offset");
  assert.deepEqual(await sink.ids(), [0, 1, 2]);
});

test("a wrong password stops the sink at its start, and a missing converter names the keys to set", async (t) => {
  const { url } = await stopAfter(t, startRegistry({ login: "ann:right" }));
  const sink = await createSink(t);
  const refused = await sink.run({ ...through(url), "value.converter.basic.auth.user.info": "ann:s3cret" });
  assert.match(refused.output, /refused the credentials/);
  assert.doesNotMatch(refused.output, /s3cret/);
  await sink.produce([withId(7, 1)]);
  const unframed = await sink.run();
  assert.match(
    unframed.output,
    /schema id 7\. Set value.converter to AvroConverter.*value.converter.schema.registry.url/,
  );
  assert.deepEqual([refused.code, unframed.code], [2, 1]);
});
