/**
 * Avro's numbers and times in COPY's binary form. Where printing one as JSON and reading that back would only give the
 * same number again, this spares both. Every other value reaches the formats as JSON.
 */
import type { ByteWriter } from "../core/byte-writer.js";
import { Form, FORM_BITS } from "../schemas/avro/steps.js";
import { writeInt32, writeInt64 } from "./binary-numbers.js";
import { type ColumnPlan, Wire } from "./column-plan.js";

// V8 folds the constants of this module into the code, and loads those of another one for every value.
const { Date: Days, Double, Float, LocalMillis, Micros, Millis, Whole } = Form;
const FORM_MASK = (1 << FORM_BITS) - 1;
const { Date: Day, Float4, Float8, Int2, Int4, Int8, Timestamp, Timestamptz } = Wire;

const MOST_BYTES = 12;
const LEAST_NORMAL_DOUBLE = 2 ** -1022;
const LEAST_NORMAL_FLOAT = 2 ** -126;
/** PostgreSQL counts from the year 2000. */
const EPOCH_DAYS = 10_957;
const EPOCH_MICROS = EPOCH_DAYS * 86_400e6;
/** Up to this far from 1970, which is some 250 years, a float holds every microsecond since 2000. */
const EXACT_DAYS = 90_000;
const EXACT_MICROS = EXACT_DAYS * 86_400e6;

/** Writes the valid value at `at` in the arena, or writes nothing and returns false. `tag` is its step's. */
export function writeAvroNumber(
  out: ByteWriter,
  column: ColumnPlan,
  tag: number,
  arena: ByteWriter,
  at: number,
): boolean {
  const form = (tag & FORM_MASK) as Form;
  if (column.arrayDelimiter !== null) return false;
  out.reserve(MOST_BYTES);
  if (column.keepsTimes)
    return (form === Whole || form >= Days) && writeTime(out, column, form, readLong(arena.bytes, at));
  if (column.convert !== undefined) return false;
  if (form === Double) return column.wire === Float8 && writeDouble(out, arena.view.getFloat64(at, true));
  if (form === Float) return column.wire === Float4 && writeSingle(out, arena.view.getFloat32(at, true));
  if (form !== Whole) return false;
  const value = readLong(arena.bytes, at);
  if (column.wire === Int8) return Math.abs(value) < Number.MAX_SAFE_INTEGER && writeInt64(out, value);
  if (column.wire === Int4) return value === (value | 0) && writeInt32(out, value);
  return column.wire === Int2 && value === (value << 16) >> 16 && writeInt16(out, value);
}

/** Exact within 53 bits, and beyond them if the number is. */
function readLong(bytes: Buffer, at: number): number {
  let byte = bytes[at]!;
  const isNegative = (byte & 1) === 1;
  let magnitude = (byte & 0x7f) >> 1;
  for (let weight = 0x40; byte >= 0x80; weight *= 0x80) {
    byte = bytes[++at]!;
    magnitude += (byte & 0x7f) * weight;
  }
  return isNegative ? -magnitude - 1 : magnitude;
}

function writeTime(out: ByteWriter, { wire, epochUnit }: ColumnPlan, form: Form, count: number): boolean {
  if (form === Whole)
    form = epochUnit === "us" ? Micros : epochUnit === "ms" ? Millis : epochUnit === "days" ? Days : form;
  if (form === Days)
    return wire === Day && Math.abs(count) <= EXACT_DAYS && writeInt32(out, count - EPOCH_DAYS);
  // Without a zone, a timestamptz would be a time in the session's.
  if (form === Whole || (wire !== Timestamp && (wire !== Timestamptz || form >= LocalMillis))) return false;
  const micros = form === Millis || form === LocalMillis ? count * 1000 : count;
  return Math.abs(micros) <= EXACT_MICROS && writeInt64(out, micros - EPOCH_MICROS);
}

function writeInt16(out: ByteWriter, value: number): true {
  out.view.setInt32(out.length, 2);
  out.view.setInt16(out.length + 4, value);
  out.length += 6;
  return true;
}

function isOrdinary(value: number, leastNormal: number): boolean {
  const size = Math.abs(value);
  return size === 0 || (size > leastNormal && size < Infinity);
}

function writeDouble(out: ByteWriter, value: number): boolean {
  if (!isOrdinary(value, LEAST_NORMAL_DOUBLE)) return false;
  out.view.setInt32(out.length, 8);
  out.view.setFloat64(out.length + 4, value);
  out.length += 12;
  return true;
}

function writeSingle(out: ByteWriter, value: number): boolean {
  if (!isOrdinary(value, LEAST_NORMAL_FLOAT)) return false;
  out.view.setInt32(out.length, 4);
  out.view.setFloat32(out.length + 4, value);
  out.length += 8;
  return true;
}
