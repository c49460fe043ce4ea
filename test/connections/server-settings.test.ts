// A database whose defaults are as far from the usual ones as PostgreSQL allows.
import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { startPgBouncer } from "../../dev/servers/pgbouncer.js";
import { stopAfter } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { createDatabase, type Database } from "../support/postgres.js";
import { BY_NAME, openRecordLoader, rowsOf } from "../support/record-loader.js";
import { createSink } from "../support/sink.js";
import { connect } from "../support/table.js";

const HOSTILE = {
  DateStyle: "SQL, DMY",
  IntervalStyle: "sql_standard",
  TimeZone: "Asia/Kolkata",
  timezone_abbreviations: "Australia",
  extra_float_digits: "-15",
  bytea_output: "escape",
  standard_conforming_strings: "off",
  backslash_quote: "off",
  array_nulls: "off",
  transform_null_equals: "on",
  xmloption: "document",
  client_encoding: "LATIN1",
  search_path: "nowhere",
  quote_all_identifiers: "on",
  default_transaction_isolation: "serializable",
  default_transaction_deferrable: "on",
  client_min_messages: "debug1",
  row_security: "off",
};

/** For new sessions. The test's own, which is open by then, keeps the usual settings. */
async function turnHostile(db: Database): Promise<void> {
  for (const [name, value] of Object.entries(HOSTILE))
    await db.query(`ALTER DATABASE ${db.name} SET ${name} = '${value}'`);
}

const TABLE = String.raw`CREATE TABLE events (
  id int PRIMARY KEY CHECK (id > 0), at timestamptz DEFAULT '2026-02-01 10:00Z', day date DEFAULT '2026-02-01',
  span interval DEFAULT '-1 day +2 hours', ratio float8 DEFAULT '0.123456789'::float8, price money, tags text[] DEFAULT '{a,NULL}',
  note text DEFAULT 'a\b''c' CHECK (note <> 'x\y'), raw bytea DEFAULT '\x5c00ff', page xml)`;
const FULL = {
  id: 1,
  at: "2026-01-02T03:04:05.678Z",
  day: "2026-01-02",
  span: "P-1DT2H",
  ratio: 1.23456789,
  price: 12.34,
  tags: ["é", null, "NULL"],
  note: "€\\'",
  raw: "\\x005c",
  page: "a <b/> fragment",
};

test("rows are the same under hostile settings, appended or merged", async (t) => {
  const [usual, hostile] = await Promise.all([createDatabase(t), createDatabase(t)]);
  for (const db of [usual, hostile]) await db.query(TABLE);
  await turnHostile(hostile);
  for (const mode of ["append", "upsert", "patch"]) {
    const outcomes = [];
    for (const db of [usual, hostile]) {
      await db.query("TRUNCATE events");
      const commit = await openRecordLoader(t, db, { ...BY_NAME, "db.write.mode": mode });
      const fates = await commit([FULL, { id: 2 }, { id: 3, note: "x\\y" }, { id: 3 }]);
      outcomes.push({ kinds: fates.map((fate) => fate?.kind), rows: await rowsOf(db) });
    }
    assert.equal(outcomes[0]!.rows.length, 3);
    assert.deepEqual(outcomes[1], outcomes[0], mode);
  }
});

test("text that leaves its zone or its order of day and month open is read as the database reads it", async (t) => {
  const db = await createDatabase(t);
  await db.query(TABLE);
  await turnHostile(db);
  await (
    await openRecordLoader(t, db, BY_NAME)
  )([{ id: 1, at: "2026-01-02 05:30:00", day: "01/02/2026" }]);
  assert.equal(await db.value("SELECT at = '2026-01-02 00:00Z' AND day = '2026-02-01' FROM events"), true);
});

async function runCommands(t: TestContext, isPooled: boolean): Promise<void> {
  const sink = await createSink(t, { sql: TABLE, settings: { ...BY_NAME, "errors.tolerance": "all" } });
  await turnHostile(sink.db);
  const { url } = isPooled ? await stopAfter(t, startPgBouncer(sink.db.url, 2)) : sink.db;

  const connection = await connect(t, url);
  const read = "SELECT 1234567::float8 AS count, timestamptz '2026-02-01Z' AS at, quote_ident('a') AS name";
  const expected = [{ count: 1234567, at: new Date("2026-02-01Z"), name: "a" }];
  assert.deepEqual(await connection.query(read), expected);
  assert.deepEqual(await connection.query(`${read} WHERE $1`, [true]), expected);
  await assert.rejects(connection.query("SELECT $1::int", ["x"]), /invalid input syntax/);

  async function command(...words: string[]): Promise<string> {
    const { code, output, stdout } = await sink.command(words, { "db.url": url });
    assert.equal(code, 0, output);
    return stdout;
  }
  const bad = JSON.stringify({ id: -1, note: "é\\" });
  await sink.produce([JSON.stringify(FULL), { value: bad, timestamp: 1767225600123 }]);
  assert.match(await command("check"), /2026-01-02/);
  await sink.load({ "db.url": url });
  const { value, offset, timestampMs, failedAt } = JSON.parse(
    await command("dead-letters", "list", "--json"),
  );
  assert.deepEqual([value, offset, timestampMs], [bad, 1, 1767225600123]);
  assert.equal(
    failedAt,
    (await sink.db.value<Date>("SELECT failed_at FROM events_dead_letters")).toISOString(),
  );
  await sink.db.query("ALTER TABLE events DROP CONSTRAINT events_id_check");
  await command("dead-letters", "replay");
  await command("offsets", "show");
  assert.deepEqual([await sink.ids(), await sink.storedOffsets()], [[-1, 1], { 0: 2 }]);
}

test("the commands work under hostile settings", (t) => runCommands(t, false));

test("the commands work under hostile settings behind PgBouncer", async (t) => {
  if (!lacks(t, "pgbouncer")) await runCommands(t, true);
});
