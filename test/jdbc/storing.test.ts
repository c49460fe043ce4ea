// The rows that JDBC sinks' configs store, where no real sink is at hand to judge.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createDatabase } from "../support/postgres.js";
import type { Sent } from "../support/record-loader.js";
import { order, ORDER } from "./debezium-cases.js";
import { changeEvent, DEBEZIUM, connect, contentOf, envelope, keyOf, struct } from "./messages.js";
import { load, MAKES_TABLES, UPSERTS } from "./loading.js";

test("an upsert leaves alone what the schema lacks, and clears what it has", async (t) => {
  const db = await createDatabase(t);
  await db.query(`CREATE TABLE orders (id int PRIMARY KEY, kept text, cleared text DEFAULT 'x', facts jsonb);
    INSERT INTO orders VALUES (1, 'k', 'c', '1'), (2, 'k', 'c', '2')`);
  const schema = struct({ id: "int32", cleared: "string", facts: "string" });
  const bad = await load(t, db, UPSERTS, [
    [keyOf(1), envelope(schema, { id: 9, facts: "[1]" })],
    [keyOf(2), null],
    [keyOf(3), envelope(struct({ extra: "int32" }), { extra: 1 })],
    [null, envelope(schema, { id: 4 })],
  ]);
  assert.deepEqual((await contentOf(db, "orders")).rows, ["(1,k,,[1])"]);
  assert.match(bad.join("\n"), /no column for the field "extra".*\n.*has no key/);
});

test("a key that is no struct fills the one column that is named for it", async (t) => {
  const db = await createDatabase(t);
  const keys = { ...MAKES_TABLES, ...UPSERTS, "pk.fields": "code", "key.converter": "StringConverter" };
  const value = envelope(struct({ n: "int32" }), { n: 1 });
  assert.deepEqual(
    await load(t, db, keys, [
      ["a", value],
      ["007", value],
      ['{"code":1}', value],
      ["a", null],
    ]),
    [],
  );
  assert.deepEqual(await db.value('SELECT array_agg(code ORDER BY code COLLATE "C") FROM orders'), [
    "007",
    '{"code":1}',
  ]);
});

test("an insert refuses a repeated key, and an update needs no index", async (t) => {
  const db = await createDatabase(t);
  const row = (id: number, n: number): Sent => [keyOf(id), envelope(struct({ n: "int32" }), { n })];
  const bad = await load(t, db, { ...MAKES_TABLES, ...UPSERTS, "insert.mode": "insert" }, [
    row(1, 1),
    row(1, 2),
    row(2, 3),
    row(3, 3),
  ]);
  assert.match(bad.join("\n"), /^[^\n]*duplicate key[^\n]*$/);
  await db.query("ALTER TABLE orders DROP CONSTRAINT orders_pkey");
  await load(t, db, { ...UPSERTS, "insert.mode": "update", "pk.fields": "id" }, [
    row(2, 4),
    row(2, 5),
    [keyOf(3), null],
    row(3, 6),
    row(9, 9),
  ]);
  assert.deepEqual((await contentOf(db, "orders")).rows, ["(1,1)", "(5,2)"]);
});

test("a time zone moves instants as PostgreSQL does, and leaves days alone", async (t) => {
  const db = await createDatabase(t);
  const schema = struct({
    ms: "int64",
    at: connect("int64", "Timestamp"),
    micros: "int64",
    day: connect("int32", "Date"),
    clock: connect("int32", "Time"),
  });
  // Around the hour in which the clocks went forward, and before 1970.
  const instants = [1710054000000 - 1, 1710054000000, -1500, 0];
  const keys = { ...MAKES_TABLES, "db.timezone": "America/New_York", "timestamp.fields.list": "micros" };
  await load(
    t,
    db,
    keys,
    instants.map((ms) => envelope(schema, { ms, at: ms, micros: ms * 1000, day: 1, clock: 0 })),
  );
  const right =
    await db.value(`SELECT count(*)::int FROM orders WHERE at = micros AND day = '1970-01-02' AND clock = '19:00'
    AND at = (timestamptz 'epoch' + ms * interval '1 millisecond') AT TIME ZONE 'America/New_York'`);
  assert.equal(right, instants.length);
});

test("a schema in the config declares every message, and a zone may be an offset", async (t) => {
  const db = await createDatabase(t);
  const schema = JSON.stringify(struct({ at: connect("int64", "Timestamp") }));
  const keys = {
    ...MAKES_TABLES,
    "value.converter": "JsonConverter",
    "value.converter.schema.content": schema,
    "db.timezone": "GMT+5:30",
  };
  assert.deepEqual(await load(t, db, keys, ['{"at":1}']), []);
  assert.deepEqual((await contentOf(db, "orders")).rows, ['("1970-01-01 05:30:00.001")']);
});

test("a table of raw counts carries on, and unwrapped events delete from it", async (t) => {
  const db = await createDatabase(t);
  await db.query(
    "CREATE TABLE orders (id int PRIMARY KEY, item text, placed int); INSERT INTO orders VALUES (1, 'a', 19001)",
  );
  const keys = {
    ...UPSERTS,
    transforms: "unwrap",
    "transforms.unwrap.type": "io.debezium.transforms.ExtractNewRecordState",
  };
  const bad = await load(t, db, keys, [
    [keyOf(2), changeEvent(ORDER, "c", null, order(2))],
    [keyOf(1), changeEvent(ORDER, "d", order(1), null)],
    [keyOf(1), null],
  ]);
  assert.deepEqual([bad, (await contentOf(db, "orders")).rows], [[], ["(2,valve,19002)"]]);
});

test("Debezium's sink deletes by an event's old row, and takes rows and events without schemas", async (t) => {
  const db = await createDatabase(t);
  await db.query("CREATE TABLE orders (id int PRIMARY KEY, item text)");
  const keys = {
    "connector.class": DEBEZIUM,
    "insert.mode": "upsert",
    "delete.enabled": "true",
    "primary.key.mode": "record_value",
    "primary.key.fields": "id",
  };
  const event = (op: string, before: unknown, after: unknown): Sent => [
    "k",
    { op, source: {}, before, after },
  ];
  const bad = await load(t, db, keys, [
    event("d", { id: 9 }, null),
    ["k", { id: 1, item: "flat" }],
    event("c", null, { id: 2, item: "gone" }),
    event("d", { id: 2 }, null),
    ["k", null],
    event("c", null, { id: 3, item: "event" }),
  ]);
  assert.deepEqual([bad, (await contentOf(db, "orders")).rows], [[], ["(1,flat)", "(3,event)"]]);
});
