// What init proposes for each kind of topic, judged by running the file that it wrote.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { registerSchema } from "../../dev/servers/registry.js";
import { createFolder, sharedServer, uniqueName } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, type Message, produce } from "../support/kafka.js";
import { runPenstock } from "../support/penstock.js";
import { createDatabase } from "../support/postgres.js";

const COMPACTED = { "cleanup.policy": "compact" };

async function topicOf(t: TestContext, messages: Message[], options = {}) {
  const topic = await createTopic(t, options);
  await produce(topic, messages);
  return topic;
}

async function initAndRun(t: TestContext, words: string[], env = {}) {
  const db = await createDatabase(t);
  const options = {
    cwd: createFolder(t),
    env: { DATABASE_URL: db.url, CONNECT_BOOTSTRAP_SERVERS: kafkaBrokers(), ...env },
  };
  const made = await runPenstock(t, ["init", ...words, "--create", "--write", "sink.properties"], options);
  assert.equal(made.code, 0, made.output);
  const ran = await runPenstock(t, ["run", "--until-caught-up", "sink.properties"], options);
  assert.equal(ran.code, 0, made.stdout + ran.output);
  return {
    db,
    printed: made.stdout,
    file: readFileSync(join(options.cwd, "sink.properties"), "utf8"),
    rows: async (table: string) =>
      (await db.query(`SELECT t::text FROM ${table} t ORDER BY 1`)).map((row) => row.t),
  };
}

function framed(id: number, body: Buffer) {
  const header = Buffer.alloc(5);
  header.writeUInt32BE(id, 1);
  return Buffer.concat([header, body]);
}

test("dates and times get their types, with a word on lost digits and epoch times", async (t) => {
  const topic = await topicOf(t, [
    `{"day":"2024-02-29","seen":"2024-02-29T01:02:03.123456789","sent_at":1700000000123,"user_id":1700000000,"a":{"b":{"c":1}}}`,
    '{"a":{"b":{"c":2}},"either":"2024-02-29T01:02:03Z"}',
    '{"either":"2024-02-29T01:02:03"}',
    "{}",
  ]);
  const { printed, rows, db } = await initAndRun(t, ["--topic", topic, "--table", "log", "--depth", "1"]);
  assert.match(printed, /day +date,\n +seen +timestamp, -- nanoseconds are rounded to microseconds/);
  assert.match(
    printed,
    /sent_at +bigint, -- epoch ms, such as 2023-11-14.*db\.epoch\.unit\.sent_at=ms\n +user_id +bigint,\n/,
  );
  assert.match(printed, /a +jsonb,\n +either +text, -- the sample mixes timestamp and timestamptz/);
  assert.doesNotMatch(printed, /db\.columns|converter/);
  assert.equal((await rows("log")).length, 3);
  assert.deepEqual(
    await db.query(
      "SELECT day::text, seen::text, a, kafka_partition, kafka_offset FROM log WHERE day IS NOT NULL",
    ),
    [
      {
        day: "2024-02-29",
        seen: "2024-02-29 01:02:03.123457",
        a: { b: { c: 1 } },
        kafka_partition: 0,
        kafka_offset: "0",
      },
    ],
  );
  assert.equal(await db.value("SELECT kafka_offset::int FROM log_dead_letters"), 3);
});

test("an object whose members differ from message to message stays whole, and topics may share a table", async (t) => {
  const prefix = uniqueName("events");
  const event = (i: number) => JSON.stringify({ actor: { id: i }, payload: { [`a${i}`]: 1, [`b${i}`]: 2 } });
  await topicOf(t, [0, 1].map(event), { name: `${prefix}.a` });
  await topicOf(t, [2].map(event), { name: `${prefix}.b` });
  const { db } = await initAndRun(t, ["--topics-regex", `${prefix}\\..*`, "--table", "log"]);
  assert.deepEqual(await db.query("SELECT * FROM log WHERE actor_id = 2"), [
    {
      actor_id: "2",
      payload: { a2: 1, b2: 2 },
      kafka_topic: `${prefix}.b`,
      kafka_partition: 0,
      kafka_offset: "0",
    },
  ]);
});

test("compacted topics get a row for each key, whatever form the key has", async (t) => {
  const prefix = uniqueName("state");
  const history = (key: (id: number) => string) => [
    ...[1, 2, 1].map((id, n) => ({ key: key(id), value: `{"id":${id},"n":${n}}` })),
    { key: key(2), value: null },
  ];
  const keys = {
    same: String,
    other: (id: number) => `k${id}`,
    order: (id: number) => `{"shop":"s","id":${id}}`,
  };
  for (const [name, key] of Object.entries(keys))
    await topicOf(t, history(key), { name: `${prefix}.${name}`, config: COMPACTED });
  const { rows, file } = await initAndRun(t, ["--topics-regex", `${prefix}\\.(.*)`]);
  assert.match(file, /^db\.auto\.create=true\ndb\.auto\.evolve=true$/m);
  assert.deepEqual(await rows("same"), ["(1,2,0,2)"]);
  assert.deepEqual(await rows("other"), ["(k1,1,2,0,2)"]);
  assert.deepEqual(await rows('"order"'), ["(s,1,2,0,2)"]);
});

test("a key that is plain text is read whatever the worker's converters", async (t) => {
  const messages = [1, 2].map((n) => ({ key: "a b", value: `{"userName":"a b","n":${n}}` }));
  const topic = await topicOf(
    t,
    [...messages, { key: "c", value: '{"userName":"c"}' }, { key: "c", value: null }],
    { config: COMPACTED },
  );
  const converters = { CONNECT_KEY_CONVERTER: "JsonConverter", CONNECT_VALUE_CONVERTER: "JsonConverter" };
  const { rows, printed } = await initAndRun(t, ["--topic", topic, "--table", "users"], converters);
  assert.match(printed, /PRIMARY KEY \(user_name\)/);
  assert.deepEqual(await rows("users"), ['("a b",2,0,1)']);
});

test("an envelope's declared types hold through paths, in its key too", async (t) => {
  const struct = (fields: object[]) => ({ type: "struct", optional: true, fields });
  const id = { field: "id", type: "int32" };
  const total = {
    field: "total",
    type: "bytes",
    name: "org.apache.kafka.connect.data.Decimal",
    parameters: { scale: "2" },
  };
  const day = { field: "dueOn", type: "int32", name: "org.apache.kafka.connect.data.Date" };
  const schema = struct([
    id,
    day,
    { field: "price", ...struct([total]) },
    { field: "note", type: "string", optional: true },
  ]);
  const record = (key: number, payload: object | null) => ({
    key: JSON.stringify({ schema: struct([id]), payload: { id: key } }),
    value: JSON.stringify({ schema, payload: payload && { id: key, ...payload } }),
  });
  const row = { dueOn: 19782, price: { total: "BNI=" }, note: null };
  const topic = await topicOf(t, [record(1, row), record(2, row), record(2, null)], { config: COMPACTED });
  const { printed, rows } = await initAndRun(t, ["--topic", topic, "--table", "bills"]);
  assert.match(printed, /id +integer,\n +due_on +date,\n +price_total +numeric,\n +note +text,/);
  assert.deepEqual(await rows("bills"), ["(1,2024-02-29,12.34,,0,0)"]);
});

test("Avro and JSON Schema are read through the registry", async (t) => {
  const url = sharedServer("PENSTOCK_TEST_REGISTRY");
  const fields = [
    { name: "id", type: "int" },
    { name: "day", type: { type: "int", logicalType: "date" } },
  ];
  const avro = await registerSchema(url, uniqueName("S"), { type: "record", name: "R", fields });
  const properties = { id: { type: "integer", "connect.type": "int32" }, day: { type: "string" } };
  const json = await registerSchema(
    url,
    uniqueName("S"),
    { type: "object", properties },
    { schemaType: "JSON" },
  );
  for (const [message, converter] of [
    [framed(avro, Buffer.of(14, 2)), "AvroConverter"],
    [framed(json, Buffer.from('{"id":7,"day":"1970-01-02"}')), "JsonSchemaConverter"],
  ] as const) {
    const words = ["--topic", await topicOf(t, [message]), "--table", "days"];
    const { printed, file, rows } = await initAndRun(t, [...words, "--schema-registry-url", url]);
    assert.match(printed, /id +integer,/);
    assert.ok(file.includes(`value.converter=${converter}\n`), file);
    assert.deepEqual(await rows("days"), ["(7,1970-01-02,0,0)"]);
    if (converter !== "AvroConverter") continue;
    const refused = await runPenstock(t, ["init", ...words, "--bootstrap-server", kafkaBrokers()]);
    assert.deepEqual([refused.code, /Give --schema-registry-url/.test(refused.stderr)], [2, true]);
  }
});

for (const capture of ["with-schemas", "without-schemas"]) {
  test(`Debezium's events ${capture} give a replica with its primary keys`, async (t) => {
    const read = (name: string) =>
      readFileSync(new URL(`../change-events/captured/${name}`, import.meta.url), "utf8");
    const events = read(`${capture}.jsonl`)
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    const types: Record<string, string> = {
      opened: "date",
      seen: "timestamp",
      logo: "bytea",
      days: "date[]",
    };
    const prefix = uniqueName("shop");
    const keys = { accounts: "id", orders: "id", order_lines: "order_id, line_no" };
    for (const table of Object.keys(keys)) {
      const own = events.filter(({ topic }) => topic === `shop.public.${table}`);
      await topicOf(
        t,
        own.map(({ key, value }) => ({ key, value })),
        { name: `${prefix}.public.${table}` },
      );
    }
    const { db, printed } = await initAndRun(t, ["--topics-regex", `${prefix}\\.public\\.(.*)`]);
    assert.equal(printed.includes("have no schemas"), capture === "without-schemas");
    assert.match(printed, capture === "with-schemas" ? /credit +numeric,/ : /credit +text,/);
    for (const [table, key] of Object.entries(keys)) {
      const definition =
        "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = $1::regclass AND contype = 'p'";
      assert.equal(await db.value(definition, [table]), `PRIMARY KEY (${key})`);
      const typed = { accounts: ", opened, seen, logo", orders: ", days" }[table];
      const columns = key + ((capture === "with-schemas" && typed) || "");
      const select = (from: string) => `SELECT ${columns} FROM ${from} ORDER BY ${key}`;
      const source = `jsonb_to_recordset($1::jsonb -> '${table}') AS r (${columns
        .split(", ")
        .map((name) => `${name} ${types[name] ?? "bigint"}`)
        .join()})`;
      const asText = (from: string) => `SELECT t::text FROM (${select(from)}) t`;
      assert.deepEqual(
        await db.query(asText(table)),
        await db.query(asText(source), [read("expected.json")]),
      );
    }
  });
}
