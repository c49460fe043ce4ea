import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { event, lines, range } from "../support/messages.js";
import { trials } from "../support/trials.js";
import { follow } from "./harness.js";
import { forEachFrame, splitLine, wholeLength } from "../../src/files/framing.js";

const indented = (id: number, note = "") => JSON.stringify(JSON.parse(event(id, note)), null, 2);
const utf16be = (text: string) => Buffer.from(text, "utf16le").swap16();

/** The frames of a text that arrives in parts. */
function framesOf(text: Buffer, cuts: number[]): string[] {
  const frames: string[] = [];
  let offset = 0;
  for (const cut of [...cuts.map((each) => each % (text.length + 1)).sort((a, b) => a - b), text.length]) {
    const whole = text.subarray(offset, offset + wholeLength(text.subarray(offset, cut), false));
    forEachFrame(whole, (start, end) =>
      splitLine(whole, start, end, (from, to) => frames.push(whole.toString("utf8", from, to))),
    );
    offset += whole.length;
  }
  return frames;
}

const note = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom('}\n{"schema":', '\\"', "{"));
const cuts = fc.array(fc.nat());

test("events come out whole, however they are laid out and wherever the reads fall", () => {
  const layout = fc.constantFrom(event, indented, (id: number, text: string) =>
    indented(id, text).replace(/^ +/gm, ""),
  );
  const gap = fc.constantFrom("\n", "\r\n", "\r", "\n\n \t\n", "", " ", "\n\0\0\0", "\n\uFEFF", "\n  ");
  fc.assert(
    fc.property(fc.array(fc.tuple(layout, note, gap)), cuts, (parts, at) => {
      const events = parts.map(([write, text], id) => write(id, text));
      const text = Buffer.from(events.map((each, i) => each + parts[i]![2]).join(""));
      assert.deepEqual(framesOf(text, at), events);
    }),
    trials(1, 1000),
  );
});

test("a torn event takes no good one with it, on a later line or on its own", () => {
  const layout = fc.constantFrom(event, indented);
  fc.assert(
    fc.property(
      layout,
      layout,
      fc.nat(),
      fc.constantFrom("\n", "\r\n", "", "\0\0"),
      cuts,
      (tornAs, goodAs, length, gap, at) => {
        const whole = tornAs(0, "text");
        const torn = whole.slice(0, 1 + (length % (whole.length - 1)));
        const good = range(1, 4).map((id) => goodAs(id, "text"));
        const frames = framesOf(Buffer.from(`${torn}${gap}${good.join("\n")}\n`), at);
        assert.deepEqual(frames.slice(-3), good);
        assert.equal(frames.slice(0, -3).join("").replace(/\s/g, ""), torn.replace(/\s/g, ""));
      },
    ),
    trials(1, 3000),
  );
});

test("an event torn before its body does not wait for the last line to be its body", () => {
  assert.deepEqual(framesOf(Buffer.from(`{"schema":"Event:1","body":\n${event(1)}\n`), []), [
    '{"schema":"Event:1","body":',
    event(1),
  ]);
});

test("nothing but blanks is ever dropped", () => {
  const token = fc.constantFrom("{", "}", "\n", '"', '"schema"', ":", ",", "1", "x", " ", "[", event(1));
  fc.assert(
    fc.property(fc.array(token, { maxLength: 40 }), cuts, (tokens, at) => {
      const text = `${tokens.join("")}\n${lines(2, 4)}`;
      assert.equal(framesOf(Buffer.from(text), at).join("").replace(/\s/g, ""), text.replace(/\s/g, ""));
    }),
    trials(1, 2000),
  );
});

for (const [name, encode] of Object.entries({
  "UTF-8": (text: string) => Buffer.from(text),
  "UTF-8 with a byte-order mark": (text: string) => Buffer.from(`\uFEFF${text}`),
  "UTF-16LE": (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16BE": (text: string) => utf16be(`\uFEFF${text}`),
  "UTF-16LE with no mark": (text: string) => Buffer.from(text, "utf16le"),
  "UTF-16BE with no mark": utf16be,
})) {
  test(`${name}: a half-written event or character waits, across restarts too`, async (t) => {
    const logs = follow(t);
    const ids = ["é😀", "日本", "\u0a7d"];
    const [one, two, three] = ids.map((id) => ({ schema: "Event:1", body: { id } }));
    for (const byte of encode(
      `${JSON.stringify(one)}\r\n\r\n${JSON.stringify(two, null, 1)}\n${JSON.stringify(three)}`,
    )) {
      logs.append("app.log", Buffer.of(byte));
      logs.stop();
      await logs.read();
    }
    assert.deepEqual(logs.seen, ids);
  });
}

test("an oversized event and a run of NUL bytes are passed in bounded memory, across a restart too", async (t) => {
  const logs = follow(t, "app.log", { wantedBytes: 1000 });
  const huge = JSON.stringify({ schema: "Event:1", body: { id: range(0, 50_000) } }, null, 1);
  logs.write("app.log", `${lines(0, 1)}${event(9, "x".repeat(300_000)).slice(0, -1000)}`);
  await logs.read(2);
  logs.stop();
  logs.append(
    "app.log",
    `xx"}}\n${lines(1, 2)}${"\0".repeat(300_000)}${lines(2, 3)}${huge}\n${event(3, "y".repeat(3000))}\n`,
  );
  const seen = await logs.read(6);
  assert.deepEqual(
    seen.map((each) => String(each).replace(/\d{4,}/, "N")),
    ["0", `oversized at ${lines(0, 1).length}`, "1", "2", "oversized at N", "3"],
  );
  assert.ok(logs.out.bytes.length < 20_000, `the buffer grew to ${logs.out.bytes.length} bytes`);
});
