// Kafka's own classes judge what the transforms make of a record.
import assert from "node:assert/strict";
import { test } from "node:test";
import { tableNameFor } from "../../src/mapping/names.js";
import { load } from "../support/config.js";
import { fileNeeds } from "../support/needs.js";
import { createDatabase } from "../support/postgres.js";
import { connect } from "../support/table.js";
import {
  assertSameTable,
  BY_KEY,
  type Job,
  kafka,
  settingsFor,
  type Step,
  transformInJava,
} from "./chains.js";

await fileNeeds("real Kafka", "java", "Kafka 4.0 or later");

type Schema = string | Record<string, unknown>;
const schemaOf = (type: Schema) => ({ optional: true, ...(typeof type === "string" ? { type } : type) });
const struct = (fields: Record<string, Schema>) => ({
  type: "struct",
  fields: Object.entries(fields).map(([field, type]) => ({ field, ...schemaOf(type) })),
});
const logical = (type: string, name: string, parameters?: object) => ({
  type,
  name: `org.apache.kafka.connect.data.${name}`,
  parameters,
});

/** The payloads are JSON text, so that numbers keep their digits. */
interface Messages {
  key?: Schema;
  value: Schema;
  records: (string | [key: string, value: string | null])[];
}

const ORDERS: Messages = {
  key: struct({ id: "int32", shop: struct({ code: "string" }) }),
  value: struct({
    id: "int32",
    note: "string",
    total: "double",
    tags: { type: "array", items: schemaOf("string") },
    buyer: struct({ name: "string", home: struct({ city: "string", zip: "int32" }) }),
  }),
  records: [
    [
      '{"id":1,"shop":{"code":"a"}}',
      '{"id":1,"note":"tab\\t \\"é\\"","total":1.5,"tags":["x"],"buyer":{"name":"n","home":{"city":"c","zip":7}}}',
    ],
    ['{"id":2,"shop":{"code":"b"}}', '{"id":2,"note":null,"total":2,"buyer":{"name":"m","home":null}}'],
    ['{"id":3,"shop":{"code":"b"}}', '{"id":3,"note":"","buyer":null}'],
    ['{"id":1,"shop":{"code":"a"}}', '{"id":1,"note":"again","buyer":{"home":{"zip":8}}}'],
  ],
};
const WITH_TOMBSTONE: Messages = {
  ...ORDERS,
  records: [...ORDERS.records, ['{"id":2,"shop":{"code":"b"}}', null]],
};

/** Messages of one field, `v`, beside their number. */
const values = (type: Schema, ...texts: string[]): Messages => ({
  value: struct({ n: "int32", v: type }),
  records: [...texts, "null"].map((text, n) => `{"n":${n},"v":${text}}`),
});
const strings = (...texts: string[]) => values("string", ...texts.map((text) => JSON.stringify(text)));

interface Case {
  chain: Step[];
  messages: Messages;
  isKeyed?: boolean;
  needsSchemas?: boolean;
}
const cases: Case[] = [];
const add = (messages: Messages, chain: Step | Step[], more: Partial<Case> = {}) =>
  cases.push({ messages, chain: [chain].flat(), ...more });
const [KEYED, TYPED] = [{ isKeyed: true }, { needsSchemas: true }];

add(ORDERS, kafka("ReplaceField$Value", { exclude: "tags,buyer", renames: "note:total,total:note" }));
add(
  ORDERS,
  kafka("ReplaceField$Value", { include: "id,note,total", exclude: "total", renames: "id:Order Id" }),
);
add(WITH_TOMBSTONE, kafka("ReplaceField$Key", { include: "id", renames: "id:key_id" }), KEYED);
add(ORDERS, kafka("Flatten$Value"));
add(ORDERS, [kafka("Flatten$Value", { delimiter: "_" }), kafka("Flatten$Value")]);
add(WITH_TOMBSTONE, kafka("Flatten$Key", { delimiter: "_" }), KEYED);
add(ORDERS, kafka("ExtractField$Value", { field: "buyer" }));
add(ORDERS, kafka("ExtractField$Value", { field: "buyer.home", "field.syntax.version": "V2" }), TYPED);
add(WITH_TOMBSTONE, kafka("ExtractField$Key", { field: "shop" }), KEYED);
add(ORDERS, kafka("ExtractField$Value", { field: "seller" }), TYPED);
add(ORDERS, kafka("ValueToKey", { fields: "id" }), KEYED);
add(ORDERS, kafka("ValueToKey", { fields: "seller" }), { ...KEYED, ...TYPED });
add(
  ORDERS,
  [
    kafka("ValueToKey", { fields: "id" }),
    kafka("Cast$Key", { spec: "id:string" }),
    kafka("ReplaceField$Value", { exclude: "id" }),
  ],
  KEYED,
);
add(ORDERS, [
  kafka("InsertField$Value", { "topic.field": "before!" }),
  kafka("RegexRouter", { regex: "(.*)", replacement: "$1-$1" }),
  kafka("InsertField$Value", { "topic.field": "after", "partition.field": "p", "offset.field": "o?" }),
  kafka("InsertField$Value", { "static.field": "s", "static.value": 'a "b" \\' }),
  kafka("InsertField$Value", { "static.field": "count", "static.value": "12" }),
  kafka("Cast$Value", { spec: "count:int16,o:string" }),
]);
add(ORDERS, kafka("InsertField$Value", { "timestamp.field": "at" }), TYPED);
add(ORDERS, [
  kafka("InsertField$Value", { "timestamp.field": "day" }),
  kafka("TimestampConverter$Value", { field: "day", "target.type": "string", format: "yyyy-MM-dd" }),
]);
add(
  WITH_TOMBSTONE,
  [
    kafka("ReplaceField$Key", { exclude: "shop" }),
    kafka("InsertField$Key", { "static.field": "site", "static.value": "north" }),
  ],
  KEYED,
);
add(ORDERS, [
  kafka("Flatten$Value"),
  kafka("Cast$Value", { spec: "buyer.home.zip:string" }),
  kafka("ReplaceField$Value", { renames: "buyer.home.zip:zip" }),
]);
add({ ...ORDERS, records: ORDERS.records.slice(0, 2) }, kafka("Cast$Value", { spec: "buyer:string" }));

/** Tries several transforms in one table: each gets a copy of `v` to itself. */
function addEach(
  type: Schema,
  texts: string[],
  steps: ((field: string) => Step)[],
  more: Partial<Case> = {},
) {
  const names = steps.map((_, i) => `v${i}`);
  const value = struct({ n: "int32", ...Object.fromEntries(names.map((name) => [name, type])) });
  const records = [...texts, "null"].map(
    (text, n) => `{"n":${n},${names.map((name) => `"${name}":${text}`).join()}}`,
  );
  add(
    { value, records },
    steps.map((step, i) => step(names[i]!)),
    more,
  );
}

const cast =
  (to: string) =>
  (field = "v") =>
    kafka("Cast$Value", { spec: `${field}:${to}` });
const ALL_CASTS = ["int8", "int16", "int32", "int64", "float32", "float64", "boolean", "string"].map(cast);
addEach("int64", ["0", "-128", "127"], ALL_CASTS);
addEach("double", ["0.0", "-0.5", "1.99", "-100.0", "0.1", "1e-4", "0.001"], ALL_CASTS);
addEach("float", ["0.1", "3.3333333", "-7.0"], ALL_CASTS, TYPED);
addEach("boolean", ["true", "false"], ALL_CASTS);
addEach("string", ['"12"', '"+7"', '"-0"', '"007"', '"128"'], ALL_CASTS);
addEach(logical("bytes", "Decimal", { scale: "2" }), ['"/2o="', '"AA=="', '"J2Y="'], ALL_CASTS, TYPED);
for (const to of ["int64", "float64", "boolean"])
  add(
    strings(
      "1.5",
      " 3 ",
      "1e2",
      "2f",
      "",
      "TRUE",
      "yes",
      "0x1",
      "9223372036854775807",
      "9223372036854775808",
    ),
    cast(to)(),
    TYPED,
  );
for (const to of ["int32", "string"]) add(values("bytes", '"AAEC"'), cast(to)(), TYPED);
addEach("int64", ["9007199254740993", "16777217"], ["float32", "float64", "string"].map(cast), TYPED);
add(values("double", "1e7", "9999999.5", "1.5e20", "-1e-7"), cast("string")());
const AS_COUNT_AND_TEXT = ["int64", "string"].map(cast);
addEach(logical("int32", "Date"), ["19782"], AS_COUNT_AND_TEXT, TYPED);
addEach(logical("int32", "Time"), ["0", "45296789"], AS_COUNT_AND_TEXT, TYPED);
addEach(logical("int64", "Timestamp"), ["1709210096789", "1709164800000"], AS_COUNT_AND_TEXT, TYPED);
addEach({ type: "int64", name: "io.debezium.time.Timestamp" }, ["1709210096789"], AS_COUNT_AND_TEXT, TYPED);

const convert =
  (target: string, options: Step = {}) =>
  (field = "v") =>
    kafka("TimestampConverter$Value", { field, "target.type": target, ...options });
const UNITS = ["seconds", "milliseconds", "microseconds", "nanoseconds"].map((unit) => ({
  "unix.precision": unit,
}));
const toTimes = (options: Step = {}) =>
  ["Date", "Time", "Timestamp"].map((target) => convert(target, options));
addEach(
  "int64",
  ["0", "-1", "-1500", "1709210096", "99999999999"],
  UNITS.map((unit) => convert("string", { ...unit, format: "yyyy-MM-dd 'at' HH:mm:ss.SSSXXX" })),
);
addEach(
  logical("int64", "Timestamp"),
  ["-1500", "1709210096789"],
  UNITS.map((unit) => convert("unix", unit)),
  TYPED,
);
addEach("int64", ["-1", "1709210096789"], toTimes(), TYPED);
addEach(
  { type: "int64", name: "io.debezium.time.MicroTimestamp" },
  ["-1", "-1001"],
  toTimes({ "unix.precision": "microseconds" }),
  TYPED,
);
addEach(logical("int32", "Date"), ["-1", "19782"], toTimes(), TYPED);
addEach("string", ['"2024-02-29 12:34:56"', '"never"'], toTimes({ format: "yyyy-MM-dd HH:mm:ss" }), TYPED);
add({ value: struct({ v: "double" }), records: ['{"v":1.5}'] }, convert("unix")());
addEach(
  "int64",
  ["5", "1709210096789", "-86400001"],
  ["EEE, d MMM yy h:mm a z", "EEEE MMMM dd yyyy hh 'o''clock' Z", "yyyyMMddHHmmssSSS", "y/M/d S"].map(
    (format) => convert("string", { format }),
  ),
);
for (const [format, ...texts] of [
  ["yyyy-MM-dd'T'HH:mm:ss.SSSXXX", "2024-02-29T12:34:56.789+05:30", "1969-12-31T23:59:59.001Z", "2024-02-29"],
  ["yyyy-MM-dd'T'HH:mm:ssZ", "2024-02-29T12:34:56-0800", "2024-02-29T12:34:56GMT+01:00"],
  ["yyyy-MM-dd", "2024-2-9", "2024-02-29T12:34:56Z", "", "29.02.2024"],
  ["yyyyMMddHHmmss", "20240229123456"],
  ["dd/MMM/yyyy:hh:mm a", "29/Feb/2024:12:05 AM", "01/march/2024:12:05 pm", "01/May/2024:01:05 PM"],
  ["EEE MMM d HH:mm:ss z yyyy", "Thu Feb 29 12:34:56 UTC 2024", "Fri Mar  1 00:00:00 GMT 2024"],
  ["HH:mm", "23:59"],
])
  add(strings(...texts), convert("unix", { format: format! })(), TYPED);
add(
  { key: struct({ at: "int64" }), value: struct({ n: "int32" }), records: [['{"at":86400000}', '{"n":1}']] },
  kafka("TimestampConverter$Key", { field: "at", "target.type": "string", format: "yyyy-MM-dd" }),
  KEYED,
);

function jobFor({ chain, messages }: Case, hasSchemas: boolean): Job {
  const wrap = (schema: Schema | undefined, payload: string | null) =>
    hasSchemas && payload !== null
      ? `{"schema":${JSON.stringify(schemaOf(schema!))},"payload":${payload}}`
      : payload;
  const records = messages.records.map((record) => {
    const [key, value] = typeof record === "string" ? [null, record] : record;
    return { key: wrap(messages.key, key), value: wrap(messages.value, value) };
  });
  return { chain, hasSchemas, records };
}

const trials = cases.flatMap((each) =>
  (each.needsSchemas ? [true] : [true, false]).map((hasSchemas) => ({
    ...each,
    job: jobFor(each, hasSchemas),
  })),
);

const TOPICS = ["shop.public.orders", "shop.orders", "orders", "other.shop.public.orders"];
const routers = [
  ["([^.]+)\\.([^.]+)\\.([^.]+)", "$3"],
  ["shop\\.(.*)", "copy_$0"],
  ["shop\\.(public\\.)?(?<table>.*)", "${table}$1_\\$$20"],
  ["shop\\..*?", "x"],
  [".*", "all"],
].map(([regex, replacement]) => ({
  chain: [kafka("RegexRouter", { regex: regex!, replacement: replacement! })],
  hasSchemas: false,
  records: TOPICS.map((topic) => ({ topic, key: null, value: null })),
}));

const outcomes = await transformInJava([...trials.map(({ job }) => job), ...routers]);

test("each transform gives the table that Kafka's own would", async (t) => {
  const db = await createDatabase(t);
  const connection = await connect(t, db.url);
  let rowCount = 0;
  for (const [i, { job, isKeyed }] of trials.entries()) {
    const name = JSON.stringify(job.chain)
      .replaceAll("org.apache.kafka.connect.transforms.", "")
      .slice(0, 150);
    await t.test(`${i}: ${name} ${job.hasSchemas ? "with" : "without"} schemas`, async () => {
      rowCount += await assertSameTable(db, connection, job, outcomes[i]!, isKeyed ? BY_KEY : {});
    });
  }
  assert.ok(rowCount > 2 * trials.length, "most of the records were loaded");
});

test("RegexRouter names the table after the topic that Kafka's own gives", () => {
  const plain = load({ "db.table": "${topic}" }).sink;
  for (const [i, { chain }] of routers.entries()) {
    const routed = load({ ...settingsFor(...chain), "db.table": "${topic}" }).sink;
    assert.deepEqual(
      TOPICS.map((topic) => tableNameFor(routed, topic)),
      outcomes[trials.length + i]!.map((outcome) => tableNameFor(plain, outcome!.topic!)),
    );
  }
});
