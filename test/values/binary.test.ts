import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { TextFallback } from "../../src/rows/text-fallback.js";
import { range } from "../support/messages.js";
import { createSink } from "../support/sink.js";
import { rowsSent } from "../support/table.js";
import { trials } from "../support/trials.js";
import { casesFor } from "./cases.js";
import { assertRejected, createHarness } from "./harness.js";

const BINARY = { "db.copy.format": "binary" };

test("every example is stored or rejected as it says, in binary too", async (t) => {
  const harness = await createHarness(t, { config: BINARY });
  for (const { name, type, path, message, config, stored, rejected } of casesFor(harness.version)) {
    const outcome = await (await harness.column(type, path, config))(message);
    if (rejected) assertRejected(outcome, rejected);
    else assert.deepEqual(outcome, { stored: await harness.print(`$1::text::${type}`, [stored]) }, name);
  }
});

const quoted = (text: string) => JSON.stringify(text);
const either = (texts: fc.Arbitrary<string>) => fc.oneof(texts, texts.map(quoted));
const digits = (most: number) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`));
const optional = (part: fc.Arbitrary<string>) => fc.oneof(fc.constant(""), part);
const joined = (...parts: fc.Arbitrary<string>[]) => fc.tuple(...parts).map((texts) => texts.join(""));
const upTo = (most: number, width = 2) =>
  fc.integer({ min: 0, max: most }).map((n) => String(n).padStart(width, "0"));
const word = fc.constant;

const whole = (most: number) =>
  joined(
    optional(word("-")),
    digits(most).map((text) => String(BigInt(text))),
  );
const edges = fc
  .tuple(fc.constantFrom(15n, 31n, 53n, 63n), fc.bigInt(-2n, 2n), fc.constantFrom(1n, -1n))
  .map(([bits, near, sign]) => String(sign * 2n ** bits + near));
const decimal = joined(whole(12), optional(joined(word("."), digits(12))));
const scientific = joined(
  decimal,
  fc.integer({ min: -50, max: 50 }).map((power) => `e${power}`),
);
const integers = either(
  fc.oneof(whole(4), whole(20), edges, joined(whole(3), fc.constantFrom(".0", "e2", ".5"))),
);
/** The last four lie at, or a hair from, the midpoint of two floats, or at the ends of the range. */
const floats = either(
  fc.oneof(
    decimal,
    scientific,
    fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    fc.constantFrom(
      "16777217",
      "16777217.0000000001",
      "1e-400",
      "1e400",
      "-0",
      "-0.0",
      "3.4028236e38",
      "1e-45",
      "5e-324",
    ),
  ),
);
const isoTimes = joined(
  fc.oneof(fc.integer({ min: 1690, max: 2310 }).map(String), fc.constantFrom("0000", "0001", "0012", "9999")),
  word("-"),
  upTo(13),
  word("-"),
  upTo(31),
  fc.oneof(
    { arbitrary: word(""), weight: 1 },
    {
      weight: 9,
      arbitrary: joined(
        fc.constantFrom("T", " "),
        upTo(24),
        word(":"),
        upTo(60),
        word(":"),
        upTo(60),
        optional(joined(word("."), fc.oneof(digits(10), joined(upTo(999_999, 6), word("5"))))),
        fc.oneof(
          fc.constantFrom("", "Z", "z"),
          joined(fc.constantFrom("+", "-"), upTo(16), optional(joined(optional(word(":")), upTo(60)))),
        ),
      ),
    },
  ),
).map(quoted);
const times = fc.oneof(isoTimes, whole(13), joined(whole(12), word("."), digits(7)));
const anything = fc.oneof(
  fc.jsonValue({ stringUnit: "binary", maxDepth: 2 }).map((value) => JSON.stringify(value)),
  word('""'),
);
const uuids = fc
  .tuple(fc.uuid(), fc.nat(90), fc.constantFrom("g", "-", "", "A"))
  .map(([id, at, put]) => quoted(at < 36 ? id.slice(0, at) + put + id.slice(at + 1) : id));

const fraction = optional(joined(word("."), fc.oneof(digits(6), digits(10))));
const clocks = joined(
  upTo(24),
  word(":"),
  upTo(60),
  word(":"),
  upTo(60),
  fraction,
  fc.oneof(
    fc.constantFrom("", "Z"),
    joined(fc.constantFrom("+", "-"), upTo(16), optional(joined(word(":"), upTo(60)))),
  ),
).map(quoted);
const amount = fc.oneof(
  { arbitrary: whole(3), weight: 8 },
  whole(10),
  joined(word("+"), digits(2)),
  joined(whole(8), fraction),
);
const fields = (units: string[], separator: string) =>
  fc
    .oneof({ arbitrary: fc.subarray(units, { maxLength: 3 }), weight: 5 }, fc.shuffledSubarray(units))
    .chain((some) => fc.tuple(...some.map((unit) => joined(amount, word(unit)))))
    .map((parts) => parts.join(separator));
const elapsed = joined(amount, word(":"), upTo(60), word(":"), upTo(60), fraction);
const UNITS = "years mon months weeks day days hours min minutes secs second microseconds"
  .split(" ")
  .map((unit) => ` ${unit}`);
const intervals = fc.oneof(
  joined(whole(9), fraction),
  fc
    .oneof(
      joined(word("P"), fields([..."YMWD"], ""), optional(joined(word("T"), fields([..."HMS"], "")))),
      joined(word("PT"), whole(8), fraction, word("S")),
      fields(UNITS, " "),
      joined(fields(UNITS.slice(0, 7), " "), word(" "), elapsed),
      elapsed,
    )
    .map(quoted),
);
const moods = fc.constantFrom("sad", "so so", "NULL", 'a"b\\c', "Sad", "").map(quoted);
const byteas = fc.oneof(
  anything,
  fc.stringMatching(/^\\x[0-9a-fA-F g]{0,6}$/).map(quoted),
  word(quoted("a\\001")),
);

/** Mostly of one shape, but also ragged, too deep, or a literal. */
function arraysOf(values: fc.Arbitrary<string>): fc.Arbitrary<string> {
  const list = (items: fc.Arbitrary<string>, minLength: number, maxLength: number) =>
    fc.array(items, { minLength, maxLength }).map((texts) => `[ ${texts.join(" ,")}]`);
  const element = fc.oneof({ arbitrary: values, weight: 5 }, word("null"));
  return fc.oneof(
    { arbitrary: list(element, 0, 3), weight: 4 },
    list(list(element, 2, 2), 1, 2),
    list(fc.oneof(element, list(element, 0, 2)), 1, 2),
    fc.constantFrom('"{}"', '"{1}"', "[[],[]]", "[[[[[[1]]]]]]", "[[[[[[[1]]]]]]]"),
  );
}

const TYPES = {
  smallint: integers,
  integer: integers,
  bigint: integers,
  real: floats,
  "double precision": floats,
  numeric: floats,
  "numeric(9,3)": floats,
  timestamptz: times,
  timestamp: times,
  "timestamptz(2)": times,
  date: times,
  boolean: fc.constantFrom("true", "false", "1", "0", "2", '"yes"', '"t"', '"false"'),
  uuid: uuids,
  text: anything,
  "varchar(6)": anything,
  "char(6)": anything,
  json: anything,
  jsonb: anything,
  citext: anything,
  mood: moods,
  bytea: byteas,
  time: clocks,
  "time(1)": clocks,
  timetz: clocks,
  interval: intervals,
  "interval(2)": intervals,
  "interval day to minute": intervals,
  "integer[]": arraysOf(whole(10)),
  integers: arraysOf(whole(10)),
  "numeric(9,3)[]": arraysOf(floats),
  "varchar(6)[]": arraysOf(anything),
  "jsonb[]": arraysOf(anything),
  "mood[]": arraysOf(moods),
  "bytea[]": arraysOf(byteas),
  "interval[]": arraysOf(intervals),
  "timestamptz[]": arraysOf(times),
};

test("binary stores exactly what text stores, and refuses what it refuses", async (t) => {
  const harness = await createHarness(t);
  for (const [type, values] of Object.entries(TYPES)) {
    const config = { "db.epoch.unit": "ms", "db.nul.handling": "replace" };
    const inText = await harness.column(type, "/@v", config);
    const inBinary = await harness.column(type, "/@v", { ...config, ...BINARY });
    const before = rowsSent.binary;
    const { seed, numRuns } = trials(20260102, 150);
    const agree = fc.asyncProperty(
      fc.oneof({ arbitrary: values, weight: 9 }, { arbitrary: anything, weight: 1 }),
      async (value) => {
        assert.deepEqual(
          await inBinary(`{"v":${value}}`),
          await inText(`{"v":${value}}`),
          `${type} ${value}`,
        );
      },
    );
    await fc.assert(agree, { seed, numRuns });
    assert.ok(rowsSent.binary - before > numRuns / 10, `few values of ${type} went in binary`);
  }
});

test("the first and last times, which programs send for none and never, go in binary", async (t) => {
  const harness = await createHarness(t, { config: BINARY });
  for (const type of ["timestamptz", "timestamp", "date"]) {
    const load = await harness.column(type);
    for (const time of [
      "0001-01-01T00:00:00Z",
      "0001-01-01T00:00:00+14:00",
      "9999-12-31T23:59:59.9999999Z",
    ]) {
      const before = rowsSent.binary;
      const stored = await harness.print(`$1::text::${type}`, [time]);
      assert.deepEqual(await load(`{"v":"${time}"}`), { stored });
      assert.equal(rowsSent.binary, before + 1, `${type} ${time}`);
    }
  }
});

test("a column of any type that the server has loads under binary as it does under text", async (t) => {
  const harness = await createHarness(t);
  const types = await harness.print(`SELECT json_agg(format_type(t.oid, NULL)) FROM pg_type t
    LEFT JOIN pg_type e ON e.oid = t.typelem
    WHERE t.typtype IN ('b', 'd', 'e', 'r', 'm') AND coalesce(e.typtype, 'b') NOT IN ('p', 'c') AND t.typname !~ '^_?(pg_|gtsvector|ghstore)'`);
  for (const type of JSON.parse(types!) as string[]) {
    const inText = await harness.column(type);
    const inBinary = await harness.column(type, "/@v", BINARY);
    for (const value of type.endsWith("[]") ? ["[2,null]", '["sad"]'] : ["2", '"sad"', "null"]) {
      const [binary, text] = [await inBinary(`{"v":${value}}`), await inText(`{"v":${value}}`)];
      assert.deepEqual(binary, text, `${type} ${value}`);
    }
  }
});

test("values that keep needing text change the format ever more rarely, and binary returns once they stop", () => {
  const fallback = new TextFallback();
  let fallbacks = 0;
  for (let row = 0; row < 2_000_000; row++) {
    if (!fallback.allowsBinary("events") || row % 1000 !== 0) continue;
    fallback.begin("events");
    fallbacks++;
  }
  assert.equal(fallbacks, 6);
  assert.ok(fallback.allowsBinary("other"));
  assert.ok(range(0, 1 << 20).some(() => fallback.allowsBinary("events")));
});

test("a binary sink sends odd values as text, singles out bad ones, and says when a type rules binary out", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint CHECK (id <> 2500), at timestamptz, key bytea, tags tsvector)",
    columns: { id: "/@id", at: "/@at", key: "$key" },
    settings: { ...BINARY, "errors.tolerance": "all", "db.buffer.size": 0 },
  });
  const at = (id: number) => (id === 1500 ? "1 January 2026 00:00 UTC" : "2026-01-01T00:00:00Z");
  for (let from = 0; from < 4000; from += 1000) {
    await sink.produce(
      range(from, from + 1000).map((id) => ({
        key: Buffer.of(0, 255),
        value: JSON.stringify({ id, at: at(id) }),
      })),
    );
  }
  await sink.load();
  assert.deepEqual(
    await sink.ids(),
    range(0, 4000).filter((id) => id !== 2500),
  );
  assert.equal(
    await sink.db.value("SELECT bool_and(at = '2026-01-01Z' AND key = '\\x00ff') FROM events"),
    true,
  );
  assert.equal(await sink.db.value("SELECT kafka_offset::int FROM events_dead_letters"), 2500);

  const { output } = await sink.load({ "db.columns": "id,at,tags", "db.json.parse": "/@id,/@at,/@tags" });
  assert.match(output, /Copying as text, since binary COPY does not cover the type of tags/);
});
