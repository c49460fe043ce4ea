/** Reads the pieces of one Avro message, and writes those of its JSON text. Nothing in the bytes is trusted. */
import { ByteWriter } from "../../core/byte-writer.js";
import { MAX_DEPTH } from "../../json/findings.js";
import type { Whole } from "./binary.js";

/** Its message completes a sentence whose subject is the Kafka message. */
export class Undecodable extends Error {}

export type Decode = (decoding: Decoding) => void;

/** Callers of `room` ask for the most that they may write, which is up to this much more than they do. */
const SLACK_BYTES = 64;
const MAX_VARINT_BYTES = 10;

export class Decoding {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = new DataView(new ArrayBuffer(0));
  at = 0;
  end = 0;
  out = new ByteWriter(new ArrayBuffer(0));
  private start = 0;
  private outLimit = 0;
  private depth = 0;

  constructor(private readonly maxTextBytes: number) {}

  /** Decodes the body of the message in `arena[start, end)`, and appends the text to the same arena. */
  run(decode: Decode, arena: ByteWriter, start: number, bodyStart: number, end: number): void {
    this.open(arena, start, bodyStart, end);
    this.print(decode, arena);
    this.close();
    this.expect(SLACK_BYTES);
  }

  /** Reads on from `at` in the message in `arena[start, end)`. */
  open(arena: ByteWriter, start: number, at: number, end: number): void {
    // If the arena grows meanwhile, these keep its old memory, which still holds the message.
    if (this.bytes !== arena.bytes) {
      this.bytes = arena.bytes;
      this.view = arena.view;
    }
    this.start = start;
    this.at = at;
    this.end = end;
  }

  /** Appends the next value's text. */
  print(decode: Decode, out: ByteWriter): void {
    this.out = out;
    this.outLimit = out.length + this.maxTextBytes;
    this.depth = 0;
    decode(this);
  }

  close(): void {
    if (this.at < this.end) throw this.damaged("bytes are left over");
  }

  damaged(why: string): Undecodable {
    return new Undecodable(`does not fit its schema: ${why} at byte ${this.at - this.start}`);
  }

  /** Throws if this much more text would be too much. */
  expect(count: number): void {
    if (this.out.length + count <= this.outLimit + SLACK_BYTES) return;
    throw new Undecodable(`decodes to more than ${this.maxTextBytes >> 20} MiB of JSON`);
  }

  room(count: number): ByteWriter {
    this.expect(count);
    this.out.reserve(count);
    return this.out;
  }

  put(byte: number): void {
    this.room(1).byte(byte);
  }

  putAll(bytes: Uint8Array, start = 0, end = bytes.length): void {
    this.room(end - start).copy(bytes, start, end);
  }

  putAscii(text: string): void {
    const out = this.room(text.length);
    if (text.length > SLACK_BYTES) return out.text(text);
    for (let i = 0; i < text.length; i++) out.byte(text.charCodeAt(i));
  }

  enter(bracket: number): void {
    if (++this.depth > MAX_DEPTH) throw new Undecodable(`nests deeper than ${MAX_DEPTH} levels`);
    this.put(bracket);
  }

  leave(bracket: number): void {
    this.depth--;
    this.put(bracket);
  }

  /** Passes some bytes, and returns where they start. */
  take(count: number): number {
    if (count > this.end - this.at) throw this.damaged("it is cut short");
    this.at += count;
    return this.at - count;
  }

  boolean(): boolean {
    const byte = this.bytes[this.take(1)]!;
    if (byte > 1) throw this.damaged("a boolean is neither 0 nor 1");
    return byte === 1;
  }

  skipLong(): void {
    const { bytes } = this;
    // Only the last byte that a number may have can be wrong.
    const limit = Math.min(this.end, this.at + MAX_VARINT_BYTES - 1);
    let { at } = this;
    while (at < limit && bytes[at]! >= 0x80) at++;
    if (at < limit) this.at = at + 1;
    else this.long();
  }

  long(): Whole {
    const start = this.take(1);
    let byte = this.bytes[start]!;
    const sign = byte & 1;
    if (byte < 0x80) return (byte >> 1) ^ -sign;
    let magnitude = (byte & 0x7f) >> 1;
    for (let weight = 0x40; byte >= 0x80; weight *= 0x80) {
      byte = this.bytes[this.take(1)]!;
      if (this.at - start === MAX_VARINT_BYTES && byte > 1)
        throw this.damaged("a number has more than 64 bits");
      magnitude += (byte & 0x7f) * weight;
    }
    if (magnitude < Number.MAX_SAFE_INTEGER) return sign ? -magnitude - 1 : magnitude;
    let zigzag = 0n;
    for (let at = this.at - 1; at >= start; at--) zigzag = (zigzag << 7n) | BigInt(this.bytes[at]! & 0x7f);
    return (zigzag >> 1n) ^ -BigInt(sign);
  }

  int(): number {
    const value = this.long();
    if (typeof value === "number" && (value | 0) === value) return value | 0;
    throw this.damaged("an int has more than 32 bits");
  }

  /** Passes a length and that many bytes, and returns where those start. */
  counted(): number {
    const short = this.shortCount();
    if (short >= 0) return this.take(short);
    const length = this.long();
    if (length < 0) throw this.damaged("a length is negative");
    return this.take(Number(length));
  }

  /** One of some things, by the index that comes next. */
  pick<T>(choices: T[], what: string): T {
    const short = this.shortCount();
    const choice = choices[short >= 0 ? short : this.int()];
    if (choice === undefined) throw this.damaged(`there is no such ${what}`);
    return choice;
  }

  /** Most lengths and indexes take one byte. For any other number it is -1, and passes nothing. */
  private shortCount(): number {
    const { at } = this;
    if (at === this.end || (this.bytes[at]! & 0x81) !== 0) return -1;
    this.at = at + 1;
    return this.bytes[at]! >> 1;
  }
}
