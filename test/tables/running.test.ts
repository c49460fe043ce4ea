import assert from "node:assert/strict";
import { test } from "node:test";
import { numbered } from "../support/messages.js";
import { createSink } from "../support/sink.js";

test("odd names in another schema work for rows, dead letters and state", async (t) => {
  const table = `"My ""s"", $1"."it's; a\\%I Table"`;
  const sink = await createSink(t, {
    sql: `CREATE SCHEMA "My ""s"", $1";
          CREATE TABLE ${table} (n serial, "select" int CHECK ("select" > 0), "userId" int, userid int, "a, ""b""" int, plain int)`,
    columns: { select: "/#0", userId: "/#1", userid: "/#2", '"a, ""b"""': "/#3", PLAIN: "/#4" },
    settings: { "db.schema": 'My "s", $1', "db.table": "it's; a\\%I Table", "errors.tolerance": "all" },
  });
  await sink.produce(["[1,2,3,4,5]", "[0]", '[1,2,3,"x"]']);
  await sink.load();
  await sink.load({ name: `${sink.name}_renamed` });
  const rows = await sink.db.query(`SELECT to_jsonb(t) - 'n' AS row FROM ${table} t`);
  assert.deepEqual(rows, [{ row: { select: 1, userId: 2, userid: 3, 'a, "b"': 4, plain: 5 } }]);
  const letters = `SELECT array_agg(error_column ORDER BY kafka_offset) FROM ${table.slice(0, -1)}_dead_letters"`;
  assert.deepEqual(await sink.db.value(letters), [null, 'a, "b"']);
});

test("two tables whose long names begin alike each get every message", async (t) => {
  const tables = ["a", "b"].map((end) => "x".repeat(62) + end);
  const sink = await createSink(t, { sql: tables.map((name) => `CREATE TABLE ${name} (id int);`).join("") });
  await sink.produce(numbered(0, 3));
  for (const name of tables) {
    await sink.load({ name: `${sink.name}_${name.at(-1)}`, "db.table": name });
    assert.equal(await sink.db.value(`SELECT count(*)::int FROM ${name}`), 3);
  }
});

test("a column whose type changes while the sink runs is encoded for its new type", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id int, v text)",
    columns: { id: "$offset", v: "/@v" },
    settings: { "errors.tolerance": "all" },
  });
  sink.start();
  const changes = [
    ["text", '"a"', "a"],
    ["jsonb", '"12"', '"12"'], // The old encoding would be stored, as another value.
    ["int", "1.0", "1"], // The old encoding would be refused by PostgreSQL.
    ["numeric", "1.5", "1.5"], // The old encoder would reject it.
  ];
  for (const [id, [type, json, stored]] of changes.entries()) {
    await sink.db.query(`ALTER TABLE events ALTER v TYPE ${type} USING NULL`);
    await sink.produce([`{"v":${json}}`]);
    await sink.untilRows(id + 1);
    assert.equal(await sink.db.value("SELECT v::text FROM events WHERE id = $1", [id]), stored);
  }
  assert.equal(await sink.db.value("SELECT to_regclass('events_dead_letters')"), null);
});
