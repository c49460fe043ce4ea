import assert from "node:assert/strict";
import { test } from "node:test";
import { createDatabase, createRole, majorVersion } from "../support/postgres.js";
import { connect, openTable } from "../support/table.js";

const ONE_COLUMN = { "db.columns": "id", "db.json.parse": "/@id" };
const FILL = `CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN NEW.twice := 2 * NEW.id; RETURN CASE WHEN NEW.id > 0 THEN NEW END; END $$;`;

test("tables of each kind take rows", async (t) => {
  const db = await createDatabase(t);
  const connection = await connect(t, db.url);
  const version = await majorVersion();
  await db.query(FILL);

  async function loaded(table: string, ids: number[]) {
    const copy = await openTable(connection, db.url, { ...ONE_COLUMN, "db.table": table });
    for (const id of ids) await copy(`{"id":${id}}`);
    return db.value(`SELECT array_agg(t::text ORDER BY id) FROM ${table} t`);
  }

  await t.test("unlisted serial, identity and default columns fill themselves", async () => {
    await db.query(`CREATE DOMAIN seven AS int DEFAULT 7; CREATE TABLE filled (
      gone int, a serial, b int GENERATED ALWAYS AS IDENTITY, c text NOT NULL DEFAULT 'x', d seven NOT NULL, id int);
      ALTER TABLE filled DROP gone`);
    assert.deepEqual(await loaded("filled", [8, 9]), ["(1,1,x,7,8)", "(2,2,x,7,9)"]);
  });

  await t.test("a listed identity column takes the message's value", async () => {
    await db.query("CREATE TABLE given (id int GENERATED ALWAYS AS IDENTITY)");
    assert.deepEqual(await loaded("given", [8]), ["(8)"]);
  });

  const skip = version < 12 && "needs PostgreSQL 12";
  await t.test("a generated column is computed, and may not be listed", { skip }, async () => {
    await db.query("CREATE TABLE computed (id int, twice int NOT NULL GENERATED ALWAYS AS (2 * id) STORED)");
    assert.deepEqual(await loaded("computed", [8]), ["(8,16)"]);
    const listed = { ...ONE_COLUMN, "db.table": "computed", "db.columns": "twice" };
    await assert.rejects(openTable(connection, db.url, listed), /twice is generated/);
  });

  await t.test("a trigger may fill a required column, or drop a row", async () => {
    await db.query(`CREATE TABLE watched (id int, twice int NOT NULL);
      CREATE TRIGGER fill BEFORE INSERT ON watched FOR EACH ROW EXECUTE PROCEDURE fill()`);
    assert.deepEqual(await loaded("watched", [8, -1]), ["(8,16)"]);
  });

  await t.test("rows reach nested partitions and their triggers, or are refused", async () => {
    await db.query(`CREATE TABLE split (id int, twice int NOT NULL) PARTITION BY RANGE (id);
      CREATE TABLE middle PARTITION OF split FOR VALUES FROM (0) TO (20) PARTITION BY RANGE (id);
      CREATE TABLE leaf PARTITION OF middle FOR VALUES FROM (0) TO (10);
      CREATE TRIGGER fill BEFORE INSERT ON leaf FOR EACH ROW EXECUTE PROCEDURE fill()`);
    assert.deepEqual(await loaded("split", [8]), ["(8,16)"]);
    await assert.rejects(loaded("split", [15]), /refused the row: no partition/);
  });

  await t.test("a view takes rows through its trigger", async () => {
    await db.query(`CREATE TABLE behind (id int); CREATE VIEW front AS SELECT id FROM behind;
      CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO behind VALUES (NEW.id); RETURN NEW; END';
      CREATE TRIGGER pass INSTEAD OF INSERT ON front FOR EACH ROW EXECUTE PROCEDURE pass()`);
    assert.deepEqual(await loaded("front", [8]), ["(8)"]);
  });

  await t.test("a name matches as typed, else in lower case, and quotes force it", async () => {
    await db.query(`CREATE TABLE "Both" (id int); CREATE TABLE "both" (id int); CREATE TABLE ÉTÉ (id int)`);
    const copyInto = async (table: string, id: number) =>
      (await openTable(connection, db.url, { ...ONE_COLUMN, "db.table": table }))(`{"id":${id}}`);
    await copyInto("Both", 1);
    await copyInto("BOTH", 2);
    await copyInto("ÉTÉ", 3);
    const all = `SELECT ARRAY[(TABLE "Both"), (TABLE "both"), (TABLE "ÉtÉ")]`;
    assert.deepEqual(await db.value(all), [1, 2, 3]);
    await assert.rejects(copyInto('"BOTH"', 4), /does not exist/);
  });
});

test("a table that would refuse every row is a mistake at the start, and each remedy works", async (t) => {
  const role = await createRole(t);
  const db = await createDatabase(t);
  const url = role.urlOf(db);
  const connection = await connect(t, url);
  await db.query(`${FILL} CREATE SCHEMA shop; CREATE TABLE shop.orders (n serial, id int);
    ALTER TABLE shop.orders ENABLE ROW LEVEL SECURITY;
    CREATE TABLE unfilled (id int, twice int NOT NULL);
    CREATE TRIGGER too_late AFTER INSERT ON unfilled FOR EACH ROW EXECUTE PROCEDURE fill();
    CREATE VIEW front AS SELECT id FROM unfilled;
    GRANT INSERT ON unfilled, front TO ${role.name}`);
  const open = (settings: object) => openTable(connection, url, { ...ONE_COLUMN, ...settings });

  const mistakes = [
    [{ "db.table": "unfilled" }, /Nothing fills twice/],
    [{ "db.table": "front" }, /INSTEAD OF INSERT/],
    [{ "db.table": "unfilled", "db.columns": "id,ID", "db.json.parse": "/,/" }, /ID is in db\.columns twice/],
    [{ "db.table": "shop.orders" }, /set db\.schema=shop and db\.table=orders/],
  ] as const;
  for (const [settings, message] of mistakes)
    await assert.rejects(open(settings), { kind: "mistake", message });

  const orders = { "db.schema": "shop", "db.table": "orders" };
  for (const expected of [/USAGE ON SCHEMA/, /USAGE ON SEQUENCE.*GRANT INSERT.*BYPASSRLS/]) {
    const message = await open(orders).then(() => "It was accepted.", String);
    assert.match(message, expected);
    for (const [, remedy] of message.matchAll(/Run: (.*?;)/g)) await db.query(remedy!);
  }
  await (
    await open(orders)
  )('{"id":8}');
  assert.deepEqual(await db.query("TABLE shop.orders"), [{ n: 1, id: 8 }]);
});
