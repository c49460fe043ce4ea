import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { range } from "../support/messages.js";
import { lastLog } from "../support/penstock.js";
import { createSink, MODES } from "../support/sink.js";
import { until } from "../support/wait.js";
import { majorVersion } from "../support/postgres.js";

const UPSERT = { "db.write.mode": "upsert", "errors.tolerance": "all" };
const DELETES = { ...UPSERT, "db.delete.enabled": true };
const record = (key: unknown, value: unknown) => ({
  key: JSON.stringify(key),
  value: value === null ? null : JSON.stringify(value),
});

for (const mode of MODES) {
  test(`${mode}: a composite key of uuid and text is kept current, and a bad row changes nothing`, async (t) => {
    const sink = await createSink(t, {
      sql: `CREATE DOMAIN label AS text NOT NULL;
            CREATE TABLE events (owner uuid, "Name" text, size int CHECK (size > 0), label label, seen serial, PRIMARY KEY ("Name", owner))`,
      columns: { owner: "$key/@owner", '"Name"': "$key/@name", size: "/@size", label: "/@label" },
      settings: { ...DELETES, "db.delivery": mode, "db.copy.format": mode === "fastest" ? "binary" : "text" },
    });
    const [a, b, c] = ["a", "it's", "c"].map((name) => ({ owner: randomUUID(), name }));
    await sink.produce([a, b, c].map((key) => record(key, { size: 1, label: "x" })));
    await sink.load();
    await sink.produce([
      record(a, { size: 2, label: "y" }),
      record(a, { size: 0, label: "z" }),
      record(b, null),
      record(c, null),
      record(c, { size: 3, label: "w" }),
    ]);
    await sink.load();

    assert.deepEqual(
      await sink.db.query(
        'SELECT owner, "Name" AS name, size, label, seen = 1 AS first FROM events ORDER BY 2',
      ),
      [
        { ...a, size: 2, label: "y", first: true },
        { ...c, size: 3, label: "w", first: false },
      ],
    );
    const letters = await sink.db.query("SELECT kafka_offset::int, error FROM events_dead_letters");
    assert.equal(letters.length, 1);
    assert.match(
      `${letters[0]!.kafka_offset} ${letters[0]!.error}`,
      /^4 .*relation "events" violates check constraint "events_size_check"/,
    );
  });
}

test("a table of only key columns, named by db.key.columns, takes each key once", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint UNIQUE)",
    settings: { ...UPSERT, "db.key.columns": "ID" },
  });
  await sink.produce([2, 1, 2, 1, 3].map((id) => `{"id":${id}}`));
  await sink.load();
  assert.deepEqual(await sink.ids(), [1, 2, 3]);
});

test("a partitioned table takes upserts and deletes, and an older version does not win", async (t) => {
  if ((await majorVersion()) < 11) return t.skip("Partitioned tables have keys from PostgreSQL 11.");
  const sink = await createSink(t, {
    sql: `CREATE TABLE events (id int PRIMARY KEY, at timestamptz) PARTITION BY RANGE (id);
          CREATE TABLE low PARTITION OF events FOR VALUES FROM (0) TO (10);
          CREATE TABLE high PARTITION OF events FOR VALUES FROM (10) TO (20)`,
    columns: { id: "$key", at: "/@at" },
    settings: { ...DELETES, "db.version.column": "at", "db.epoch.unit": "s" },
  });
  await sink.produce([
    record(1, { at: 5 }),
    record(11, { at: 5 }),
    record(99, { at: 5 }),
    record(1, { at: 4 }),
    record(11, { at: 6 }),
    record(2, { at: 1 }),
    record(2, null),
  ]);
  await sink.load();
  assert.deepEqual(
    await sink.db.query("SELECT id, extract(epoch FROM at)::int AS at FROM events ORDER BY 1"),
    [
      { id: 1, at: 5 },
      { id: 11, at: 6 },
    ],
  );
  assert.equal(await sink.db.value("SELECT kafka_offset::int FROM events_dead_letters"), 2);
});

test("what stands in the way of upserts is a start-up error, with the statement that cures it", async (t) => {
  const sink = await createSink(t, {
    sql: 'CREATE TABLE events (id bigint, "Part" int)',
    columns: { id: "/@id", '"Part"': "/@part" },
    settings: UPSERT,
  });
  const failure = async (changes = {}) => {
    const outcome = await sink.run(changes);
    assert.equal(outcome.code, 2, outcome.output);
    return lastLog(outcome).msg;
  };
  assert.match(await failure(), /no primary key.*db\.key\.columns/);
  const keys = { "db.key.columns": "id,Part" };
  await sink.db.query(/Run: (CREATE UNIQUE INDEX .*)/.exec(await failure(keys))![1]!);
  assert.match(await failure({ ...keys, ...DELETES }), /key column id a path such as \$key/);
  await sink.load(keys);
});

test("two tasks that touch the same keys both finish, with no dead letters", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id int PRIMARY KEY, version int, other int UNIQUE)",
    columns: { id: "/@id", version: "/@version" },
    partitions: 2,
    settings: { ...UPSERT, "tasks.max": 2, "db.version.column": "version" },
  });
  sink.start();
  await sink.untilSharedBy(2);
  // The two partitions list the keys in opposite orders, which is the way to a deadlock.
  const keys = range(0, 3000);
  for (const version of [1, 2, 3]) {
    await sink.produce(
      [keys, keys.toReversed()].flatMap((ids, partition) =>
        ids.map((id) => ({ partition, value: JSON.stringify({ id, version }) })),
      ),
    );
  }
  await until(
    async () => Object.values(await sink.storedOffsets()).join() === "9000,9000",
    "both tasks' ends",
  );
  assert.deepEqual(await sink.db.query("SELECT version, count(*)::int FROM events GROUP BY 1"), [
    { version: 3, count: 3000 },
  ]);
  assert.equal(await sink.db.value("SELECT to_regclass('events_dead_letters')"), null);
});

test("many commits add nothing to the catalogs, and a dropped check stops applying", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id int PRIMARY KEY, size int CONSTRAINT positive CHECK (size > 0))",
    columns: { id: "/@id", size: "/@size" },
    settings: UPSERT,
  });
  /** Any insert or update of a catalog row gives it a new place, even one that is undone later. */
  const catalogRows = () =>
    sink.db.value(
      `SELECT array_agg(ctid::text || relfilenode ORDER BY oid) FROM pg_class WHERE relpersistence = 't'`,
    );
  sink.start();
  let rows = 0;
  const commit = async (...sizes: number[]) => {
    await sink.produce(sizes.map((size) => JSON.stringify({ id: rows, size })));
    await sink.untilRows(++rows);
  };
  await commit(0, 1);
  const before = await catalogRows();
  assert.ok(before, "the staging table outlives a transaction");
  for (let i = 0; i < 15; i++) await commit(i % 2, 1);
  assert.deepEqual(await catalogRows(), before);

  await sink.db.query("ALTER TABLE events DROP CONSTRAINT positive");
  await commit(0);
  assert.equal(await sink.db.value("SELECT count(*)::int FROM events_dead_letters"), 9);
});
