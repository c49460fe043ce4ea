// The names and definitions of the tables that JDBC sinks' configs create, where no real sink is at hand to judge.
import assert from "node:assert/strict";
import { test } from "node:test";
import { readAvroType } from "../../src/mapping/schemas/avro.js";
import { parseSchema } from "../../src/schemas/avro/schema.js";
import { define, frame, logical, registry } from "../schemas/harness.js";
import { properties, save } from "../support/config.js";
import { uniqueName } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, produce } from "../support/kafka.js";
import { runPenstock } from "../support/penstock.js";
import { createDatabase } from "../support/postgres.js";
import type { Sent } from "../support/record-loader.js";
import {
  changeEvent,
  DEBEZIUM,
  connect,
  contentOf,
  debezium,
  envelope,
  keyOf,
  required,
  struct,
  tablesOf,
} from "./messages.js";
import { configOf, load, MAKES_TABLES, UPSERTS } from "./loading.js";

test("a new table has that sink's types, order, defaults and NOT NULL", async (t) => {
  const db = await createDatabase(t);
  await db.query('CREATE SCHEMA "Shop"');
  const fields = {
    userName: required("string"),
    state: { type: "string", default: "it's new" },
    at: connect("int64", "Timestamp", { default: 1500 }),
    price: connect("bytes", "Decimal", { parameters: { scale: "2" }, default: "/2o=" }),
    born: debezium("int32", "time.Date"),
    facts: debezium("string", "data.Json"),
  };
  const row = { userName: "a", state: null, born: 7, facts: "{}" };
  const bad = await load(t, db, { ...MAKES_TABLES, ...UPSERTS, topics: "Shop.Orders" }, [
    [keyOf(1), envelope(struct(fields), row)],
    [
      keyOf(2),
      envelope(struct({ ...fields, must: required("int16") }), { ...row, state: "old", at: 0, must: 1 }),
    ],
  ]);
  assert.deepEqual(bad, []);
  assert.deepEqual(await contentOf(db, '"Shop"."Orders"'), {
    definition: [
      "userName text NOT NULL",
      "state text DEFAULT 'it''s new'::text",
      "at timestamp without time zone DEFAULT '1970-01-01 00:00:01.5'::timestamp without time zone",
      "price numeric DEFAULT '-1.50'::numeric",
      "born integer",
      "facts text",
      "id integer NOT NULL",
      "must smallint",
      "PRIMARY KEY (id)",
    ],
    rows: [
      '(a,"it\'s new","1970-01-01 00:00:01.5",-1.50,7,{},1,)',
      '(a,old,"1970-01-01 00:00:00",-1.50,7,{},2,1)',
    ],
  });
});

test("coordinates, a whitelist and names in lower case", async (t) => {
  const db = await createDatabase(t);
  const keys = {
    ...MAKES_TABLES,
    "pk.mode": "kafka",
    "pk.fields": "T,P,O",
    "fields.whitelist": "Kept",
    "quote.sql.identifiers": "never",
    topics: "Orders",
  };
  const message = envelope(struct({ Kept: "int32", dropped: "int32" }), { Kept: 1, dropped: 2 });
  assert.deepEqual(await load(t, db, keys, [message, message]), []);
  assert.deepEqual(await contentOf(db, "orders"), {
    definition: [
      "t text NOT NULL",
      "p integer NOT NULL",
      "o bigint NOT NULL",
      "kept integer",
      "PRIMARY KEY (t, p, o)",
    ],
    rows: ["(Orders,0,0,1)", "(Orders,0,1,1)"],
  });
});

test("a topic's dots may name this database, and no other", async (t) => {
  const db = await createDatabase(t);
  const message = envelope(struct({ n: "int32" }), { n: 1 });
  await load(t, db, { ...MAKES_TABLES, topics: `${db.name}.public.a` }, [message]);
  await assert.rejects(
    load(t, db, { ...MAKES_TABLES, topics: "server.public.b" }, [message]),
    /another database.*RegexRouter/,
  );
  assert.deepEqual(await tablesOf(db), ["public.a"]);
});

test("a change event must agree with what its topic's name says of its source", async (t) => {
  const db = await createDatabase(t);
  const keys = {
    "connector.class": DEBEZIUM,
    "schema.evolution": "basic",
    "collection.name.format": "${source.table}",
  };
  const event = changeEvent(struct({ n: "int32" }), "c", null, { n: 1 });
  assert.deepEqual(await load(t, db, { ...keys, topics: "shop.public.orders" }, [event]), []);
  assert.match(
    (await load(t, db, { ...keys, topics: "shop.all" }, [event]))[0]!,
    /source.table.*"all".*RegexRouter/,
  );
  assert.deepEqual(await tablesOf(db), ["public.orders"]);
});

test("Avro gets the types that Connect's converter would give it", async (t) => {
  const db = await createDatabase(t);
  const fields = [
    { name: "id", type: "int" },
    { name: "millis", type: logical("long", "timestamp-millis") },
    { name: "micros", type: logical("long", "timestamp-micros") },
    { name: "price", type: logical("bytes", "decimal", { precision: 4, scale: 2 }) },
    { name: "state", type: ["string", "null"], default: "new" },
  ];
  const { id } = await define({ type: "record", name: "Order", fields });
  const keys = {
    ...MAKES_TABLES,
    ...UPSERTS,
    "delete.enabled": "false",
    "db.timezone": "Asia/Seoul",
    "value.converter": "AvroConverter",
    "value.converter.schema.registry.url": registry.url,
    transforms: "key",
    "transforms.key.type": "org.apache.kafka.connect.transforms.ValueToKey",
    "transforms.key.fields": "id",
  };
  const message = (price: number): Sent => [null, frame(id, Buffer.of(2, 6, 8, 2, price, 2))];
  assert.deepEqual(await load(t, db, keys, [message(1), message(15)]), []);
  assert.deepEqual(await contentOf(db, "orders"), {
    definition: [
      "id integer NOT NULL",
      "millis timestamp without time zone NOT NULL",
      "micros bigint NOT NULL",
      "price numeric NOT NULL",
      "state text DEFAULT 'new'::text",
      "PRIMARY KEY (id)",
    ],
    rows: ['(1,"1970-01-01 09:00:00.003",4,0.15,new)'],
  });
});

test("an Avro field's default is declared as its values are decoded", () => {
  const fields = [
    { name: "state", type: ["string", "null"], default: "new" },
    { name: "blob", type: "bytes", default: "\u00ff" },
    {
      name: "price",
      type: { type: "bytes", logicalType: "decimal", precision: 5, scale: 2 },
      default: "\u00ffj",
    },
    { name: "tries", type: "int", default: 3 },
    { name: "none", type: ["null", "int"], default: null },
  ];
  const { members } = readAvroType(parseSchema([JSON.stringify({ type: "record", name: "r", fields })]));
  assert.deepEqual(
    Array.from(members!.values(), ({ defaultJson }) => defaultJson),
    ['"new"', '"\\\\xff"', "-1.50", "3", undefined],
  );
});

test("check shows the table that would be made, and an equivalent that makes it", async (t) => {
  const [db, topic] = await Promise.all([createDatabase(t), createTopic(t)]);
  await produce(topic, [
    { key: keyOf(1), value: envelope(struct({ item: required("string") }), { item: "valve" }) },
  ]);
  const worker = save(`bootstrap.servers=${kafkaBrokers()}`);
  const config = configOf(db, {
    ...MAKES_TABLES,
    ...UPSERTS,
    name: uniqueName("sink"),
    topics: topic,
    "table.name.format": "Orders",
  });
  const { code, output } = await runPenstock(t, ["check", worker, save(properties(config))]);
  assert.equal(code, 0, output);
  assert.match(
    output,
    /CREATE TABLE "public"."Orders" \("item" text NOT NULL, "id" integer NOT NULL, PRIMARY KEY \("id"\)\)/,
  );
  assert.deepEqual(await tablesOf(db), []);

  const { password } = new URL(db.url);
  assert.ok(!output.includes(password));
  const equivalent = output
    .match(/^ {4}\S+=.*$/gm)!
    .join("\n")
    .replace("********", password);
  const ran = await runPenstock(t, ["run", "--until-caught-up", worker, save(equivalent)]);
  assert.equal(ran.code, 0, ran.output);
  assert.deepEqual((await contentOf(db, '"Orders"')).rows, ["(valve,1)"]);
});
