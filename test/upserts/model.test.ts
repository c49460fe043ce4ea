import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import * as events from "../change-events/events.js";
import { createDatabase } from "../support/postgres.js";
import { recordLoaderOn, rowsOf, type Sent } from "../support/record-loader.js";
import { connect } from "../support/table.js";
import { trials } from "../support/trials.js";
import { PAD, streamOn, watchWays } from "./streaming.js";

interface Put {
  n: number;
  size: number | string | null;
  version: number | null;
  tag: number | null;
}
/** A null value is a tombstone. */
type Message = { id: number | null; value: Put | null };
type Row = Put & { id: number; note: string };
type Rules = { mode: string; versioned: boolean; deletes: boolean; uniqueTags: boolean };

/** Applies messages one by one, and returns the places of the bad ones. */
function model(rows: Map<number, Row>, messages: Message[], rules: Rules): number[] {
  return messages.flatMap(({ id, value }, place) => {
    if (!value && !rules.deletes) return [];
    if (id === null) return [place];
    if (!value) {
      rows.delete(id);
      return [];
    }
    if (typeof value.size !== "number" || value.size <= 0) return [place];
    const stored = rows.get(id);
    if (stored && rules.mode === "ignore") return [];
    if (stored && rules.versioned && (value.version ?? -1) < (stored.version ?? -1)) return [];
    const clashes = [...rows.values()].some(
      (row) => row.id !== id && row.tag !== null && row.tag === value.tag,
    );
    if (rules.uniqueTags && clashes) return [place];
    rows.set(id, { id, ...value, note: stored?.note ?? "new" });
    return [];
  });
}

const mostly = <A, B>(usual: fc.Arbitrary<A>, rare: fc.Arbitrary<B>, weight: number) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const put = fc.record({
  n: fc.nat(),
  size: mostly(fc.constant(1), fc.constantFrom(0, "big", null), 8),
  version: mostly(fc.nat(3), fc.constant(null), 5),
  tag: fc.option(fc.nat(5), { freq: 2 }),
});
const message = fc.record({
  id: mostly(fc.nat(4), fc.constant(null), 30),
  value: mostly(put, fc.constant(null), 4),
});
/** Transactions, each of several batches. */
const history = fc.array(fc.array(fc.array(message, { maxLength: 15 }), { minLength: 1, maxLength: 2 }), {
  minLength: 1,
  maxLength: 2,
});

const good = (n: number) => ({ id: 0, value: { n, size: 1, version: 1, tag: null } });
const bad = { id: 0, value: { ...good(9).value, size: 0 } };
const tombstone = { id: 0, value: null };
const EXAMPLES = [
  [good(1), good(2)],
  [good(1), tombstone, good(2)],
  [good(1), bad],
  [bad, good(1)],
].map((batch): [Message[][][]] => [[[batch]]]);

const VARIANTS = [
  { mode: "upsert", versioned: false, deletes: false },
  { mode: "upsert", versioned: true, deletes: true },
  { mode: "upsert", versioned: false, deletes: true },
  { mode: "ignore", versioned: false, deletes: true },
];

for (const rules of VARIANTS.flatMap((variant) =>
  [false, true].map((uniqueTags) => ({ ...variant, uniqueTags })),
)) {
  test(`merging equals applying the messages one by one: ${JSON.stringify(rules)}`, async (t) => {
    const { url } = await createDatabase(t);
    const db = await connect(t, url);
    await db.query(`CREATE UNLOGGED TABLE events (
      id int PRIMARY KEY, n int, size int NOT NULL CHECK (size > 0), version int,
      tag int ${rules.uniqueTags ? "UNIQUE" : ""}, note text NOT NULL DEFAULT 'new')`);
    const commit = await recordLoaderOn(db, {
      "db.columns": "id,n,size,version,tag",
      "db.json.parse": "$key,/@n,/@size,/@version,/@tag",
      "db.write.mode": rules.mode,
      "db.delete.enabled": String(rules.deletes),
      "db.version.column": rules.versioned ? "version" : undefined,
    });
    assert.equal(commit.merge!.rules.needsEveryWrite, rules.uniqueTags, "both ways of merging are tried");
    const toSent = ({ id, value }: Message): Sent => [id, value];

    const property = fc.asyncProperty(history, async (transactions: Message[][][]) => {
      // The note of a row that was there before shows whether it was updated, or deleted and made again.
      await db.query("DELETE FROM events; INSERT INTO events VALUES (0, 0, 1, 1, 0, 'old')");
      const rows = new Map<number, Row>([[0, { id: 0, n: 0, size: 1, version: 1, tag: 0, note: "old" }]]);
      for (const batches of transactions) {
        const fates = await commit(...batches.map((batch) => batch.map(toSent)));
        assert.deepEqual(
          fates.flatMap(({ kind }, place) => (kind === "bad" ? [place] : [])),
          model(rows, batches.flat(), rules),
        );
      }
      assert.deepEqual(
        await db.query("SELECT * FROM events ORDER BY id"),
        [...rows.values()].sort((a, b) => a.id - b.id),
      );
    });
    await fc.assert(property, {
      ...trials(20260103, 30),
      examples: EXAMPLES,
    });
  });
}

/** Mostly new keys and good rows, in transactions of several groups. */
const streamOf = <T>(item: fc.Arbitrary<T>) =>
  fc.array(
    fc.array(mostly(fc.array(item, { maxLength: 3 }), fc.array(item, { minLength: 8, maxLength: 16 }), 2), {
      minLength: 2,
      maxLength: 3,
    }),
    { minLength: 2, maxLength: 2 },
  );
const mostlyNewId = mostly(fc.noBias(fc.nat(9999)), fc.nat(2), 4);
const streamedMessage = fc.record({
  id: mostlyNewId,
  value: mostly(
    mostly(
      fc.record({ n: fc.nat(), size: fc.constant(1), version: fc.option(fc.nat(3)), tag: fc.constant(null) }),
      put,
      8,
    ),
    fc.constant(null),
    10,
  ),
});
/** Four new keys, one more, then one that is stored. */
const EVERY_WAY = [[1, 2, 3, 4], [5], [6, 1]];
const ALL_WAYS = ["direct", "indexed", "rolled back", "unindexed"];

for (const [i, variant] of VARIANTS.entries()) {
  for (const uniqueTags of [false, true]) {
    const rules = { ...variant, uniqueTags };
    const format = (i + Number(uniqueTags)) % 2 === 0 ? "binary" : "text";
    test(`streaming ${format} rows equals applying them one by one, in every way of writing: ${JSON.stringify(rules)}`, async (t) => {
      const db = await connect(t, (await createDatabase(t)).url);
      await db.query(`CREATE UNLOGGED TABLE events (
        id int PRIMARY KEY, n int, size int NOT NULL CHECK (size > 0), version int,
        tag int ${uniqueTags ? "UNIQUE" : ""}, note text NOT NULL DEFAULT 'new', pad text)`);
      const ways = watchWays(db);
      const property = fc.asyncProperty(streamOf(streamedMessage), async (transactions: Message[][][]) => {
        await db.query("DELETE FROM events; INSERT INTO events VALUES (0, 0, 1, 1, 0, 'old')");
        let rows = new Map<number, Row>([[0, { id: 0, n: 0, size: 1, version: 1, tag: 0, note: "old" }]]);
        const open = () =>
          streamOn(db, {
            "db.columns": "id,n,size,version,pad,tag",
            "db.json.parse": "$key,/@n,/@size,/@version,/@pad,/@tag",
            "db.copy.format": format,
            "db.write.mode": rules.mode,
            "db.delete.enabled": String(rules.deletes),
            "db.version.column": rules.versioned ? "version" : undefined,
          });
        let commit = await open();
        for (const groups of transactions) {
          const after = new Map(rows);
          const isGood = model(after, groups.flat(), rules).length === 0;
          const sent = groups.map((group) =>
            group.map(({ id, value }): Sent => [id, value && { ...value, pad: PAD }]),
          );
          assert.equal(await commit(...sent), isGood);
          if (isGood) rows = after;
          else commit = await open();
        }
        assert.deepEqual(
          await db.query("SELECT id, n, size, version, tag, note FROM events ORDER BY id"),
          [...rows.values()].sort((a, b) => a.id - b.id),
        );
      });
      const everyWay = EVERY_WAY.map((ids, n) => ids.map((id) => ({ ...good(n), id })));
      await fc.assert(property, { ...trials(20260106, 12), examples: [[[everyWay]]] });
      assert.deepEqual([...new Set(ways)].sort(), uniqueTags ? ALL_WAYS.slice(0, -1) : ALL_WAYS);
    });
  }
}

type Image = { id: number; size: number; body: string | null; notes: string | null };
type Change = { op: "write" | "delete" | "tombstone" | "truncate"; row: Image };

/** Applies change events one by one, and returns the places of the bad ones. */
function replicate(rows: Map<number, Image>, changes: Change[]): number[] {
  return changes.flatMap(({ op, row }, place) => {
    const kept = (column: "body" | "notes") =>
      row[column] === events.UNCHANGED ? (rows.get(row.id)?.[column] ?? null) : row[column];
    if (op === "truncate") rows.clear();
    else if (op !== "write") rows.delete(row.id);
    else if (row.size <= 0) return [place];
    else rows.set(row.id, { ...row, body: kept("body"), notes: kept("notes") });
    return [];
  });
}

function toEvent({ op, row }: Change): events.Change {
  if (op === "truncate") return events.TRUNCATE;
  return op === "write"
    ? events.update(row)
    : op === "delete"
      ? events.remove(row.id)
      : events.tombstone(row.id);
}

const large = fc.oneof(fc.constant(events.UNCHANGED), mostly(fc.nat().map(String), fc.constant(null), 5));
const changeOf = (size: fc.Arbitrary<number>, ...rare: Change["op"][]): fc.Arbitrary<Change> =>
  fc.record({
    op: mostly(fc.constant("write" as const), fc.constantFrom(...rare), 4),
    row: fc.record({ id: fc.nat(4), size, body: large, notes: large }),
  });
const [goodSize, anySize] = [fc.integer({ min: 1, max: 99 }), fc.nat(9)];
/** A second unique index has every event written. */
const replicaSql = (name: string, writesAll: boolean) =>
  `CREATE TABLE ${name} (id int PRIMARY KEY, size int CHECK (size > 0), body text, notes text ${writesAll ? ", UNIQUE (id, size)" : ""});`;
const byId = (rows: Map<number, Image>) => [...rows.values()].sort((a, b) => a.id - b.id);

for (const writesAll of [false, true]) {
  test(`change events equal applying them one by one, unchanged values included: ${JSON.stringify({ writesAll })}`, async (t) => {
    const database = await createDatabase(t);
    await database.query(replicaSql("events", writesAll));
    const commit = await recordLoaderOn(await connect(t, database.url), events.DEBEZIUM);
    const batch = fc.array(changeOf(anySize, "delete", "tombstone"), { maxLength: 15 });
    const property = fc.asyncProperty(
      fc.array(fc.tuple(batch, batch), { minLength: 1, maxLength: 2 }),
      async (transactions) => {
        await database.query("DELETE FROM events");
        const rows = new Map<number, Image>();
        for (const batches of transactions) {
          const fates = await commit(...batches.map((changes) => changes.map(toEvent)));
          assert.deepEqual(
            fates.flatMap(({ kind }, place) => (kind === "bad" ? [place] : [])),
            replicate(rows, batches.flat()),
          );
          assert.deepEqual(await rowsOf(database), byId(rows));
        }
      },
    );
    await fc.assert(property, trials(20260104, 30));
  });
}

for (const format of ["text", "binary"]) {
  test(`streaming change events as ${format} equals applying them one by one, in every way of writing`, async (t) => {
    const db = await connect(t, (await createDatabase(t)).url);
    await db.query(`${replicaSql("events", false)} ALTER TABLE events ADD pad text`);
    const ways = watchWays(db);
    const value = mostly(fc.constantFrom("a", "\tf\t\\N\n", "", null), fc.constant(events.UNCHANGED), 20);
    const change: fc.Arbitrary<Change> = fc.record({
      op: mostly(fc.constant("write" as const), fc.constantFrom("delete", "tombstone"), 10),
      row: fc.record({ id: mostlyNewId, size: goodSize, body: value, notes: value }),
    });
    const padded = ({ op, row }: Change) => toEvent({ op, row: { ...row, pad: PAD } as Image });
    const property = fc.asyncProperty(streamOf(change), async (transactions) => {
      await db.query("DELETE FROM events");
      const commit = await streamOn(db, { ...events.DEBEZIUM, "db.copy.format": format });
      for (const groups of transactions) assert.ok(await commit(...groups.map((group) => group.map(padded))));
      const rows = new Map<number, Image>();
      replicate(rows, transactions.flat(2));
      assert.deepEqual(await db.query("SELECT id, size, body, notes FROM events ORDER BY id"), byId(rows));
    });
    const everyWay = EVERY_WAY.map((ids, n) =>
      ids.map((id): Change => ({ op: "write", row: { id, size: n + 1, body: "a", notes: null } })),
    );
    await fc.assert(property, { ...trials(20260107, 15), examples: [[[everyWay]]] });
    assert.deepEqual([...new Set(ways)].sort(), ALL_WAYS);
  });
}

// Only a running sink carries out a truncate, so each history gets a topic and a table of one sink.
for (const hasBadRows of [false, true]) {
  test(`a truncate takes its place among change events${hasBadRows ? ", and a bad row changes nothing" : ""}`, async (t) => {
    const change = changeOf(hasBadRows ? anySize : goodSize, "delete", "delete", "tombstone", "truncate");
    const histories = fc.sample(fc.array(change, { minLength: 30, maxLength: 60 }), {
      ...trials(20260105),
      numRuns: 6,
    });
    const replica = await events.createReplica(
      t,
      histories.map((_, i) => replicaSql(`t${i}`, i % 2 === 1)).join(""),
      {
        "db.truncate.enabled": true,
        "errors.tolerance": hasBadRows ? "all" : "none",
      },
    );
    await Promise.all(histories.map((changes, i) => replica.topicOf(`t${i}`, changes.map(toEvent))));
    await replica.load();
    for (const [i, changes] of histories.entries()) {
      const rows = new Map<number, Image>();
      const bad = replicate(rows, changes);
      assert.deepEqual(await rowsOf(replica.db, `t${i}`), byId(rows));
      const letters = `SELECT array_agg(kafka_offset::int ORDER BY kafka_offset) FROM t${i}_dead_letters`;
      if (bad.length > 0) assert.deepEqual(await replica.db.value(letters), bad);
    }
  });
}
