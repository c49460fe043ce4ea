/**
 * Validates Avro messages and finds paths in them, as a JSON scanner would in their text, without making that text.
 * A finding has the kind that the value has as JSON. In place of a start it has `~position` of the value's Avro
 * bytes, which is negative, and in place of an end the tag of its step.
 */
import { ByteWriter } from "../../core/byte-writer.js";
import { MAX_DECIMAL_BYTES } from "../../core/decimal.js";
import * as contract from "../../json/findings.js";
import * as layout from "../../json/path-tree.js";
import { chosenAddon } from "../../json/scanner.js";
import * as tokens from "../../json/tokens.js";
import { decoderOf } from "./decode.js";
import { Decoding, Undecodable } from "./decoding.js";
import type { AvroType } from "./schema.js";
import { type StepTable, tableOf } from "./step-table.js";
import { type AvroPaths, Encoding, type Step } from "./steps.js";

// V8 folds a module's own constants into code, but loads imported ones at each use.
const { Kind, MAX_DEPTH, Verdict } = contract;
const { Decimal, EscapedString, False, Integer, PlainString, True } = Kind;
const { NO_NODE } = layout;
const { skipUnescaped } = tokens;

/** A few bytes of Avro can stand for much text, and so for large rows. */
const SCAN_TEXT_BYTES = 4 << 20;
/** A control character in a string is `\u0000` in JSON. No byte stands for more by itself. */
const TEXT_PER_BYTE = 6;
/** From here on, a float is printed with an exponent. */
const LEAST_WITH_EXPONENT = 1e21;
const FIRST_NON_ASCII = 0x80;

export class AvroScanner {
  private readonly decoding: Decoding;
  private readonly addon = chosenAddon();
  private readonly tables = new WeakMap<AvroPaths, StepTable>();
  /** Of SCAN_TEXT_BYTES. The addon counts it down too. */
  private readonly textLeft = new Int32Array(1);
  private paths!: AvroPaths;
  private findings!: Int32Array;
  private base = 0;
  /** At least as much as the message so far would take as JSON. */
  private textBytes = 0;
  /** When `textBytes` passes it, the message may be over the limit. */
  private surelyFittingBytes = 0;
  private bodyStart = 0;

  constructor(private readonly maxTextBytes: number) {
    this.decoding = new Decoding(maxTextBytes);
  }

  /**
   * As `Scanner.scan`, for bodies of Avro. Returns how many it has scanned, which is at least one: it stops once they
   * may stand for SCAN_TEXT_BYTES of JSON.
   */
  scan(paths: AvroPaths, arena: ByteWriter, spans: Int32Array, count: number, findings: Int32Array): number {
    const { width } = paths;
    this.paths = paths;
    this.findings = findings;
    findings.fill(0, 0, count * width); // Valid, with every path missing.
    const { addon, textLeft } = this;
    textLeft[0] = SCAN_TEXT_BYTES;
    let i = 0;
    // The addon takes the usual messages. The less it manages, the more are scanned here before it is asked again.
    for (let run = 1; i < count && textLeft[0] > 0;) {
      if (addon) {
        const { steps, links } = this.tableFor(paths);
        const done = addon.scanAvro(
          steps,
          links,
          width,
          arena.bytes,
          spans.subarray(2 * i, 2 * count),
          findings.subarray(i * width),
          textLeft,
        );
        i += done;
        run = done > 1 ? 1 : 2 * run;
      }
      for (const last = Math.min(count, i + run); i < last && textLeft[0] > 0; i++)
        if (spans[2 * i]! >= 0) this.judge(arena, spans[2 * i]!, spans[2 * i + 1]!, i * width);
    }
    return i;
  }

  private tableFor(paths: AvroPaths): StepTable {
    let table = this.tables.get(paths);
    if (table?.revision !== paths.revision) this.tables.set(paths, (table = tableOf(paths)));
    return table;
  }

  private judge(arena: ByteWriter, start: number, end: number, base: number): void {
    this.base = base;
    try {
      this.message(arena, start, end);
    } catch (error) {
      if (!(error instanceof Undecodable)) throw error;
      this.findings.fill(0, base, base + this.paths.width)[base] = Verdict.Invalid;
    }
    this.textLeft[0] = Math.max(0, this.textLeft[0]! - this.textBytes);
  }

  private message(arena: ByteWriter, start: number, end: number): void {
    const { decoding } = this;
    decoding.open(arena, start, start, end);
    this.bodyStart = start;
    this.textBytes = TEXT_PER_BYTE * (end - start);
    this.surelyFittingBytes = this.maxTextBytes;
    this.values(this.paths.root, 0);
    decoding.close();
  }

  /** Passes one value for each step. */
  private values(steps: Step[], depth: number): void {
    const { decoding, findings, base } = this;
    let textBytes = 0;
    for (let i = 0; i < steps.length; i++) {
      let step = steps[i]!;
      if (step.encoding === Encoding.Union)
        step = decoding.pick(step.parts ?? this.paths.expand(step), "branch of a union");
      const start = decoding.at;
      const { targets } = step;
      let { kind } = step;
      textBytes += step.textBytes;
      switch (step.encoding) {
        case Encoding.Null:
          break;
        case Encoding.Long:
          decoding.skipLong();
          break;
        case Encoding.String:
          kind = this.string(decoding.counted());
          break;
        case Encoding.Double:
          kind = kindOfFloat(decoding.view.getFloat64(decoding.take(8), true));
          break;
        case Encoding.Record:
          this.values(step.parts ?? this.paths.expand(step), deeper(depth));
          break;
        case Encoding.Int:
          decoding.int();
          break;
        default:
          kind = this.rarerValue(step, depth);
      }
      for (let j = 0; j < targets.length; j++) {
        const finding = base + targets[j]!;
        findings[finding] = kind;
        findings[finding + 1] = ~start;
        findings[finding + 2] = step.tag;
      }
    }
    this.textBytes += textBytes;
    if (this.textBytes > this.surelyFittingBytes) this.measureText();
  }

  private rarerValue(step: Step, depth: number): contract.Kind {
    const { decoding } = this;
    switch (step.encoding) {
      case Encoding.Boolean:
        return decoding.boolean() ? True : False;
      case Encoding.Float:
        return kindOfFloat(decoding.view.getFloat32(decoding.take(4), true));
      case Encoding.Enum:
        return decoding.pick(step.symbolKinds, "symbol of an enum");
      case Encoding.Bytes:
      case Encoding.Fixed: {
        const start = step.encoding === Encoding.Fixed ? decoding.take(step.size) : decoding.counted();
        if (decoding.at - start > MAX_DECIMAL_BYTES && step.logical?.kind === "decimal")
          throw new Undecodable();
        return step.kind;
      }
      default:
        this.collection(step, deeper(depth));
        return step.kind;
    }
  }

  private collection({ type, encoding, node }: Step, depth: number): void {
    const { decoding, paths } = this;
    const { items } = type as AvroType & { items: AvroType };
    const skipped = paths.stepAt(items, NO_NODE);
    let index = 0;
    for (let count = Number(decoding.long()); count !== 0; count = Number(decoding.long())) {
      if (count < 0) decoding.long(); // The block's size, for readers that do not validate it.
      for (let left = Math.abs(count); left > 0; left--, index++) {
        let child: number = NO_NODE;
        if (encoding === Encoding.Map) child = this.member(node);
        else if (node !== NO_NODE) child = paths.finder.child(node, ~index, decoding.bytes, 0);
        this.values(child === NO_NODE ? skipped : paths.stepAt(items, child), depth);
      }
    }
  }

  /** Passes a map's key, and returns its node. */
  private member(parent: number): number {
    const { decoding, paths } = this;
    const start = decoding.counted();
    this.string(start);
    if (parent === NO_NODE) return NO_NODE;
    const node = paths.memberNode(parent, decoding.bytes, start, decoding.at);
    if (node !== NO_NODE) paths.finder.forgetBelow(node, this.findings, this.base);
    return node;
  }

  /** Validates the string that has just been passed. */
  private string(start: number): contract.Kind {
    const { bytes, view, at: end } = this.decoding;
    let at = skipUnescaped(bytes, view, start, end);
    if (at === end) return PlainString;
    for (; at < end; at = skipUnescaped(bytes, view, at + 1, end))
      if (bytes[at]! >= FIRST_NON_ASCII) throw new Undecodable();
    return EscapedString;
  }

  /** A value may take no bytes, so only the limit on text bounds their count. It takes the text to be exact about it. */
  private measureText(): void {
    const { decoding, bodyStart } = this;
    const copy = new ByteWriter(new ArrayBuffer(decoding.end - bodyStart));
    copy.copy(decoding.bytes, bodyStart, decoding.end);
    new Decoding(this.maxTextBytes).run(decoderOf(this.paths.type), copy, 0, 0, copy.length);
    this.surelyFittingBytes = Infinity;
  }
}

function deeper(depth: number): number {
  if (depth === MAX_DEPTH) throw new Undecodable();
  return depth + 1;
}

function kindOfFloat(value: number): contract.Kind {
  if (!Number.isFinite(value)) return PlainString;
  return Math.floor(value) === value && Math.abs(value) < LEAST_WITH_EXPONENT ? Integer : Decimal;
}
