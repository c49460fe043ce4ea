import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import pg from "pg";
import { registerSchema } from "../../dev/servers/registry.js";
import { cleanUp, sharedServer, uniqueName } from "../support/fixtures.js";
import { createTopic, type Message, produce } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import type { Settings } from "../support/penstock.js";
import { createRole } from "../support/postgres.js";
import { BY_NAME, columnsOf, rowsOf } from "../support/record-loader.js";
import { createSink, PACKAGE } from "../support/sink.js";
import { until } from "../support/wait.js";

const AUTO = { "db.auto.create": true, "db.auto.evolve": true };

/** A sink that loads each topic `<prefix>.NAME` into the table NAME. */
async function createShop(t: TestContext, sql: string, settings: Settings = {}) {
  const prefix = uniqueName("shop");
  const pattern = { topics: undefined, "topics.regex": `${prefix}\\.(.*)`, "db.table": "${1}" };
  const sink = await createSink(t, { sql, settings: { ...BY_NAME, ...pattern, ...settings } });
  return {
    ...sink,
    prefix,
    async topicOf(name: string, messages: Message[], partitions = 1) {
      const topic = await createTopic(t, { name: `${prefix}.${name}`, partitions });
      await produce(topic, messages);
      return topic;
    },
    countOf: (table: string) => sink.db.value<number>(`SELECT count(*)::int FROM ${table}`).catch(() => -1),
  };
}

test("one short connector file loads plain JSON and envelopes into a table for each topic", async (t) => {
  const shop = await createShop(t, "", { ...AUTO, "errors.tolerance": "all" });
  const long = "x".repeat(70);
  const fields = [
    {
      field: "total",
      type: "bytes",
      name: "org.apache.kafka.connect.data.Decimal",
      parameters: { scale: "2" },
    },
  ];
  const orders = await shop.topicOf("Order-Lines", [
    '{"id":1}',
    "{",
    '{"id":2,"sku":"a"}',
    '{"id":"x","more":1}',
  ]);
  await shop.topicOf("paid", [
    JSON.stringify({ schema: { type: "struct", fields }, payload: { total: "B88=" } }),
  ]);
  await shop.topicOf(`${long}1`, numbered(0, 2));
  await shop.topicOf(`${long}2`, numbered(0, 3));

  const check = await shop.command(["check"]);
  assert.equal(check.code, 0, check.output);
  assert.match(check.stdout, /will run: CREATE TABLE "public"."paid" \("total" numeric\);/);
  assert.equal(await columnsOf(shop.db, "paid"), null);

  await shop.load();
  assert.deepEqual(await rowsOf(shop.db, "order_lines"), [
    { id: 1, sku: null },
    { id: 2, sku: "a" },
  ]);
  assert.deepEqual(await rowsOf(shop.db, "paid"), [{ total: 19.99 }]);
  const cut = await shop.db.value<string[]>(
    "SELECT array_agg(tablename::text) FROM pg_tables WHERE tablename LIKE 'xxx%'",
  );
  assert.deepEqual((await Promise.all(cut.map(shop.countOf))).sort(), [2, 3]);
  assert.equal(
    await shop.db.value(`SELECT kafkaOffset::int FROM ${PACKAGE}.state('public', 'order_lines')`),
    4,
  );

  assert.match(
    (await shop.command(["dead-letters", "list"])).stdout,
    /^2 dead letters for public.order_lines\.$/m,
  );
  await shop.db.query("ALTER TABLE order_lines ALTER id TYPE text");
  assert.match(
    (await shop.command(["dead-letters", "replay"])).stdout,
    /Loaded 1 message into public.order_lines/,
  );
  assert.deepEqual(await columnsOf(shop.db, "order_lines"), ["id text", "sku text", "more numeric"]);

  await shop.command(["offsets", "reset", "--to", "earliest", "--topic", orders]);
  const offsets: { table: string; lag: number }[] = JSON.parse(
    (await shop.command(["offsets", "show", "--json"])).stdout,
  );
  assert.deepEqual(
    offsets.filter(({ lag }) => lag > 0).map(({ table, lag }) => [table, lag]),
    [["public.order_lines", 4]],
  );
});

test("the same file loads Avro, with the worker's converter, and follows a new version of the schema", async (t) => {
  const url = sharedServer("PENSTOCK_TEST_REGISTRY");
  const shop = await createShop(t, "", AUTO);
  const day = { name: "day", type: ["null", { type: "int", "connect.name": "io.debezium.time.Date" }] };
  const framed = async (fields: object[], ...body: number[]) => {
    const id = await registerSchema(url, `${shop.prefix}.a-value`, { type: "record", name: "A", fields });
    return Buffer.of(0, 0, 0, id >> 8, id & 0xff, ...body);
  };
  const id = { name: "id", type: "long" };
  await shop.topicOf("a", [
    await framed([id], 2),
    await framed([id, day], 4, 0),
    await framed([id, day], 6, 2, 2),
  ]);
  await shop.load(
    {},
    { env: { CONNECT_VALUE_CONVERTER: "AvroConverter", CONNECT_VALUE_CONVERTER_SCHEMA_REGISTRY_URL: url } },
  );
  assert.deepEqual(await columnsOf(shop.db, "a"), ["id bigint", "day date"]);
  assert.deepEqual(
    (await rowsOf(shop.db, "a")).map(({ day }) => day),
    [null, null, "1970-01-02"],
  );
});

test("a topic whose table is missing waits, while the others go on", async (t) => {
  const shop = await createShop(t, "CREATE TABLE here (id int)");
  const here = await shop.topicOf("here", numbered(0, 3));
  await shop.topicOf("later", numbered(0, 5));
  const once = await shop.run();
  assert.notEqual(once.code, 0);
  assert.match(once.output, /Not reading \S+\.later for now\. The table public\.later does not exist/);
  assert.doesNotMatch(once.output, /offsets lag/);

  const sink = shop.start();
  await sink.waitForLog(/Not reading \S+\.later for now/);
  await produce(here, numbered(3, 4));
  await until(async () => (await shop.countOf("here")) === 4, "the other topic's rows");
  await shop.db.query("CREATE TABLE later (id int)");
  await until(async () => (await shop.countOf("later")) === 5, "the rows that waited");
  assert.equal(await shop.countOf("here"), 4);
});

test("tasks that meet the same new table and fields at once agree", async (t) => {
  const shop = await createShop(t, "", { ...AUTO, "tasks.max": 3 });
  const topic = await shop.topicOf("wide", [], 3);
  const sink = shop.start();
  await shop.untilSharedBy(3);
  const values = range(0, 8).map((i) => JSON.stringify({ id: i, [`f${i}`]: i }));
  await produce(
    topic,
    range(0, 3).flatMap((partition) => values.map((value) => ({ partition, value }))),
  );
  await until(async () => (await shop.countOf("wide")) >= 24, "all rows");
  await sink.terminate();
  assert.equal((await columnsOf(shop.db, "wide"))!.length, 9);
  const sums = range(0, 8).map((i) => `count(f${i})::int`);
  assert.deepEqual(await shop.db.value(`SELECT ARRAY[count(*)::int, ${sums.join()}] FROM wide`), [
    24,
    ...sums.map(() => 3),
  ]);
});

test("a change that waits for a lock gives way to readers, and holds up no other table", async (t) => {
  const shop = await createShop(t, "CREATE TABLE busy (id int); CREATE TABLE free (id int)", AUTO);
  const reader = new pg.Client(shop.db.url);
  await reader.connect();
  cleanUp(t, () => reader.end());
  await reader.query("BEGIN; SELECT FROM busy");
  await shop.topicOf("busy", ['{"id":1}', '{"id":2,"new":1}']);
  const free = await shop.topicOf("free", []);
  const sink = shop.start();
  await sink.waitForLog(/Cannot add columns to public.busy while other sessions are using it/);
  await produce(free, numbered(0, 2));
  await until(async () => (await shop.countOf("free")) === 2, "the other table's rows");
  assert.equal(await shop.countOf("busy"), 1);
  await reader.query("COMMIT");
  await until(async () => (await shop.countOf("busy")) === 2, "the row with the new field");
});

test("a role that may not alter the table gets the statement for an administrator", async (t) => {
  const role = await createRole(t);
  const sql = `CREATE TABLE events (id int); GRANT INSERT ON events TO ${role.name}`;
  const sink = await createSink(t, { sql, settings: { ...BY_NAME, ...AUTO, "db.delivery": "guaranteed" } });
  await sink.produce(['{"id":1}', '{"id":2,"a b":true}']);
  const asRole = { "db.url": role.urlOf(sink.db) };
  const { code, output } = await sink.run(asRole);
  assert.notEqual(code, 0);
  const statement = /administrator to run: (ALTER.*?;)/.exec(output.replaceAll('\\"', '"'))![1]!;
  await sink.db.query(statement);
  await sink.load(asRole);
  assert.deepEqual(await rowsOf(sink.db), [
    { id: 1, "a b": null },
    { id: 2, "a b": true },
  ]);
});

test("a renamed field is warned of once and counted, and so is a message that matches nothing", async (t) => {
  const sink = await createSink(t, { settings: BY_NAME });
  await sink.produce(['{"id":1}', '{"ident":2}', '{"ident":3}', '{"id":4}']);
  const { stdout } = await sink.load();
  assert.equal(stdout.match(/has no column for the field \\"ident\\"/g)?.length, 1);
  assert.match(stdout, /No path matched in some messages for public.events, such as \S+ at offset 1/);
  assert.match(stdout, /"unmatched":2,"unknownFields":2/);
});

test("a field's values wait while its column's grant is revoked", async (t) => {
  const role = await createRole(t);
  const grant = `GRANT INSERT (id, extra) ON events TO ${role.name}`;
  const sql = `CREATE TABLE events (id int, extra text); ${grant}`;
  const sink = await createSink(t, { sql, settings: { ...BY_NAME, "db.delivery": "guaranteed" } });
  await sink.produce(['{"id":1,"extra":"a"}']);
  const running = sink.start({ "db.url": role.urlOf(sink.db) });
  await until(async () => (await rowsOf(sink.db)).length === 1, "the first row");
  await sink.db.query(`REVOKE INSERT (extra) ON events FROM ${role.name}`);
  await sink.produce(['{"id":2,"extra":"b"}']);
  await running.waitForLog(/may not insert into extra/);
  await sink.db.query(grant);
  await until(async () => (await rowsOf(sink.db)).length === 2, "the second row");
  assert.deepEqual((await rowsOf(sink.db))[1], { id: 2, extra: "b" });
});

test("a topic named like another's dead-letter table is refused, before and after that table is made", async (t) => {
  const shop = await createShop(t, "", { ...AUTO, "errors.tolerance": "all" });
  await shop.topicOf("x", ["bad", '{"id":1}']);
  await shop.topicOf("x_dead_letters", ['{"id":5}']);
  for (const { code, output } of [await shop.run(), await shop.run()]) {
    assert.notEqual(code, 0);
    assert.match(output, /public\.x_dead_letters: that name is for dead letters/);
  }
  assert.deepEqual([await shop.countOf("x"), await shop.countOf("x_dead_letters")], [1, 1]);
});

test("a replay keeps a letter whose value a later upsert left to its column's default", async (t) => {
  const sql = "CREATE TABLE a (id int PRIMARY KEY, v int, note text DEFAULT 'none')";
  const shop = await createShop(t, sql, { "db.write.mode": "upsert", "errors.tolerance": "all" });
  await shop.topicOf("a", ['{"id":1,"v":"bad","note":"wanted"}', '{"id":1,"v":1}']);
  await shop.load();
  assert.match((await shop.command(["dead-letters", "replay"])).stdout, /of the same key, and kept: 1\./);
  assert.equal(await shop.countOf("a_dead_letters"), 1);
});
