// What a replica warns of, and what its refusals advise.
import assert from "node:assert/strict";
import { test } from "node:test";
import type { Settings } from "../support/config.js";
import { createDatabase } from "../support/postgres.js";
import { columnsOf, recordLoaderOn, rowsOf, type Sent } from "../support/record-loader.js";
import { connect } from "../support/table.js";
import { BY_KEY, FOLLOWS, kafka, settingsFor } from "../transforms/chains.js";
import {
  change,
  createReplica,
  DEBEZIUM,
  insert,
  remove,
  TRUNCATE,
  UNCHANGED,
  withSchemas,
} from "./events.js";

test("tables that share a name, and keyless events on several partitions, are warned of", async (t) => {
  const replica = await createReplica(t, "", { ...FOLLOWS, "db.key.columns": "id" });
  const keyless = [change("c", null, { id: 1 })];
  await replica.topicOf("Users", [insert({ id: 1 })]);
  await replica.topicOf("users", [insert({ id: 2 })]);
  await replica.topicOf("spread", keyless, 2);
  await replica.topicOf("single", keyless);
  const [check, run] = [await replica.command(["check"]), await replica.load()];
  for (const { output } of [check, run]) {
    assert.match(output, /Users, \S+users all give the table name public.users.*RegexRouter/);
    assert.equal(output.match(/all give the table name/g)!.length, 1);
  }
  assert.deepEqual(run.output.match(/\w+ have no record key/g), ["spread have no record key"]);
});

test("an empty or missing table is warned of only if its last events leave a row", async (t) => {
  const replica = await createReplica(t, "", { ...FOLLOWS, "db.truncate.enabled": true });
  await replica.topicOf("beats", [[{ serverName: "shop" }, { ts_ms: 1 }]]);
  await replica.topicOf("truncated", [insert({ id: 1 }), TRUNCATE]);
  await replica.topicOf("deleted", [insert({ id: 1 }), remove(1)]);
  for (const table of ["emptied", "dropped"])
    await replica.topicOf(table, [insert({ id: 1 }), insert({ id: 2 }), remove(2)]);
  await replica.load();
  await replica.db.query("TRUNCATE deleted, emptied; DROP TABLE dropped");
  for (const { output } of [await replica.command(["check"]), await replica.load()])
    assert.deepEqual(output.match(/\w+ is \w+(?=, but the connector has stored)/g)?.sort(), [
      "dropped is missing",
      "emptied is empty",
    ]);
});

test("values and keys", async (t) => {
  const db = await createDatabase(t);
  const connection = await connect(t, db.url);
  async function load(columns: string | undefined, settings: Settings, sent: Sent[]) {
    await connection.query(
      `DISCARD TEMP; DROP TABLE IF EXISTS events; ${columns ? `CREATE TABLE events (${columns})` : ""}`,
    );
    const commit = await recordLoaderOn(connection, { ...DEBEZIUM, ...settings });
    const fates = (await commit(sent)).map((fate) => (fate.kind === "bad" ? fate.cause : fate.kind));
    return {
      fates,
      rows: (await columnsOf(db)) ? await rowsOf(db) : [],
      notices: commit.notices().join("\n"),
    };
  }
  const declared = (name: string, type = "int64") => ({ type, name: `io.debezium.time.${name}` });

  await t.test("a transform of a key's field in the value alone is warned of", async () => {
    const WARNING = /the field "id" in the value.*\$Key form/;
    const event = withSchemas({ id: "int64", n: "int64" })(insert({ id: 1, n: 1 }));
    const noticesOf = async (...chain: Parameters<typeof settingsFor>) =>
      (await load(undefined, { ...FOLLOWS, ...settingsFor(...chain) }, [event])).notices;
    for (const [name, options] of [
      ["ReplaceField", { renames: "id:pk" }],
      ["Cast", { spec: "id:string" }],
      ["TimestampConverter", { field: "id", "target.type": "Timestamp" }],
    ] as const) {
      const [value, key] = [kafka(`${name}$Value`, options), kafka(`${name}$Key`, options)];
      assert.match(await noticesOf(value), WARNING);
      assert.doesNotMatch(await noticesOf(value, key), WARNING);
    }
    assert.doesNotMatch(await noticesOf(kafka("Cast$Value", { spec: "n:string" })), /\$Key form/);
    const plain = {
      "db.envelope": undefined,
      ...BY_KEY,
      ...settingsFor(kafka("Cast$Value", { spec: "id:int32" })),
    };
    assert.match((await load("id int PRIMARY KEY", plain, [[{ id: 1.5 }, { id: 1.5 }]])).notices, WARNING);
  });

  await t.test("TimestampConverter keeps an infinity, or refuses it", async () => {
    const convert = (field: string, target: string) =>
      kafka("TimestampConverter$Value", {
        field,
        "target.type": target,
        ...(target === "string" && { format: "yyyy" }),
      });
    const fields = {
      id: "int32",
      a: declared("NanoTimestamp"),
      b: declared("Date", "int32"),
      c: declared("MicroTimestamp"),
    };
    const [key, value] = withSchemas(fields)(insert({ id: 1, a: "A", b: -2147472691, c: "C" }));
    const text = JSON.stringify(value)
      .replace('"A"', "9223372036854775807")
      .replace('"C"', "9223372036825200000");
    const chain = [convert("a", "Timestamp"), convert("b", "Date"), convert("c", "string")];
    const { rows } = await load(undefined, { ...FOLLOWS, ...settingsFor(...chain) }, [[key, text]]);
    assert.deepEqual(rows, [{ id: 1, a: "infinity", b: "-infinity", c: "infinity" }]);
    const { fates } = await load("id int PRIMARY KEY, a bigint", settingsFor(convert("a", "unix")), [
      [key, text],
    ]);
    assert.match(fates[0]!, /stands for infinity.*target.type/);
  });

  await t.test("MySQL's TIME gets an interval, and a time column advises one", async () => {
    const events = [-1e6, 25 * 3600e6, 24 * 3600e6].map((span, id): Sent => {
      const [key, value] = withSchemas({ id: "int32", span: declared("MicroTime") })(insert({ id, span }));
      const named = '"name":"io.debezium.connector.mysql.Source","field":"source"';
      return [key, JSON.stringify(value).replace('"field":"source"', named)];
    });
    const { rows } = await load(undefined, FOLLOWS, events);
    assert.deepEqual(await columnsOf(db), ["id integer", "span interval"]);
    assert.deepEqual(
      rows.map(({ span }) => span),
      ["-00:00:01", "25:00:00", "24:00:00"],
    );
    const { fates } = await load("id int PRIMARY KEY, span time", {}, events);
    for (const cause of fates.slice(0, 2)) assert.match(cause, /type to interval/);
    assert.equal(fates[2], "row");
  });

  await t.test("a NOT NULL column that has no value to keep says why", async () => {
    const { fates } = await load("id int PRIMARY KEY, body text NOT NULL", {}, [
      insert({ id: 1, body: "long" }),
      remove(1),
      insert({ id: 2, body: UNCHANGED }),
    ]);
    assert.match(fates[2]!, /not-null.*after a changed key.*REPLICA IDENTITY FULL/);
  });
});
