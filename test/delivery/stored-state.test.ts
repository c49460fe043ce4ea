import assert from "node:assert/strict";
import { test } from "node:test";
import { withAdmin } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { createSink, PACKAGE } from "../support/sink.js";

const STATE = `${PACKAGE}."public.events"`;

test("changing the delivery mode, in either direction, neither skips nor repeats", async (t) => {
  const sink = await createSink(t, { partitions: 2 });
  let produced = 0;
  for (const mode of ["guaranteed", "synchronized", "fastest", "synchronized", "guaranteed"]) {
    await sink.produce(numbered(produced, (produced += 10)));
    await sink.load({ "db.delivery": mode });
    assert.deepEqual(await sink.ids(), range(0, produced), mode);
    assert.equal(await sink.db.value("SELECT to_regclass($1) IS NOT NULL", [STATE]), mode === "synchronized");
    // The group's offsets only follow the stored ones, so the next mode must not rely on them.
    if (mode === "synchronized" && produced === 20)
      await withAdmin((admin) => admin.deleteGroups([sink.group]));
  }
});

test("a database restored from an earlier dump reloads exactly what it lacks", async (t) => {
  if (lacks(t, "psql")) return;
  const sink = await createSink(t, { partitions: 2 });
  await sink.produce(numbered(0, 10));
  await sink.load();
  const tables = ["events", STATE];
  const dump = await Promise.all(tables.map((table) => sink.db.psql(["-c", `COPY ${table} TO STDOUT`])));
  await sink.produce(numbered(10, 30));
  await sink.load();

  for (const [i, table] of tables.entries()) {
    await sink.db.psql(["-c", `TRUNCATE ${table}`, "-c", `COPY ${table} FROM STDIN`], dump[i]);
  }
  assert.equal(await sink.count(), 10);
  await sink.load();
  assert.deepEqual(await sink.ids(), range(0, 30));
});

test("a commit is fenced when someone else has moved the stored offset", async (t) => {
  const sink = await createSink(t, { sql: "CREATE TABLE events (id bigint)" });
  await sink.produce(numbered(0, 5));
  const penstock = sink.start();
  await sink.untilRows(5);
  // A rival loads the next five messages, unseen by the running task.
  await sink.db.query(
    `INSERT INTO events SELECT generate_series(5, 9); UPDATE ${STATE} SET kafka_offset = 10`,
  );
  await sink.produce(numbered(5, 12));
  await penstock.waitForLog(/Someone else moved a stored offset first/);
  await sink.untilRows(12);
  assert.deepEqual(await sink.ids(), range(0, 12));
});

test("a rival's rows cause no dead letters on a unique index", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint PRIMARY KEY)",
    settings: { "errors.tolerance": "all" },
  });
  // The duplicate has the task singling out rows already, when the rival's arrive.
  await sink.produce([...numbered(0, 5), '{"id":0}']);
  sink.start();
  await sink.untilRows(5);
  await sink.db.query(
    `INSERT INTO events SELECT generate_series(5, 9); UPDATE ${STATE} SET kafka_offset = 11`,
  );
  await sink.produce(numbered(5, 12));
  await sink.untilRows(12);
  assert.deepEqual(await sink.db.query("SELECT kafka_offset::int FROM events_dead_letters"), [
    { kafka_offset: 5 },
  ]);
});
