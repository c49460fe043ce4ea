/**
 * COPY's binary format, which spares PostgreSQL the parsing. It stores exactly what the text format
 * would: a value that it is not sure of, or that PostgreSQL should refuse, throws NeedsText.
 */
import type { ByteWriter } from "../core/byte-writer.js";
import { IsoTime } from "../core/iso-time.js";
import { Kind } from "../json/findings.js";
import { skipFractionAndExponent, skipInteger } from "../json/tokens.js";
import { ArrayShape, dimensionsOf, isDimension } from "./arrays.js";
import { NUMERIC_MOST_BYTES, writeFloat, writeInteger, writeNumeric } from "./binary-numbers.js";
import { writeDate, writeInterval, writeTime, writeTimestamp } from "./binary-times.js";
import { converted } from "./conversions/json-value.js";
import { needsConverting } from "./conversions/undeclared.js";
import type { RowFormat } from "./format.js";
import { Interval } from "./interval.js";
import { EpochTime, wholeNumber } from "./numbers.js";
import { type ColumnPlan, Wire } from "./column-plan.js";
import type { Strings } from "./strings.js";

// V8 folds the constants of this module into the code, and loads those of another one for every value.
const { Null, True, Integer, Decimal, PlainString, EscapedString } = Kind;
const {
  Bool,
  Bytea,
  Date: Day,
  Float4,
  Float8,
  Int2,
  Int4,
  Int8,
  Interval: Duration,
  Json,
  Jsonb,
  Label,
  Numeric,
  Text,
  Time,
  Timestamp,
  Timestamptz,
  Timetz,
  Uuid,
} = Wire;

const NULL_LENGTH = -1;
const JSONB_VERSION = 1;
/** Room for any value that is not copied as it is. */
const SCALAR_BYTES = 16 + NUMERIC_MOST_BYTES;

/** An array's length, dimension count, flags and element type. Each dimension then has its length and first index. */
const ARRAY_HEADER_BYTES = 16;
const DIMENSION_BYTES = 8;
const EMPTY_ARRAY = Buffer.from("{}");

const BOOLEANS = new Map(Object.entries({ true: true, t: true, 1: true, false: false, f: false, 0: false }));
const BACKSLASH = 0x5c;
const LAST_ASCII = 0x7f;
const UUID_TEXT_BYTES = 36;
const HYPHEN = 0x2d;
const HEX_VALUES = new Int8Array(256).fill(-1);
for (const digit of "0123456789abcdefABCDEF") HEX_VALUES[digit.charCodeAt(0)] = parseInt(digit, 16);

export class NeedsText extends Error {}

export class BinaryFormat implements RowFormat {
  private readonly epoch = new EpochTime();
  private readonly iso = new IsoTime();
  private readonly interval = new Interval();
  private readonly shape = new ArrayShape();

  constructor(private readonly strings: Strings) {}

  beginRow(out: ByteWriter, columnCount: number): void {
    out.reserve(2);
    out.view.setInt16(out.length, columnCount);
    out.length += 2;
  }

  json(out: ByteWriter, column: ColumnPlan, kind: Kind, bytes: Buffer, start: number, end: number): void {
    if (column.arrayDelimiter === null) this.scalar(out, column, kind, bytes, start, end);
    else this.arrayColumn(out, column, kind, bytes, start, end);
  }

  bytes(out: ByteWriter, bytes: Buffer): void {
    writeBytes(out, bytes, 0, bytes.length);
  }

  string(out: ByteWriter, column: ColumnPlan, text: Buffer): void {
    out.reserve(SCALAR_BYTES);
    if (column.arrayDelimiter === null) this.text(out, column, text, 0, text.length);
    else writeArrayLiteral(out, column, text);
  }

  endRow(): void {}

  private scalar(
    out: ByteWriter,
    column: ColumnPlan,
    kind: Kind,
    bytes: Buffer,
    start: number,
    end: number,
  ): void {
    const { wire } = column;
    out.reserve(SCALAR_BYTES);
    if (column.convert !== undefined && needsConverting(column, kind, bytes, start))
      ({ kind, bytes, start, end } = converted(column, kind, bytes, start, end));
    if (kind <= Null) return writeNull(out);
    if (wire === Json || wire === Jsonb) {
      if (kind <= PlainString) return writeJson(out, wire, bytes, start, end);
      const text = this.strings.json(column, bytes.subarray(start, end));
      return writeJson(out, wire, text, 0, text.length);
    }
    if (kind === PlainString) return this.text(out, column, bytes, start + 1, end - 1);
    if (kind === EscapedString) {
      const text = this.strings.decoded(column, bytes, start, end);
      return this.text(out, column, text, 0, text.length);
    }
    if (wire === Text || wire === Label || wire === Bytea) return writeBytes(out, bytes, start, end);
    if (kind <= True && wire === Bool) return writeBoolean(out, kind === True);
    if (kind < Integer || kind > Decimal || !this.number(out, column, kind, bytes, start, end))
      throw new NeedsText();
  }

  private arrayColumn(
    out: ByteWriter,
    column: ColumnPlan,
    kind: Kind,
    bytes: Buffer,
    start: number,
    end: number,
  ): void {
    out.reserve(SCALAR_BYTES);
    if (kind <= Null) return writeNull(out);
    if (kind === PlainString) return writeArrayLiteral(out, column, bytes.subarray(start + 1, end - 1));
    if (kind !== Kind.Array) throw new NeedsText();
    const headerAt = out.length;
    // If the array turns out to have another depth somewhere, the walk throws.
    out.length += ARRAY_HEADER_BYTES + DIMENSION_BYTES * dimensionsOf(column, bytes, start, end);
    this.elements(out, column, bytes, start, end, 1);
    if (this.shape.isEmpty) out.length = headerAt + ARRAY_HEADER_BYTES;
    fillInArrayHeader(out, headerAt, column, this.shape.isEmpty ? [] : this.shape.lengths);
  }

  private elements(
    out: ByteWriter,
    column: ColumnPlan,
    bytes: Buffer,
    start: number,
    end: number,
    depth: number,
  ): void {
    this.shape.walk(column, bytes, start, end, depth, (kind, from, to) => {
      if (isDimension(column, kind)) this.elements(out, column, bytes, from, to, depth + 1);
      else this.scalar(out, column, kind, bytes, from, to);
    });
  }

  private text(out: ByteWriter, column: ColumnPlan, bytes: Buffer, start: number, end: number): void {
    if (column.wire === Text) return writeBytes(out, bytes, start, end);
    if (start === end) return writeNull(out);
    if (column.wire === Label) return writeBytes(out, bytes, start, end);
    if (!this.parsed(out, column, bytes, start, end)) throw new NeedsText();
  }

  private parsed(out: ByteWriter, column: ColumnPlan, bytes: Buffer, start: number, end: number): boolean {
    const { iso } = this;
    switch (column.wire) {
      case Timestamptz:
        // Without a zone it is a time in the session's.
        return (
          iso.read(bytes, start, end) &&
          iso.hasZone &&
          writeTimestamp(out, iso.seconds - iso.zoneSeconds, iso.nanos)
        );
      case Timestamp:
        return iso.read(bytes, start, end) && writeTimestamp(out, iso.seconds, iso.nanos);
      case Day:
        return iso.read(bytes, start, end) && writeDate(out, iso.seconds);
      case Uuid:
        return writeUuid(out, bytes, start, end);
      case Bytea:
        return writeHexBytes(out, bytes, start, end) || writePlainBytes(out, bytes, start, end);
      case Time:
      case Timetz:
        return writeTime(out, column.wire === Timetz, bytes, start, end);
      case Duration:
      case Bool:
        return this.verbatim(out, column, bytes, start, end);
      default: {
        const integerEnd = skipInteger(bytes, start, end);
        if (integerEnd === end) return this.number(out, column, Integer, bytes, start, end);
        // Only a JSON number may spell an integer as 1.0, not a string.
        const isDecimal =
          integerEnd > 0 &&
          column.family !== "integer" &&
          skipFractionAndExponent(bytes, integerEnd, end) === end;
        return isDecimal && this.number(out, column, Decimal, bytes, start, end);
      }
    }
  }

  private number(
    out: ByteWriter,
    column: ColumnPlan,
    kind: Kind,
    bytes: Buffer,
    start: number,
    end: number,
  ): boolean {
    switch (column.wire) {
      case Int2:
      case Int4:
      case Int8: {
        const width = column.wire === Int8 ? 8 : column.wire === Int4 ? 4 : 2;
        if (kind === Integer) return writeInteger(out, width, bytes, start, end);
        const digits = Buffer.from(`${wholeNumber(column, bytes, start, end)}`);
        return writeInteger(out, width, digits, 0, digits.length);
      }
      case Float4:
        return writeFloat(out, 4, bytes, start, end);
      case Float8:
        return writeFloat(out, 8, bytes, start, end);
      case Numeric:
        return writeNumeric(out, bytes, start, end);
      case Day:
        return writeDate(out, this.epoch.read(column, bytes, start, end).seconds);
      case Timestamp:
      case Timestamptz: {
        const { seconds, nanos } = this.epoch.read(column, bytes, start, end);
        return writeTimestamp(out, seconds, nanos);
      }
      default:
        return this.verbatim(out, column, bytes, start, end);
    }
  }

  /** For the types to which a number and a string of its digits mean the same. */
  private verbatim(out: ByteWriter, column: ColumnPlan, bytes: Buffer, start: number, end: number): boolean {
    if (column.wire === Duration)
      return this.interval.read(bytes, start, end, column.modifier) && writeInterval(out, this.interval);
    const value = column.wire === Bool ? BOOLEANS.get(bytes.toString("latin1", start, end)) : undefined;
    if (value !== undefined) writeBoolean(out, value);
    return value !== undefined;
  }
}

function writeLength(out: ByteWriter, length: number): void {
  out.view.setInt32(out.length, length);
  out.length += 4;
}

function writeNull(out: ByteWriter): void {
  writeLength(out, NULL_LENGTH);
}

function writeBoolean(out: ByteWriter, value: boolean): void {
  writeLength(out, 1);
  out.byte(value ? 1 : 0);
}

function writeBytes(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  out.reserve(4 + end - start);
  writeLength(out, end - start);
  out.copy(bytes, start, end);
}

function writeJson(out: ByteWriter, wire: Wire, bytes: Buffer, start: number, end: number): void {
  if (wire === Json) return writeBytes(out, bytes, start, end);
  out.reserve(5 + end - start);
  writeLength(out, 1 + end - start);
  out.byte(JSONB_VERSION);
  out.copy(bytes, start, end);
}

/** The flag for NULL elements stays clear: PostgreSQL finds them for itself. */
function fillInArrayHeader(
  { view, length }: ByteWriter,
  at: number,
  column: ColumnPlan,
  lengths: number[],
): void {
  view.setInt32(at, length - at - 4);
  view.setInt32(at + 4, lengths.length);
  view.setInt32(at + 8, 0);
  view.setUint32(at + 12, column.elementOid!);
  for (let i = 0; i < lengths.length; i++) {
    view.setInt32(at + ARRAY_HEADER_BYTES + DIMENSION_BYTES * i, lengths[i]!);
    view.setInt32(at + ARRAY_HEADER_BYTES + DIMENSION_BYTES * i + 4, 1);
  }
}

/** Takes only the empty one, which is many a column's default. */
function writeArrayLiteral(out: ByteWriter, column: ColumnPlan, text: Buffer): void {
  if (text.length === 0) return writeNull(out);
  if (!text.equals(EMPTY_ARRAY)) throw new NeedsText();
  out.length += ARRAY_HEADER_BYTES;
  fillInArrayHeader(out, out.length - ARRAY_HEADER_BYTES, column, []);
}

/** Takes text without escapes. What is not ASCII would be stored in the database's encoding. */
function writePlainBytes(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] === BACKSLASH || bytes[at]! > LAST_ASCII) return false;
  writeBytes(out, bytes, start, end);
  return true;
}

/** Takes `\x` and pairs of hex digits. */
function writeHexBytes(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
  if (bytes.toString("latin1", start, start + 2) !== "\\x" || (end - start) % 2 !== 0) return false;
  const length = (end - start) / 2 - 1;
  out.reserve(4 + length);
  for (let i = 0, at = start + 2; i < length; i++, at += 2) {
    const byte = hexPair(bytes, at);
    if (byte < 0) return false;
    out.bytes[out.length + 4 + i] = byte;
  }
  writeLength(out, length);
  out.length += length;
  return true;
}

/** Negative unless both are hex digits. */
function hexPair(bytes: Buffer, at: number): number {
  return (HEX_VALUES[bytes[at]!]! << 4) | HEX_VALUES[bytes[at + 1]!]!;
}

/** Takes the usual form, of 8-4-4-4-12 digits. */
function writeUuid(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
  if (end - start !== UUID_TEXT_BYTES) return false;
  for (let i = 0, at = start; i < 16; i++, at += 2) {
    if (i >= 4 && i <= 10 && i % 2 === 0 && bytes[at++] !== HYPHEN) return false;
    const byte = hexPair(bytes, at);
    if (byte < 0) return false;
    out.bytes[out.length + 4 + i] = byte;
  }
  writeLength(out, 16);
  out.length += 16;
  return true;
}
