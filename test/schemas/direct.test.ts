// Avro goes into rows without becoming JSON text. What comes of it must be what comes of that text.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { ByteWriter } from "../../src/core/byte-writer.js";
import { RecordPage } from "../../src/kafka/consumer/record-page.js";
import { ABSENT } from "../../src/kafka/protocol/fields.js";
import type { Table } from "../../src/postgres/catalog.js";
import { planBuiltIn } from "../../src/rows/column-plan.js";
import { PageEncoder } from "../../src/rows/page-encoder.js";
import { RowBatch } from "../../src/rows/row-batch.js";
import { shapeOf } from "../../src/rows/shape.js";
import { TextFallback } from "../../src/rows/text-fallback.js";
import { MessageDecoder } from "../../src/schemas/message-decoder.js";
import { load, type Settings } from "../support/config.js";
import { BY_NAME } from "../support/record-loader.js";
import { trials } from "../support/trials.js";
import { configured, define, frame, logical, oracle, record, registry } from "./harness.js";
import { records } from "./random-schemas.js";

const SEED = 1;

// After a value that needs the text format, the next rows would keep to it, and leave the binary one untried.
const needsText = new Set<TextFallback>();
TextFallback.prototype.begin = function () {
  needsText.add(this);
};
TextFallback.prototype.allowsBinary = function () {
  return !needsText.delete(this);
};

const TYPES = [
  ...[
    "text",
    "json",
    "jsonb",
    "bool",
    "int2",
    "int4",
    "int8",
    "float4",
    "float8",
    "numeric",
    "uuid",
    "bytea",
  ],
  ...["date", "timestamp", "timestamptz", "time", "interval", "money", "text[]", "int8[]", "timestamptz[]"],
];
const AVRO = { "value.converter": "AvroConverter", "value.converter.schema.registry.url": registry.url };
const decoder = new MessageDecoder(configured({ "schema.registry.url": registry.url }), "value", 16 << 20);

function sink(settings: Settings) {
  return load({ ...BY_NAME, ...AVRO, "db.copy.format": "binary", ...settings }).sink;
}

function tableOf(types: Record<string, string>, primaryKey: string[] = []) {
  const columns = Object.entries(types).map(([name, typeName]) => {
    const type = { ...planBuiltIn(typeName.replace("[]", "")), isText: typeName.startsWith("text") };
    if (typeName.endsWith("[]")) Object.assign(type, { arrayDelimiter: ",", elementOid: 1 });
    return { name, typeName, type, defaultSql: null, constantDefault: null };
  });
  const table = { schema: "public", name: "orders", shape: JSON.stringify(types), moneyPoint: "." };
  return { ...table, exists: columns.length > 0, columns, primaryKey, unlisted: [] } as unknown as Table;
}

const page = new RecordPage();
const output = new ArrayBuffer(1 << 16);

function pageOf(messages: (Buffer | null)[]): RecordPage {
  page.count = 0;
  page.arena = new ByteWriter(new ArrayBuffer(1));
  page.source = { topic: "orders", partition: 0 };
  page.keys.fill(ABSENT);
  for (const message of messages) {
    const start = message ? page.store(message) : ABSENT;
    page.values.set([start, message ? start + message.length : ABSENT], 2 * page.count);
    page.offsets[page.count] = page.count++;
  }
  return page;
}

async function encode(settings: ReturnType<typeof sink>, table: Table, page: RecordPage) {
  const encoder = new PageEncoder(settings);
  const batch = new RowBatch(new ByteWriter(output), true);
  const arenaBytes = page.arena.length;
  page.count = await encoder.locate(page);
  const done = encoder.encode(page, table, batch, false);
  const bytes = batch.out.bytes.toString("latin1", 0, batch.out.length);
  return { result: { done, bytes, ...batch.rows }, textBytes: page.arena.length - arenaBytes };
}

/** Encodes a page with the addon, without it, and as text, and returns what they agree on. A shape that hides its Avro type is read as text. */
async function compare(
  settings: ReturnType<typeof sink>,
  table: Table,
  id: number,
  bodies: (Buffer | null)[],
) {
  const messages = bodies.map((body) => body && frame(id, body));
  const { arena } = pageOf([frame(id, "")]);
  while (decoder.identify("orders", arena, 0, arena.length) === "schema-needed") await decoder.loadSchema();
  const shape = shapeOf(decoder.schema);
  const { avro } = shape;
  const direct = await encode(settings, table, pageOf(messages));
  const scanner = process.env.PENSTOCK_SCANNER ?? "";
  process.env.PENSTOCK_SCANNER = "portable";
  const portable = await encode(settings, table, pageOf(messages));
  shape.avro = undefined;
  const printed = await encode(settings, table, pageOf(messages));
  shape.avro = avro;
  process.env.PENSTOCK_SCANNER = scanner;
  assert.equal(direct.textBytes, 0);
  assert.ok(printed.textBytes > 0 || printed.result.rowCount === 0);
  assert.deepEqual(direct.result, printed.result);
  assert.deepEqual(portable.result, printed.result);
  return direct.result;
}

/** Every path into a value, with the type of column that suits what it leads to. */
function pathsIn(value: unknown, path = ""): [path: string, type: string][] {
  if (typeof value === "number") return [[path, Number.isInteger(value) ? "int8" : "float8"]];
  if (typeof value === "string" && /^\d{4}-/.test(value)) return [[path, "timestamptz"]];
  if (value === null || typeof value !== "object") return [[path, "text"]];
  const inner = Object.entries(value).flatMap(([key, member]) =>
    /^\w+$/.test(key) ? pathsIn(member, `${path}/${Array.isArray(value) ? "#" : "@"}${key}`) : [],
  );
  return [[path || "/", "jsonb"], ...inner];
}

const transform = (type: string, settings: Settings = {}) => ({
  transforms: "t",
  "transforms.t.type": `org.apache.kafka.connect.transforms.${type}$Value`,
  ...Object.fromEntries(Object.entries(settings).map(([key, value]) => [`transforms.t.${key}`, value])),
});

const BY_NAME_SINKS = [
  {},
  { "db.copy.format": "text" },
  { "db.unknown.fields": "reject" },
  { "db.auto.create": "true", "db.auto.evolve": "true" },
  { "db.timezone": "Asia/Tokyo", "db.epoch.unit": "ms", "db.nul.handling": "replace" },
  transform("Flatten", { delimiter: "_" }),
  transform("ExtractField", { field: "f0" }),
  transform("Cast", { spec: "f0:string,f1:float64" }),
  transform("TimestampConverter", { field: "f0", "target.type": "Timestamp" }),
].map(sink);

const cases = records.chain(({ schema, samples }) =>
  fc.record({
    schema: fc.constant(schema),
    samples: fc.array(samples, { minLength: 4, maxLength: 4 }),
    picks: fc.array(fc.tuple(fc.nat(), fc.option(fc.constantFrom(...TYPES), { freq: 2 })), {
      minLength: 1,
      maxLength: 5,
    }),
    sinks: fc.subarray(
      BY_NAME_SINKS.map((_, i) => i),
      { minLength: 3, maxLength: 3 },
    ),
    damage: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 4, maxLength: 4 }),
  }),
);

test("for random schemas, paths and columns, the rows and complaints are those of the JSON text", async () => {
  const seen = { rows: 0, rejections: 0, changes: 0 };
  const property = fc.asyncProperty(cases, async ({ schema, samples, picks, sinks, damage }) => {
    const [{ id }, type] = [await define(schema), oracle(schema)];
    const whole = samples.map(({ avro }) => type.toBuffer(avro));
    const damaged = damage.map(([place, byte], i) => {
      const body = Buffer.from(whole[i]!);
      body[place % body.length] = byte;
      return body;
    });
    // The addon takes over once a schema's parts have been met, and pauses after each message that it leaves.
    const bodies = [
      ...whole,
      null,
      ...damaged.flatMap((body) => [...whole, body]),
      whole[0]!.subarray(0, -1),
    ];
    const paths = samples.flatMap(({ text }) => pathsIn(JSON.parse(text)));
    const picked = picks.map(([pick, type]) => {
      const [path, suited] = paths[pick % paths.length]!;
      return { path, type: type ?? suited };
    });
    const table = (name: (path: string, i: number) => string) =>
      tableOf(Object.fromEntries(picked.map(({ path, type }, i) => [name(path, i), type])));
    const byPath = sink({
      "db.copy.format": picks.length % 3 ? "binary" : "text",
      "db.columns": picked.map((_, i) => `c${i}`).join(),
      "db.json.parse": picked.map(({ path }) => path).join(),
    });
    const results = [
      await compare(
        byPath,
        table((_, i) => `c${i}`),
        id,
        bodies,
      ),
      await compare(BY_NAME_SINKS[3]!, tableOf({}), id, bodies),
    ];
    const byName = table((path) => path.slice(2).replaceAll(/\/./g, "_") || "filled");
    for (const i of sinks) results.push(await compare(BY_NAME_SINKS[i]!, byName, id, bodies));
    for (const { rowCount, rejections, awaited } of results) {
      seen.rows += rowCount;
      seen.rejections += rejections.length;
      seen.changes += awaited ? 1 : 0;
    }
  });
  await fc.assert(property, trials(SEED, 60));
  assert.ok(Math.min(...Object.values(seen)) > 0, JSON.stringify(seen));
});

const around = (...limits: bigint[]) =>
  limits.flatMap((limit) => [limit - 1n, limit, limit + 1n, -limit - 1n, -limit, 1n - limit]);
const INTS = [...around(0n, 2n ** 15n, 90_000n, 2n ** 31n - 2n), 20_000n, 2146033979n].map(Number);
const LONGS = [
  ...around(0n, 2n ** 15n, 2n ** 31n, 2n ** 53n, 2n ** 63n - 2n, 7776n * 10n ** 9n, 7776n * 10n ** 12n),
  ...[1767225600123n, 1767225600123456n, 9223372036825200000n],
];
const FLOATS = [
  0,
  -0,
  1,
  0.1,
  -2.5,
  1e-6,
  9e-7,
  1e15 - 0.125,
  1e20,
  1e21,
  3e38,
  2 ** -126,
  2 ** -140,
  2 ** -1022,
  5e-324,
  NaN,
  -Infinity,
];
const debezium = (type: string, name: string) => ({ type, "connect.name": `io.debezium.time.${name}` });
const SCALARS: [schema: unknown, values: unknown[]][] = [
  ["int", INTS],
  [logical("int", "date"), INTS],
  [logical("int", "time-millis"), INTS],
  [debezium("int", "Date"), INTS],
  ["long", LONGS],
  ...["timestamp", "local-timestamp"].flatMap((family) =>
    ["millis", "micros", "nanos"].map((unit): [unknown, unknown[]] => [
      logical("long", `${family}-${unit}`),
      LONGS,
    ]),
  ),
  ...["Timestamp", "MicroTimestamp", "NanoTimestamp", "MicroTime"].map((name): [unknown, unknown[]] => [
    debezium("long", name),
    LONGS,
  ]),
  ["boolean", [true, false]],
  ["float", FLOATS],
  ["double", FLOATS],
  ["string", ["", "12", "1767225600", "2026-01-01T00:00:00Z", 'é"\n', "\0", "x".repeat(5000)]],
];

test("each number and time, at its limits, goes into each type of column as its text does", async () => {
  const usual = [{}, { "db.copy.format": "text" }].map(sink);
  const withUnits = [
    { "db.epoch.unit": "ms" },
    { "db.epoch.unit": "us", "db.timezone": "+09:00" },
    { "db.epoch.unit": "days" },
  ].map(sink);
  for (const [scalar, values] of SCALARS) {
    const [{ id }, type] = [await define(record({ v: ["null", scalar] })), oracle(scalar)];
    // Two nulls before each value let the addon be the first to try it.
    const bodies = values.flatMap((value) => [
      Buffer.of(0),
      Buffer.of(0),
      Buffer.concat([Buffer.of(2), type.toBuffer(value)]),
    ]);
    for (const column of TYPES.filter((type) =>
      /^(text|jsonb|bool|int.|float.|numeric|date|timestamp\w*|int8\[])$/.test(type),
    ))
      for (const settings of /^(date|timestamp)\w*$/.test(column) ? [...usual, ...withUnits] : usual)
        await compare(settings, tableOf({ v: column }), id, bodies);
  }
});

test("change events write, move and delete rows as their text does", async () => {
  const row = record({ id: "long", note: ["null", "string"], at: debezium("long", "MicroTimestamp") }, "Row");
  const source = record({ connector: "string", table: "string", lsn: ["null", "long"] }, "Source");
  const schema = record({ before: ["null", row], after: ["null", "Row"], source, op: "string" });
  const [{ id }, type] = [await define(schema), oracle(schema)];
  const side = (id?: bigint, note = "a") =>
    id === undefined ? null : { Row: { id, note: { string: note }, at: 1767225600123456n } };
  const event = (op: string, before: unknown, after: unknown) =>
    type.toBuffer({ before, after, op, source: { connector: "postgresql", table: "orders", lsn: null } });
  const { rowCount, runs, counters, rejections } = await compare(
    sink({ "db.envelope": "debezium", "db.key.columns": "id" }),
    tableOf({ id: "int8", note: "text", at: "timestamp" }, ["id"]),
    id,
    [
      event("c", side(), side(1n)),
      event("u", side(1n), side(1n, "__debezium_unavailable_value")),
      event("u", side(1n), side(2n)),
      event("d", side(2n), side()),
      event("x", side(), side()),
    ],
  );
  assert.deepEqual([rowCount, counters.deletes, rejections.length, runs[0]!.hasMarks], [5, 1, 1, true]);
});

test("the limits on text and depth hold for fields that no column takes", async () => {
  const settings = sink({ "db.unknown.fields": "ignore" });
  const nulls = { type: "array", items: "null" };
  const CASES: [schema: unknown, hex: string, problem: RegExp | undefined][] = [
    [nulls, "feffffffffffffffff0100", /more than 16 MiB/],
    [nulls, "808040" + "00", undefined],
    [{ type: "array", items: record({ ["n".repeat(1 << 16)]: "null" }, "N") }, "800800", /more than 16 MiB/],
    [record({ next: ["null", "N"] }, "N"), "02".repeat(510) + "00", undefined],
    [record({ next: ["null", "N"] }, "N"), "02".repeat(511) + "00", /deeper than 512/],
    [
      logical("bytes", "decimal", { precision: 9 }),
      "808008" + "7f".repeat(1 << 16),
      /decimal of 65536 bytes/,
    ],
    ["long", "ffffffffffffffffff02", /more than 64 bits/],
  ];
  for (const [skipped, hex, problem] of CASES) {
    const { id } = await define(record({ id: "int", skipped }));
    const { rejections } = await compare(settings, tableOf({ id: "int4" }), id, [
      Buffer.from(`02${hex}`, "hex"),
    ]);
    assert.match(rejections[0]?.cause ?? "none", problem ?? /^none$/);
  }
});

test("a page of small messages that stand for much text is taken a part at a time", async () => {
  const { id } = await define(
    record({ v: { type: "array", items: record({ ["n".repeat(1 << 16)]: "null" }, "N") } }),
  );
  const page = pageOf(Array.from({ length: 100 }, () => frame(id, Buffer.of(40, 0))));
  const { result } = await encode(sink({}), tableOf({ v: "jsonb" }), page);
  assert.ok(result.done > 0 && result.done < 10, `${result.done} messages`);
  assert.equal(result.rowCount, result.done);
});
