/** Holds both scanners to each other and to JSON.parse. */
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import type { PathStep } from "../../src/config/paths.js";
import { explainInvalid } from "../../src/json/explain.js";
import type { ScannerName } from "../../src/json/scanner.js";
import { trials } from "../support/trials.js";
import { describeEachScanner, scan, skipAddon } from "./harness.js";

const SETTINGS = trials(8259, 250);

// Few keys, so that duplicates and matching paths are common.
const key = fc.constantFrom("a", "b", "ab", "", "0", "é", "😀", 'q"\\\n');
const paths = fc.array(fc.array(fc.oneof(key, fc.nat(2)), { maxLength: 3 }), {
  minLength: 4,
  maxLength: 24,
  size: "max",
});
const space = fc.constantFrom("", "", "", " ", "\r\n\t", " ".repeat(61));

const escapeAll = (text: string) =>
  `"${text.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)}"`;
const spelt = (texts: fc.Arbitrary<string>) =>
  fc.oneof(
    texts.map((text) => JSON.stringify(text)),
    texts.map(escapeAll),
  );
const spaced = (texts: fc.Arbitrary<string>) => fc.tuple(space, texts, space).map((parts) => parts.join(""));

const scalar = fc.oneof(
  fc.constantFrom("true", "false", "null", '"\\ud83d"', '"\\\\\\\\\\""'),
  fc.stringMatching(/^-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,9})?([eE][+-]?[0-9]{1,4})?$/),
  spelt(fc.oneof(fc.string({ maxLength: 90, size: "max" }), fc.string({ unit: "binary" }))),
);

function value(depth: number): fc.Arbitrary<string> {
  if (depth === 0) return spaced(scalar);
  const inner = value(depth - 1);
  const member = fc.tuple(spaced(spelt(key)), inner).map((pair) => pair.join(":"));
  const array = fc.array(inner, { maxLength: 3 }).map((items) => `[${items.join()}]`);
  const object = fc.array(member, { maxLength: 5 }).map((members) => `{${members.join()}}`);
  return spaced(fc.oneof(scalar, array, object, object));
}

const wellFormed = fc
  .tuple(fc.constantFrom("", "", "\ufeff"), value(3))
  .map((parts) => Buffer.from(parts.join("")));

const tellingByte = fc.constantFrom(...Buffer.from('"\\{}[],:0-.eu \n\0\f\x1a\x80\xc3\xed\xf4', "latin1"));
const noise = fc.array(fc.oneof(tellingByte, fc.nat(255)), { maxLength: 2 });
const edit = fc.record({ at: fc.nat(), removed: fc.constantFrom(0, 0, 1, 1, 5, Infinity), added: noise });
const mutated = fc.tuple(wellFormed, fc.array(edit, { maxLength: 2 })).map(([original, edits]) =>
  edits.reduce((bytes, { at, removed, added }) => {
    const cut = at % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, cut), Buffer.from(added), bytes.subarray(cut + removed)]);
  }, original),
);

const batchOf = (message: fc.Arbitrary<Buffer>) =>
  fc.record({
    paths,
    messages: fc.array(message, { minLength: 1, maxLength: 10 }),
    framing: noise.map((bytes) => Buffer.from(bytes)),
  });
type Batch = { paths: PathStep[][]; messages: Buffer[]; framing: Buffer };

/** Undefined if the message is not JSON. The decoder drops a byte order mark. */
function parse(message: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(message));
  } catch {
    return undefined;
  }
}

function follow(from: unknown, step: PathStep): unknown {
  if (typeof from !== "object" || from === null) return undefined;
  return Array.isArray(from) === (typeof step === "number") ? Reflect.get(from, step) : undefined;
}

function kindOf(text: string) {
  if (text.startsWith('"')) return text.includes("\\") ? "EscapedString" : "PlainString";
  if (/^-?\d/.test(text)) return /[.e]/i.test(text) ? "Decimal" : "Integer";
  return { n: "Null", f: "False", t: "True", "[": "Array", "{": "Object" }[text.charAt(0)];
}

function assertMatchesModel(name: ScannerName, { paths, messages, framing }: Batch) {
  scan(name, paths, messages, framing).forEach(({ verdict, found }, i) => {
    const parsed = parse(messages[i]!);
    assert.equal(verdict, parsed === undefined ? "Invalid" : "Valid");
    found.forEach(({ kind, text }, path) => {
      const expected = paths[path]!.reduce(follow, parsed);
      if (expected === undefined) return assert.equal(kind, "Missing");
      assert.deepEqual(JSON.parse(text), expected);
      assert.equal(text, text.trim());
      assert.equal(kind, kindOf(text));
    });
  });
}

describeEachScanner((name) => {
  test("finds what JSON.parse finds", () => {
    fc.assert(
      fc.property(batchOf(wellFormed), (batch) => assertMatchesModel(name, batch)),
      SETTINGS,
    );
  });

  test("judges mutated messages as JSON.parse does, and stays in bounds", () => {
    fc.assert(
      fc.property(batchOf(mutated), (batch) => assertMatchesModel(name, batch)),
      SETTINGS,
    );
  });
});

test("the two scanners give equal findings, near the depth limit too", { skip: skipAddon }, () => {
  const deep = fc
    .tuple(fc.integer({ min: 509, max: 513 }), mutated)
    .map(([depth, inside]) => Buffer.concat([Buffer.alloc(depth, "["), inside, Buffer.alloc(depth, "]")]));
  const property = fc.property(
    batchOf(fc.oneof(wellFormed, mutated, deep)),
    ({ paths, messages, framing }) => {
      assert.deepEqual(
        scan("simdjson", paths, messages, framing),
        scan("portable", paths, messages, framing),
      );
    },
  );
  fc.assert(property, SETTINGS);
});

test("every invalid message gets a short, printable explanation", () => {
  const property = fc.property(mutated, (message) => {
    fc.pre(parse(message) === undefined);
    assert.match(
      explainInvalid(message, 0, message.length),
      /^(empty|only white space|[ -~]{1,40} at byte \d+)$/,
    );
  });
  fc.assert(property, SETTINGS);
});
