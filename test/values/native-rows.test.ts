/** The addon writes the usual rows, and must write what the TypeScript encoder would. */
import assert from "node:assert/strict";
import { describe, test, type TestContext } from "node:test";
import { crc32c as libraryCrc32c } from "@node-rs/crc32";
import fc from "fast-check";
import { ByteWriter } from "../../src/core/byte-writer.js";
import { Kind } from "../../src/json/findings.js";
import type { ScannerName } from "../../src/json/scanner.js";
import { loadAddon } from "../../src/json/simdjson-scanner.js";
import { RecordPage } from "../../src/kafka/consumer/record-page.js";
import { crc32c } from "../../src/kafka/protocol/crc32c.js";
import { ABSENT } from "../../src/kafka/protocol/fields.js";
import { requireTable } from "../../src/actors/sink/tables.js";
import { NativeRows } from "../../src/rows/native-rows.js";
import { PageEncoder } from "../../src/rows/page-encoder.js";
import { RowBatch } from "../../src/rows/row-batch.js";
import { skipAddon } from "../json/harness.js";
import type { Settings } from "../support/config.js";
import { createDatabase } from "../support/postgres.js";
import { connect, sinkConfig, withScanner } from "../support/table.js";
import { trials } from "../support/trials.js";

const SETTINGS = trials(1582, 40);
const FORMATS = ["text", "binary"];

const quoted = (text: string) => JSON.stringify(text);
const pair = (max: number) => fc.nat(max).map((value) => String(value).padStart(2, "0"));
const digits = (maxLength: number) =>
  fc.string({ unit: fc.constantFrom(..."00123456789"), minLength: 1, maxLength, size: "max" });
const joined = (...parts: (string | fc.Arbitrary<string>)[]) =>
  fc
    .tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part)))
    .map((all) => all.join(""));
const maybe = (part: fc.Arbitrary<string>) => fc.oneof(fc.constant(""), part);
const sign = fc.constantFrom("", "", "-");

const integers = fc.oneof(
  joined(
    sign,
    digits(20).map((text) => String(BigInt(text))),
  ),
  fc
    .tuple(fc.constantFrom(15n, 31n, 53n, 63n), fc.bigInt(-1n, 1n), sign)
    .map(([bits, step, minus]) => `${minus}${2n ** bits + step}`),
);
const numbers = fc.oneof(
  integers,
  joined(integers, ".", digits(24)),
  joined(sign, fc.nat(99_999_999).map(String), ".", digits(9)),
  joined(integers, fc.constantFrom("e", "E+", "e-"), fc.nat(330).map(String)),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
  fc.float({ noNaN: true, noDefaultInfinity: true }).map(String),
  fc.constantFrom("-0", "-0.0", "0e5", "1e-999", "16777217", "1.00000005960464477539062501", "3.4028235e38"),
  fc.constantFrom("1.17549435e-38", "2.2250738585072014e-308", `0.${"3".repeat(600)}`),
);
const years = fc.oneof(
  fc.integer({ min: 1700, max: 2300 }).map(String),
  fc.constantFrom("0000", "0001", "0100", "0400", "0999", "1900", "1999", "2000", "2024", "2100", "9999"),
);
const dates = joined(years, "-", fc.oneof(joined(pair(13), "-", pair(32)), fc.constant("02-29")));
const zones = fc.oneof(
  fc.constantFrom("Z", "Z", "", "z", "+01", "+0130"),
  joined(fc.constantFrom("+", "-"), pair(16), ":", pair(60)),
);
const fractions = maybe(joined(".", fc.oneof(digits(10), joined(pair(99), pair(99), pair(99), "5"))));
const clocks = joined(fc.constantFrom("T", " "), pair(24), ":", pair(60), ":", pair(60), fractions, zones);
const isoTimes = fc.oneof(dates, { arbitrary: joined(dates, clocks), weight: 4 });
const uuids = fc.mixedCase(fc.uuid());
const characters = fc.oneof(
  fc.constantFrom(...'ab -"\\\t\n\r\0é🚀', "\\u0000", "\ud800"),
  fc.string({ unit: "binary", maxLength: 1 }),
);
const strings = fc.string({ unit: characters, maxLength: 12 }).map(quoted);
const plain = fc.stringMatching(/^[a-z0-9 :.]{0,9}$/).map(quoted);
const documents = fc
  .tuple(fc.jsonValue({ stringUnit: characters, maxDepth: 2 }), fc.constantFrom("", "\t", "\r\n"))
  .map(([value, indent]) => JSON.stringify(value, null, indent));

/** With one character replaced, or cut short. */
const damaged = (texts: fc.Arbitrary<string>) =>
  fc.tuple(texts, fc.nat(), fc.constantFrom(..."09:/-.TZg", undefined)).map(([text, place, other]) => {
    const at = place % text.length;
    return text.slice(0, at) + (other ? other + text.slice(at + 1) : "");
  });
const times = fc.oneof(
  { arbitrary: isoTimes.map(quoted), weight: 3 },
  damaged(isoTimes).map(quoted),
  integers,
);
const booleans = fc.constantFrom("true", "false");
const anything = fc.oneof(
  numbers,
  numbers.map(quoted),
  times,
  strings,
  documents,
  booleans,
  fc.constantFrom("null", '""'),
);

const VALUES: Record<string, fc.Arbitrary<string>> = {
  text: strings,
  "varchar(3)": strings,
  name: plain,
  json: documents,
  jsonb: documents,
  boolean: booleans,
  smallint: fc.oneof(integers, fc.integer({ min: -40_000, max: 40_000 }).map(String)),
  integer: fc.oneof(integers, fc.integer().map(String)),
  bigint: integers,
  real: numbers,
  "double precision": numbers,
  numeric: numbers,
  date: times,
  timestamp: times,
  timestamptz: times,
  uuid: fc.oneof(uuids, damaged(uuids)).map(quoted),
  bytea: plain,
  interval: plain,
  inet: plain,
};

/** The addon does not know their binary form. */
const TEXT_ONLY = ["bytea", "interval"];

type Message = string | null;

function fill(page: RecordPage, messages: Message[]) {
  page.reset();
  page.count = messages.length;
  page.keys.fill(ABSENT);
  messages.forEach((message, i) => {
    const start = message === null ? ABSENT : page.store(Buffer.from(message));
    page.values.set([start, message === null ? ABSENT : page.arena.length], 2 * i);
    page.offsets[i] = 3 * i;
  });
}

async function openComparison(t: TestContext) {
  const db = await createDatabase(t);
  const connection = await connect(t, db.url);
  const page = new RecordPage();
  let [inAddon, tables] = [0, 0];
  const { prototype } = NativeRows;
  const write = Reflect.get(prototype, "write");
  prototype.write = function (native, plan, page, first, ...rest) {
    const next = write.call(this, native, plan, page, first, ...rest);
    inAddon += next - first;
    return next;
  };
  t.after(() => (prototype.write = write));

  /** The function that it returns compares what becomes of some pages, and counts the addon's rows. */
  return async (columns: string, settings: Settings) => {
    await connection.query(`DROP TABLE IF EXISTS t; CREATE TABLE t (${columns})`);
    const unlisted = { "db.columns": undefined, "db.json.parse": undefined };
    const config = sinkConfig(db.url, { ...unlisted, "db.schema": "public", "db.table": "t", ...settings });
    const real = await requireTable(connection, config, config.table);
    const encoders = { portable: new PageEncoder(config), simdjson: new PageEncoder(config) };
    return async (pages: Message[][], roomBytes: number) => {
      // A new topic and table, so that no earlier value has changed the plan or keeps these rows in text.
      const table = { ...real, name: `t${++tables}` };
      page.source = { topic: table.name, partition: 0 };
      const encode = async (scanner: ScannerName) => {
        const batch = new RowBatch(new ByteWriter(new ArrayBuffer(roomBytes)), true);
        await encoders[scanner].locate(page);
        const done = withScanner(scanner, () => encoders[scanner].encode(page, table, batch, false));
        return { ...batch.rows, done, bytes: batch.out.bytes.toString("latin1", 0, batch.out.length) };
      };
      inAddon = 0;
      for (const messages of pages) {
        fill(page, messages);
        assert.deepEqual(await encode("simdjson"), await encode("portable"));
      }
      return inAddon;
    };
  };
}

describe("the addon", { skip: skipAddon }, () => {
  test("writes each value as TypeScript does, or leaves it", async (t) => {
    const open = await openComparison(t);
    for (const [type, own] of Object.entries(VALUES)) {
      const units = type === "timestamptz" ? [undefined, "s", "ms", "us", "ns"] : ["ms"];
      for (const [format, unit] of FORMATS.flatMap((format) => units.map((unit) => [format, unit]))) {
        const paths = { "db.columns": "v", "db.json.parse": "/@v" };
        const compare = await open(`v ${type}`, {
          ...paths,
          "db.copy.format": format,
          "db.epoch.unit": unit,
        });
        let inAddon = 0;
        const values = fc.oneof({ arbitrary: own, weight: 3 }, anything);
        await fc.assert(
          fc.asyncProperty(
            values,
            async (json) => void (inAddon += await compare([[`{"v":${json}}`]], 2048)),
          ),
          SETTINGS,
        );
        assert.ok(
          inAddon > 0 || (format === "binary" && TEXT_ONLY.includes(type)),
          `It wrote no ${type} in ${format}.`,
        );
      }
    }
  });

  test("takes turns with TypeScript, which keeps all that is unusual", async (t) => {
    const open = await openComparison(t);
    const usual = fc.record({ id: fc.nat(), note: fc.string(), at: fc.constant("2026-01-01T00:00:00Z") });
    const odd = fc.record(
      {
        id: fc.constantFrom(1, null, 1.5),
        note: fc.jsonValue(),
        at: fc.constantFrom("today", null),
        x: fc.nat(),
      },
      { requiredKeys: [] },
    );
    const messages = fc.oneof(
      { arbitrary: usual.map((each) => JSON.stringify(each)), weight: 12 },
      { arbitrary: odd.map((each) => JSON.stringify(each)), weight: 3 },
      fc.constantFrom(null, "null", "[1]", '{"id":1', '{"schema":null,"payload":{"id":1}}'),
    );
    const pages = fc.array(fc.array(messages, { minLength: 10, maxLength: 40 }), {
      minLength: 1,
      maxLength: 2,
    });
    const variants: Settings[] = [
      { "db.columns": "id,note,at", "db.json.parse": "/@id,/@note,/@at" },
      {},
      { "db.unknown.fields": "ignore" },
      { "db.unknown.fields": "reject" },
      { "db.auto.evolve": "true" },
    ];
    for (const format of FORMATS) {
      for (const variant of variants) {
        const columns = "id int, note text DEFAULT 'none', at timestamptz DEFAULT now()";
        const compare = await open(columns, { ...variant, "db.copy.format": format });
        let inAddon = 0;
        await fc.assert(
          fc.asyncProperty(
            pages,
            fc.nat(4000),
            async (all, room) => void (inAddon += await compare(all, room)),
          ),
          { ...SETTINGS, numRuns: Math.ceil(SETTINGS.numRuns / 4) },
        );
        assert.ok(inAddon > 0, `It wrote nothing in ${format} with ${JSON.stringify(variant)}.`);
      }
    }
  });

  test("goes back to binary at the same row as TypeScript", async (t) => {
    const compare = await (await openComparison(t))("at timestamptz", { "db.copy.format": "binary" });
    const usual = Array<string>(2000).fill('{"at":"2026-01-01T00:00:00Z"}');
    assert.ok((await compare([['{"at":"today"}'], usual, usual, usual], 1 << 17)) > 5990);
  });

  test("stays within its memory, whatever the findings say", () => {
    const { writeTextRows, writeBinaryRows } = loadAddon();
    const place = fc.integer({ min: -60, max: 60 });
    const cases = fc.tuple(fc.nat(15), fc.nat(10), place, place, anything, fc.nat(200));
    fc.assert(
      fc.property(cases, ([type, kind, start, end, json, roomBytes]) => {
        for (const write of [writeTextRows, writeBinaryRows]) {
          const out = new Uint8Array(roomBytes + 200).fill(7);
          const findings = Int32Array.of(0, Kind.Object, 0, 0, kind, start, end);
          const bytes = Uint8Array.from(Buffer.from(json));
          const layout = Int32Array.of(7, 1, 4, type, 1000, 0);
          const count = write(layout, bytes, findings, out.subarray(0, roomBytes), 0, new Int32Array(1));
          // A negative start is that of an Avro value, with its bits flipped.
          if (kind > Kind.Null && (start < 0 ? ~start : end) > bytes.length) assert.equal(count, 0);
          assert.ok(out.subarray(roomBytes).every((byte) => byte === 7));
        }
      }),
      { ...SETTINGS, numRuns: 20 * SETTINGS.numRuns },
    );

    const write = (layout: number[], findings: number, start: number) => () => {
      const [bytes, ends] = [new Uint8Array(8), new Int32Array(1)];
      writeBinaryRows(Int32Array.from(layout), bytes, new Int32Array(findings), bytes, start, ends);
    };
    assert.doesNotThrow(write([4, 1, 1, 0, 0, 0], 4, 8));
    assert.throws(write([4, 1, 1, 0, 0, 0], 3, 0), RangeError);
    assert.throws(write([4, 1, 1, 0, 0, 0], 4, 9), RangeError);
    for (const layout of [[], [4, 0], [4, -1], [4, 2, 1, 0, 0, 0], [4, 1, 2, 0, 0, 0], [4, 1, 1, 0, 0, 0, 4]])
      assert.throws(write(layout, 4, 0), /malformed/);
  });

  test("has the library's checksum, at any length and alignment", () => {
    const bytes = Uint8Array.from({ length: 5000 }, (_, i) => (i * i * 151) >> 3);
    for (let start = 0; start < 9; start++)
      for (let end = start; end <= bytes.length; end++)
        assert.equal(crc32c(bytes.subarray(start, end)), libraryCrc32c(bytes.subarray(start, end)));
  });
});
