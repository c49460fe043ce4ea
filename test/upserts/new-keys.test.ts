// When rows go straight into the table, and when they must not.
import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { range } from "../support/messages.js";
import { createDatabase, majorVersion } from "../support/postgres.js";
import { connect } from "../support/table.js";
import { PAD, streamOn, watchWays } from "./streaming.js";

const PLAIN = "CREATE TABLE events (id int PRIMARY KEY, pad text)";
const PARTITIONED = `${PLAIN} PARTITION BY RANGE (id); CREATE TABLE part PARTITION OF events FOR VALUES FROM (0) TO (99)`;
const FIRE = "CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'";
const rows = (...ids: (number | null)[]) => ids.map((id) => ({ id, pad: PAD }));
const oneByOne = (ids: number[]) => ids.map((id) => rows(id));

async function open(t: TestContext, sql: string) {
  const database = await createDatabase(t);
  await database.query(sql);
  const db = await connect(t, database.url);
  const ways = watchWays(db);
  const commit = await streamOn(db, {
    "db.write.mode": "upsert",
    "db.columns": "id,pad",
    "db.json.parse": "/@id,/@pad",
    "db.key.columns": "id",
  });
  return { database, ways, commit };
}

const TABLES = [
  {
    has: "a constant default and now()",
    sql: `${PLAIN}; ALTER TABLE events ADD n int DEFAULT 1, ADD at timestamptz DEFAULT now()`,
    isDirect: true,
  },
  {
    has: "a foreign key",
    sql: `${PLAIN}; ALTER TABLE events ADD parent int REFERENCES events`,
    isDirect: true,
  },
  { has: "partitions", sql: PARTITIONED, isDirect: true, since: 11 },
  { has: "a sequence", sql: `${PLAIN}; ALTER TABLE events ADD n serial` },
  { has: "an identity", sql: `${PLAIN}; ALTER TABLE events ADD n int GENERATED ALWAYS AS IDENTITY` },
  { has: "a key that may be NULL", sql: "CREATE TABLE events (id int UNIQUE, pad text)" },
  { has: "a rule", sql: `${PLAIN}; CREATE RULE tell AS ON DELETE TO events DO ALSO NOTIFY gone` },
  {
    has: "a statement trigger",
    sql: `${PLAIN}; ${FIRE}; CREATE TRIGGER fire BEFORE UPDATE ON events EXECUTE PROCEDURE fire()`,
  },
  {
    has: "a trigger on a partition",
    sql: `${PARTITIONED}; ${FIRE}; CREATE TRIGGER fire AFTER INSERT ON part FOR EACH ROW EXECUTE PROCEDURE fire()`,
    since: 11,
  },
];

for (const { has, sql, isDirect = false, since = 10 } of TABLES) {
  test(`new keys are ${isDirect ? "copied straight" : "merged"} into a table with ${has}`, async (t) => {
    if ((await majorVersion()) < since) return t.skip("Partitioned tables have keys from PostgreSQL 11.");
    const { database, ways, commit } = await open(t, sql);
    assert.ok(await commit(rows(1), rows(2)));
    assert.deepEqual(ways, ["indexed", isDirect ? "direct" : "indexed"]);
    assert.ok(await commit(rows(3, 1)));
    assert.equal(await commit(rows(4), rows(null)), false);
    assert.deepEqual(await database.value("SELECT array_agg(id ORDER BY id) FROM events"), [1, 2, 3]);
  });
}

test("a stream of updates is never tried, so it leaves no error in the server's log", async (t) => {
  const { ways, commit } = await open(t, `${PLAIN}; INSERT INTO events SELECT generate_series(1, 5)`);
  assert.ok(await commit(...oneByOne(range(1, 6)), rows(6, 6), rows(7, 1)));
  assert.deepEqual(new Set(ways), new Set(["indexed"]));
});

test("after a conflict, many batches are merged before the next is tried", async (t) => {
  const { ways, commit } = await open(t, PLAIN);
  assert.ok(await commit(...oneByOne([1, 1, 2, 2, 3, 3])));
  assert.deepEqual(ways.splice(0), ["indexed", "direct", "rolled back", ...Array(5).fill("indexed")]);
  assert.ok(await commit(rows(...range(10, 450)), rows(450), rows(451)));
  assert.equal(ways.at(-1), "direct");
});

test("a transaction has fewer subtransactions than PostgreSQL caches", async (t) => {
  const { ways, commit } = await open(t, PLAIN);
  assert.ok(await commit(...oneByOne(range(0, 70))));
  assert.ok(ways.filter((way) => way === "direct").length < 64);
  assert.ok(await commit(rows(70)));
  assert.equal(ways.at(-1), "direct");
});
