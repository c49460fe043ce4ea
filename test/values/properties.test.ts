/** PostgreSQL judges the encoder: it reaches each value by another road. */
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import pg from "pg";
import { trials } from "../support/trials.js";
import { createHarness } from "./harness.js";

const SETTINGS = trials(1970, 50);

/** Some JSON, and an SQL expression for what it should become. */
interface Pair {
  json: string;
  sql: string;
}

const literal = pg.escapeLiteral;
const NULL = fc.constant<Pair>({ json: "null", sql: "NULL" });

const character = fc.oneof(
  fc.constantFrom(..."\\\"'\t\n\r\b\f\v{}[],; .Né🚀", "\\N", "\\.", "NULL", "\\u0000"),
  fc.string({ unit: "binary", minLength: 1, maxLength: 1 }).filter((text) => text !== "\0"),
);
const text = fc.string({ unit: character, maxLength: 8 });

function escapeAll(value: string): string {
  const units = value.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return `"${units.join("")}"`;
}

function stringsOf(values: fc.Arbitrary<string>): fc.Arbitrary<Pair> {
  return fc.tuple(values, fc.boolean()).map(([value, escaped]) => ({
    json: escaped ? escapeAll(value) : JSON.stringify(value),
    sql: literal(value),
  }));
}

/** `digits` times 10^-scale, written with the point anywhere and an exponent that makes up for it. */
function spellings(digits: fc.Arbitrary<bigint>, scale = fc.constant(0) as fc.Arbitrary<number>) {
  return fc
    .tuple(digits, scale, fc.nat(25), fc.nat(2), fc.constantFrom("e", "E"), fc.boolean())
    .map(([value, places, point, zeros, e, plain]) => {
      if (plain) point = places;
      const all = String(value < 0 ? -value : value).padStart(point + 1, "0");
      const fraction = all.slice(all.length - point) + "0".repeat(zeros);
      const exponent = point === places ? "" : `${e}${point - places}`;
      return `${value < 0 ? "-" : ""}${all.slice(0, all.length - point)}${fraction && "."}${fraction}${exponent}`;
    });
}

const between = (min: bigint, max: bigint) =>
  fc.oneof(fc.bigInt(min, max), fc.bigInt(-2000n, 2000n), fc.bigInt(min / 10_000n, max / 10_000n));
const viaNumeric = (json: string): Pair => ({ json, sql: `'${json}'::numeric` });
const integers = spellings(between(-(2n ** 63n), 2n ** 63n - 1n)).map(viaNumeric);
const quantities = spellings(fc.bigInt(0n, 2n ** 62n).map((half) => half - (half % 2n))).map(viaNumeric);
const decimals = spellings(between(-(10n ** 30n), 10n ** 30n), fc.nat(30)).map(viaNumeric);
const strings = stringsOf(text);
const moods = stringsOf(fc.constantFrom("sad", "so so", "NULL", 'a"b\\c'));

const documents = fc
  .tuple(fc.jsonValue({ stringUnit: character, maxDepth: 3 }), fc.constantFrom("", "\t", "\r\n"))
  .filter(([value]) => value !== null)
  .map(([value, indent]) => JSON.stringify(value, null, indent))
  .map((json) => ({ json, sql: literal(json) }));
const containers = documents.filter(({ json }) => /^[[{]/.test(json));

/** From 4713 BC to the year 250,000, in whole microseconds. */
function epochs(microsPerUnitDigits: number): fc.Arbitrary<Pair> {
  const micros = fc.oneof(
    between(-210_000_000_000_000_000n, 7_800_000_000_000_000_000n),
    between(-210_000_000_000_000_000n, 4_000_000_000_000_000n),
    fc.bigInt(-210_000_000_000n, 4_000_000_000n).map((seconds) => seconds * 1_000_000n),
  );
  const DAY = 86_400_000_000n;
  return micros.chain((value) => {
    const whole = 10n ** BigInt(Math.abs(microsPerUnitDigits));
    const spelt = spellings(fc.constant(value), fc.constant(Math.max(0, microsPerUnitDigits)));
    const sql = `(timestamp 'epoch' + interval '${value / DAY} days' + ${value % DAY} * interval '1 microsecond')`;
    const forms =
      microsPerUnitDigits < 0
        ? spellings(fc.constant(value * whole))
        : fc.oneof(spelt, value % whole === 0n ? fc.constant(`${value / whole}`) : spelt);
    return forms.map((json) => ({ json, sql }));
  });
}

const zoned = (times: fc.Arbitrary<Pair>) =>
  times.map(({ json, sql }) => ({ json, sql: `${sql} AT TIME ZONE 'UTC'` }));

function arraysOf(elements: fc.Arbitrary<Pair>, type: string, maxDimensions = 3): fc.Arbitrary<Pair> {
  const cast = fc
    .oneof({ arbitrary: elements, weight: 4 }, NULL)
    .map(({ json, sql }) => ({ json, sql: `(${sql})::${type}` }));
  const nest = (inner: fc.Arbitrary<Pair>, length: number) =>
    fc
      .tuple(fc.array(inner, { minLength: length, maxLength: length }), fc.constantFrom("", " ", "\r\n\t"))
      .map(([items, space]) => ({
        json: `[${items.map(({ json }) => space + json + space).join()}]`,
        sql: `ARRAY[${items.map(({ sql }) => sql).join()}]`,
      }));
  const lengths = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 1, maxLength: maxDimensions });
  return lengths.chain((each) => each.reduce(nest, cast));
}

const UNITS = { s: 6, ms: 3, us: 0, ns: -3 };

interface Subject {
  type: string;
  pairs: fc.Arbitrary<Pair>;
  unit?: string;
  since?: number;
}

const SUBJECTS: Subject[] = [
  { type: "text", pairs: fc.oneof(strings, containers) },
  { type: "label", pairs: strings },
  { type: "bigint", pairs: integers },
  { type: "even_quantity", pairs: quantities },
  { type: "numeric", pairs: decimals },
  { type: "float8", pairs: decimals },
  { type: "json", pairs: documents },
  { type: "jsonb", pairs: documents },
  { type: "document", pairs: documents },
  { type: "mood", pairs: moods },
  { type: "text[]", pairs: arraysOf(strings, "text") },
  { type: "labels", pairs: arraysOf(strings, "text") },
  { type: "label[]", pairs: arraysOf(strings, "text"), since: 11 },
  { type: "integers", pairs: arraysOf(integers, "bigint") },
  { type: "quantity[]", pairs: arraysOf(quantities, "bigint"), since: 11 },
  { type: "numeric[]", pairs: arraysOf(decimals, "numeric") },
  { type: "mood[]", pairs: arraysOf(moods, "mood") },
  { type: "json[]", pairs: arraysOf(documents, "json", 1) },
  { type: "jsonb[]", pairs: arraysOf(documents, "jsonb", 1) },
  { type: "timestamp[]", pairs: arraysOf(epochs(UNITS.ms), "timestamp"), unit: "ms" },
  { type: "moment", pairs: zoned(epochs(UNITS.ms)), unit: "ms" },
  ...Object.entries(UNITS).flatMap(([unit, digits]) => [
    { type: "timestamptz", pairs: zoned(epochs(digits)), unit },
    { type: "timestamp", pairs: epochs(digits), unit },
    { type: "date", pairs: epochs(digits), unit },
  ]),
];

for (const format of ["text", "binary"])
  test(`a value that is stored through ${format} is the one that PostgreSQL works out for itself`, async (t) => {
    const harness = await createHarness(t, { config: { "db.copy.format": format } });
    for (const { type, pairs, unit, since = 0 } of SUBJECTS) {
      const skip = harness.version < since && `needs PostgreSQL ${since}`;
      await t.test(unit ? `${type} in ${unit}` : type, { skip }, async () => {
        const store = await harness.column(type, "/@v", { "db.epoch.unit": unit });
        const agrees = fc.asyncProperty(pairs, async ({ json, sql }) => {
          assert.deepEqual(await store(`{"v":${json}}`), {
            stored: await harness.print(`(${sql})::${type}`),
          });
        });
        await fc.assert(agrees, SETTINGS);
      });
    }

    await t.test("an integer column takes just the numbers that are whole and in range", async () => {
      const store = await harness.column("int");
      const agrees = fc.asyncProperty(
        spellings(between(-(2n ** 36n), 2n ** 36n), fc.nat(1)),
        async (json) => {
          const expected = await harness.print(
            "SELECT trunc(n) FROM CAST($1 AS numeric) n WHERE n = trunc(n) AND n BETWEEN -2147483648 AND 2147483647",
            [json],
          );
          const outcome = await store(`{"v":${json}}`);
          assert.equal("stored" in outcome ? outcome.stored : "rejected", expected ?? "rejected");
        },
      );
      await fc.assert(agrees, SETTINGS);
    });
  });
