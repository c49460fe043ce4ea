import assert from "node:assert/strict";
import { test } from "node:test";
import type { PathStep } from "../../src/config/paths.js";
import { MAX_DEPTH } from "../../src/json/findings.js";
import { createScanner } from "../../src/json/scanner.js";
import { describeEachScanner, type Message, scan } from "./harness.js";

const raw = (text: string) => Buffer.from(text, "latin1");
const nested = (depth: number, inside = "") => "[".repeat(depth) + inside + "]".repeat(depth);

describeEachScanner((name) => {
  const texts = (message: Message, ...paths: PathStep[][]) => {
    const { verdict, found } = scan(name, paths, [message])[0]!;
    assert.equal(verdict, "Valid");
    return found.map(({ kind, text }) => (kind === "Missing" ? undefined : text));
  };
  const verdicts = (messages: Message[], framing?: string | Uint8Array) =>
    scan(name, [[], ["a"], [0]], messages, framing).map(({ verdict }) => verdict);
  const assertAll = (expected: string, messages: (string | Buffer)[]) => {
    for (const message of messages) assert.deepEqual(verdicts([message]), [expected], String(message));
  };

  test("each kind of value is reported with its exact text", () => {
    const values = [
      ["Null", "null"],
      ["False", "false"],
      ["True", "true"],
      ["Integer", "-0"],
      ["Integer", "9".repeat(400)],
      ["Decimal", "1.50"],
      ["Decimal", "-1E+99999"],
      ["PlainString", '""'],
      ["PlainString", '" é€😀\x7f "'],
      ["EscapedString", '"a\\\\"'],
      ["EscapedString", '"\\ud83d"'],
      ["Array", "[ ]"],
      ["Object", '{ "a" : [1] }'],
    ];
    const message = `[ ${values.map(([, text]) => text).join(" ,\n")} ]`;
    const paths = values.map((_, index) => [index]);
    const found = scan(name, paths, [message])[0]!.found.map(({ kind, text }) => [kind, text]);
    assert.deepEqual(found, values);
  });

  test("the empty path is the message without its byte order mark and white space", () => {
    assert.deepEqual(texts('\ufeff \t{"a":1}\r\n', []), ['{"a":1}']);
    assert.deepEqual(texts(" 12 ", []), ["12"]);
  });

  test("paths may repeat, and lie within each other", () => {
    const found = texts('{"a":{"b":[5,6]}}', ["a", "b", 1], ["a"], ["a", "b", 1], ["a", "b"]);
    assert.deepEqual(found, ["6", '{"b":[5,6]}', "6", "[5,6]"]);
  });

  test("a key never matches an index, and neither steps into a scalar", () => {
    const paths = [["list", "0"], ["map", 0], ["list", 1], ["list", 2 ** 32], ["list", 0, "x"], ["0"]];
    assert.deepEqual(texts('{"list":[1],"map":{"0":2,"":3}}', ...paths), Array(6).fill(undefined));
  });

  test("hundreds of similar paths each find their own value", () => {
    const numbers = Array.from({ length: 700 }, (_, i) => i);
    const message = JSON.stringify({ ...Object.fromEntries(numbers.map((i) => [`c${i}`, i])), numbers });
    const paths = numbers.flatMap((i) => [[`c${i}`], ["numbers", i]]);
    assert.deepEqual(
      texts(message, ...paths),
      numbers.flatMap((i) => [`${i}`, `${i}`]),
    );
  });

  test("keys that differ in any one byte are told apart", () => {
    const keys = Array.from({ length: 20 }, (_, at) => "k".repeat(at) + "é" + "k".repeat(19 - at));
    const message = JSON.stringify(Object.fromEntries(keys.map((key) => [key, key])));
    const found = texts(message, ...keys.map((key) => [key]));
    assert.deepEqual(
      found,
      keys.map((key) => `"${key}"`),
    );
  });

  test("a key that only resembles a path's is not taken for it", () => {
    for (let length = 1; length <= 26; length++) {
      const key = "k".repeat(length);
      const others = [...key].map((_, at) => `${key.slice(0, at)}j${key.slice(at + 1)}`);
      const members = [...others, `${key}k`, key.slice(1), `${key}\0`].map((other) => [other, 1]);
      assert.deepEqual(texts(JSON.stringify(Object.fromEntries(members)), [key]), [undefined]);
    }
  });

  test("a run of digits ends at any other byte, however long it is", () => {
    const runs = Array.from({ length: 18 }, (_, more) => "9".repeat(1 + more));
    assertAll(
      "Valid",
      runs.flatMap((run) => [run, `[${run}.${run}e${run}]`]),
    );
    assertAll(
      "Invalid",
      runs.flatMap((run) => [..."/:?@)Ié"].map((other) => `${run}${other}1`)),
    );
  });

  test("keys are compared after their escapes are decoded", () => {
    const message = String.raw`{"\u0061":1,"\u00E9\u20ac":2,"\ud83d\ude00":3,"\"\\\/\b\f\n\r\t":4,"\u0000":5,"":6}`;
    const found = texts(message, ["a"], ["é€"], ["😀"], ['"\\/\b\f\n\r\t'], ["\0"], [""], ["\\u0061"]);
    assert.deepEqual(found, ["1", "2", "3", "4", "5", "6", undefined]);
  });

  test("a key with a lone surrogate matches no path", () => {
    const message = String.raw`{"\ud83d":1,"\ude00":2,"\ud83d\u0041":3,"\ud83d\n":4}`;
    const paths = [["\ud83d"], ["\ude00"], ["\ufffd"], ["A"], [""]];
    assert.deepEqual(texts(message, ...paths), Array(5).fill(undefined));
    assert.deepEqual(texts('{"\ufffd":1}', ["\ud83d"]), [undefined]);
  });

  test("the last duplicate wins, and hides all that lay beneath an earlier one", () => {
    assert.deepEqual(texts('{"a":1,"\\u0061":2}', ["a"]), ["2"]);
    assert.deepEqual(texts('{"a":{"b":[1],"c":2},"a":{"c":3}}', ["a", "b", 0], ["a", "c"]), [undefined, "3"]);
    assert.deepEqual(texts('{"a":{"b":1},"z":9,"a":null}', ["a", "b"], ["z"]), [undefined, "9"]);
  });

  test("a fault is found even where no path leads", () => {
    const faults = [
      ...["01", "-", "1.", ".5", "+1", "1e", "1e+", "0x1", "1.2.3", "NaN", "1 2", '1"a"', "1\f", "1\0"],
      ...["tru", "truex", "True", "nul", "'a'", '"a"b', '"a""b"', "\\n", "\ufeff1", "/**/1"],
      ...['"\\x"', '"\\u12g4"', '"\\u12"', '"\t"', '"\n"', '"\0"', '{"\\q":1}'],
      ...["[1,]", "[,1]", "[1}", "[1:2]", '{"k"}', '{"k":}', '{"k":1,}', "{k:1}", "{1:1}", '{"k":1]'],
    ];
    assertAll("Invalid", [
      ...faults.map((fault) => `{"a":1,"unread":${fault}}`),
      ...faults.map((fault) => `{"unread":[{"deep":${fault}},2],"a":1}`),
      "",
      " ",
      "\ufeff",
      "{}{}",
      "1\n\n#\n",
      "1\n\n#\n2",
    ]);
  });

  test("only well-formed UTF-8 is valid", () => {
    const quoted = (characters: string) => characters.split(" ").map((bytes) => raw(`"${bytes}"`));
    assertAll("Valid", quoted("\xc2\x80 \xe0\xa0\x80 \xed\x9f\xbf \xf0\x90\x80\x80 \xf4\x8f\xbf\xbf"));
    assertAll("Invalid", quoted("\x80 \xc1\xbf \xc3 \xe0\x9f\xbf \xed\xa0\x80 \xe2\x82 \xff"));
    assertAll("Invalid", quoted("\xf0\x8f\xbf\xbf \xf4\x90\x80\x80 \xf5\x80\x80\x80"));
  });

  test("a message cut short is not completed by the bytes that follow it", () => {
    const whole = Buffer.from('\ufeff{"a":[true,-1.5e+3,"é😀\\u00e9\\n"],"b":null}');
    for (let cut = 0; cut < whole.length; cut++) {
      assert.deepEqual(verdicts([whole.subarray(0, cut)], whole.subarray(cut)), ["Invalid"], `cut at ${cut}`);
    }
    assert.equal(scan(name, [[]], ["12"], "34")[0]!.found[0]!.text, "12");
  });

  test("a bad message does not affect its neighbours", () => {
    for (const [opening, closing] of [
      ['"a', 'b"'],
      ['["a\\', '"]'],
      ["[1,", "2]"],
      ["\\", "\\"],
      [" ", " "],
    ]) {
      const batch = ["1", opening!, '"x"', closing!, "{}"];
      assert.deepEqual(verdicts(batch, ""), ["Valid", "Invalid", "Valid", "Invalid", "Valid"]);
    }
  });

  test("an absent message is valid, with every path missing", () => {
    assert.deepEqual(texts(null, [], ["a"]), [undefined, undefined]);
  });

  test("nesting is allowed up to the limit, and no further", () => {
    assertAll("Valid", [nested(MAX_DEPTH), nested(MAX_DEPTH, "1"), nested(MAX_DEPTH - 1, "{}")]);
    assertAll("TooDeep", [nested(MAX_DEPTH + 1), nested(MAX_DEPTH, "{}"), '{"a":'.repeat(100_000)]);
  });

  test("the first fault decides between invalid and too deep", () => {
    const tooDeep = "[".repeat(MAX_DEPTH + 1);
    assertAll("TooDeep", [tooDeep, `${tooDeep}x`, `${tooDeep}"open`, raw(`${tooDeep}"\xff"`)]);
    assertAll("Invalid", [`[x,${tooDeep}`, `["\\x",${tooDeep}`, raw(`["\xff",${tooDeep}`)]);
  });

  test("messages of every size are scanned side by side", () => {
    const sizes = [...Array.from({ length: 1100 }, (_, i) => i), 10_000_000, 0];
    const messages = sizes.map((size) => `{"pad":"${"x".repeat(size)}","a":${size}}`);
    const found = scan(name, [["a"]], messages).map((result) => result.found[0]!.text);
    assert.deepEqual(found, sizes.map(String));
  });

  test("spans and counts that do not fit are refused, and the scanner still works", () => {
    const scanner = createScanner([[]], name);
    const bytes = Buffer.from("1234");
    const findings = new Int32Array(8);
    for (const count of [3, -1, 0.5, NaN, 2 ** 32]) {
      assert.throws(() => scanner.scan(bytes, new Int32Array(4), count, new Int32Array(99)), RangeError);
    }
    assert.throws(() => scanner.scan(bytes, new Int32Array(4), 2, new Int32Array(7)), RangeError);
    for (const span of [
      [0, 5],
      [3, 2],
      [0, -1],
      [5, 5],
    ]) {
      assert.throws(() => scanner.scan(bytes, Int32Array.of(0, 1, ...span), 2, findings), RangeError);
    }
    scanner.scan(bytes, Int32Array.of(1, 3), 1, findings.fill(0).subarray(4));
    assert.deepEqual([...findings], [0, 0, 0, 0, 0, 4, 1, 3]);
  });
});
