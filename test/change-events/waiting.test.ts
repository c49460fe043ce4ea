// A table that cannot take rows waits, and the others go on.
import assert from "node:assert/strict";
import { test } from "node:test";
import { produce } from "../support/kafka.js";
import { rowsOf } from "../support/record-loader.js";
import { until } from "../support/wait.js";
import { change, createReplica, insert, toMessage, TRUNCATE } from "./events.js";

const OTHER = "CREATE TABLE events (id int PRIMARY KEY)";

test("after the source's key changes, its table takes all of the old key's events, and waits for the new key", async (t) => {
  const replica = await createReplica(t, `${OTHER}; CREATE TABLE stock (id int PRIMARY KEY)`, {
    "db.auto.evolve": true,
    "errors.tolerance": "all",
  });
  const { db } = replica;
  const other = await replica.topicOf("events", []);
  const [north, south] = ["north", "south"].map((site) => ({ id: 1, site }));
  const stock = await replica.topicOf(
    "stock",
    [insert({ id: 1 }), change("d", north!, null, north), change("c", south!, south!)],
    2,
  );
  const sink = replica.start();
  await sink.waitForLog(
    /Not reading \S+stock\/0 for now.*give the old rows.*drop the primary key.*ADD PRIMARY KEY/,
  );
  await produce(other, [toMessage(insert({ id: 1 }))]);
  await produce(stock, [toMessage(insert({ id: 2 }), 1)]);
  await replica.untilRows(1);
  await until(async () => (await rowsOf(db, "stock")).length === 2, "the other partition's row");
  assert.deepEqual(await rowsOf(db, "stock"), [
    { id: 1, site: null },
    { id: 2, site: null },
  ]);
  const check = await replica.command(["check"]);
  assert.notEqual(check.code, 0);
  assert.match(check.output, /ALTER TABLE public.stock ADD PRIMARY KEY \("id", "site"\);/);

  await db.query(`UPDATE stock SET site = 'north';
    ALTER TABLE stock DROP CONSTRAINT stock_pkey, ADD PRIMARY KEY (id, site)`);
  await until(async () => (await rowsOf(db, "stock"))[0]!.site === "south", "the new key's events");
  assert.deepEqual(await rowsOf(db, "stock"), [south, { id: 2, site: "north" }]);

  // A key that is changed ahead of its first event needs no wait.
  await db.query(
    "DELETE FROM stock WHERE id = 2; ALTER TABLE stock DROP CONSTRAINT stock_pkey, ADD PRIMARY KEY (site)",
  );
  await produce(stock, [toMessage(change("u", { site: "south" }, { id: 3, site: "south" }))]);
  await until(async () => (await rowsOf(db, "stock"))[0]!.id === 3, "the third key's event");
  assert.equal(await db.value("SELECT to_regclass('stock_dead_letters')"), null);
});

for (const action of ["NO ACTION", "CASCADE"]) {
  test(`a truncate waits for the rows that refer to its table ON DELETE ${action}`, async (t) => {
    const replica = await createReplica(
      t,
      `${OTHER}; CREATE TABLE orders (id int PRIMARY KEY, event int REFERENCES events ON DELETE ${action});
       INSERT INTO events VALUES (1); INSERT INTO orders VALUES (1, 1)`,
      { "db.truncate.enabled": true },
    );
    await replica.topicOf("events", [insert({ id: 2 }), TRUNCATE, insert({ id: 3 })]);
    const orders = await replica.topicOf("orders", [insert({ id: 2, event: null })]);
    const { code, output } = await replica.run();
    assert.notEqual(code, 0);
    assert.match(
      output,
      /Not reading \S+events for now.*rows of public.orders refer.*db.replication.role=replica/,
    );
    assert.deepEqual([await replica.ids(), (await rowsOf(replica.db, "orders")).length], [[1, 2], 2]);

    await produce(orders, [toMessage(TRUNCATE)]);
    await replica.load();
    assert.deepEqual([await replica.ids(), await rowsOf(replica.db, "orders")], [[3], []]);
  });
}

test("trouble in the middle of a COPY holds up only its table, which then gets each row once", async (t) => {
  const replica = await createReplica(
    t,
    `CREATE TABLE events (id int); CREATE TABLE counted (id int, n serial); CREATE TABLE audited (id int);
     SELECT setval('counted_n_seq', 2147483646);
     CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO audit VALUES (NEW.id); RETURN NEW; END';
     CREATE TRIGGER audit BEFORE INSERT ON audited FOR EACH ROW EXECUTE PROCEDURE audit()`,
    { "db.envelope": "auto" },
  );
  const { db } = replica;
  const events = [1, 2, 3].map((id) => insert({ id }));
  for (const table of ["counted", "events", "audited"]) await replica.topicOf(table, events);
  const sink = replica.start();
  await sink.waitForLog(/Not reading \S+counted for now.*ALTER SEQUENCE/);
  await sink.waitForLog(/Not reading \S+audited for now.*audit\S+ does not exist/);
  await replica.untilRows(3);
  await db.query(
    "ALTER TABLE counted ALTER n TYPE bigint; ALTER SEQUENCE counted_n_seq AS bigint; CREATE TABLE audit (id int)",
  );
  for (const table of ["counted", "audited", "events"]) {
    const ids = async () => (await rowsOf(db, table)).map(({ id }) => id);
    await until(async () => (await ids()).length >= 3, `the rows of ${table}`);
    assert.deepEqual(await ids(), [1, 2, 3]);
  }
});
