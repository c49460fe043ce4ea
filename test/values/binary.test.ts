import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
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
  fc.integer({ min: 1690, max: 2310 }).map(String),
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
  boolean: fc.constantFrom("true", "false", "1", '"yes"'),
  uuid: uuids,
  text: anything,
  "varchar(6)": anything,
  "char(6)": anything,
  json: anything,
  jsonb: anything,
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

test("a binary sink sends odd values as text, singles out bad ones, and says when a type rules binary out", async (t) => {
  const sink = await createSink(t, {
    sql: "CREATE TABLE events (id bigint CHECK (id <> 2500), at timestamptz, key bytea, tags text[])",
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
