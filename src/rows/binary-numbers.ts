/**
 * Numbers in COPY's binary form, each after its length. Every function either writes exactly what
 * PostgreSQL would make of the text, or writes nothing and returns false. Callers reserve the room.
 */
import type { ByteWriter } from "../core/byte-writer.js";

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const TWO_32 = 2 ** 32;

/** A float holds this many digits exactly, and these powers of ten. So their quotient is correctly rounded. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

const LEAST_NORMAL = { 4: 2 ** -126, 8: 2 ** -1022 };
/** The low bits of a double that lies halfway between two singles. */
const BELOW_SINGLE_MASK = 0x1fffffff;
const HALFWAY_BITS = 0x10000000;

export const NUMERIC_MOST_BYTES = 500;
/** Every double lies within it, and every server takes it. */
const NUMERIC_MOST_EXPONENT = 400;
const NUMERIC_NEGATIVE = 0x4000;

/** Writes a whole number of up to 53 bits as a bigint. */
export function writeInt64(out: ByteWriter, value: number): true {
  const high = Math.floor(value / TWO_32);
  out.view.setInt32(out.length, 8);
  out.view.setInt32(out.length + 4, high);
  out.view.setUint32(out.length + 8, value - high * TWO_32);
  out.length += 12;
  return true;
}

export function writeInt32(out: ByteWriter, value: number): true {
  out.view.setInt32(out.length, 4);
  out.view.setInt32(out.length + 4, value);
  out.length += 8;
  return true;
}

/** Takes digits with an optional minus. */
export function writeInteger(
  out: ByteWriter,
  width: 2 | 4 | 8,
  bytes: Buffer,
  start: number,
  end: number,
): boolean {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (end - first > EXACT_DIGITS) return width === 8 && writeLongInteger(out, bytes, start, end);
  let value = 0;
  for (let at = first; at < end; at++) value = value * 10 + (bytes[at]! - ZERO);
  if (first > start) value = -value;
  if (width === 8) return writeInt64(out, value);
  if (width === 4) return value === (value | 0) && writeInt32(out, value);
  if (value !== (value << 16) >> 16) return false;
  out.view.setInt32(out.length, 2);
  out.view.setInt16(out.length + 4, value);
  out.length += 6;
  return true;
}

function writeLongInteger(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
  if (end - start > 20) return false;
  const value = BigInt(bytes.toString("latin1", start, end));
  if (BigInt.asIntN(64, value) !== value) return false;
  out.view.setInt32(out.length, 8);
  out.view.setBigInt64(out.length + 4, value);
  out.length += 12;
  return true;
}

/** The double nearest to a JSON number, or NaN if it is not zero but rounds to it. */
function readDouble(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let digits = 0;
  let point = end - 1;
  let at = first;
  for (; at < end; at++) {
    const digit = bytes[at]! - ZERO;
    if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
    else if (bytes[at] === POINT) point = at;
    else break;
  }
  if (at === end && end - first <= EXACT_DIGITS) {
    const value = digits / POWERS_OF_TEN[end - 1 - point]!;
    return first > start ? -value : value;
  }
  const value = Number(bytes.toString("latin1", start, end));
  return value === 0 && digits !== 0 ? NaN : value;
}

/** Takes a JSON number. Servers differ about the very smallest values, so those go as text. */
export function writeFloat(
  out: ByteWriter,
  width: 4 | 8,
  bytes: Buffer,
  start: number,
  end: number,
): boolean {
  const value = readDouble(bytes, start, end);
  const size = Math.abs(width === 4 ? Math.fround(value) : value);
  if (value !== 0 && !(size > LEAST_NORMAL[width] && size < Infinity)) return false;
  const { view, length } = out;
  view.setFloat64(length + 4, value);
  if (width === 4) {
    // Rounding twice could go the other way than rounding the digits once.
    if ((view.getInt32(length + 8) & BELOW_SINGLE_MASK) === HALFWAY_BITS) return false;
    view.setFloat32(length + 4, value);
  }
  view.setInt32(length, width);
  out.length += 4 + width;
  return true;
}

/** Reads what follows the `e` of a JSON number. */
function readExponent(bytes: Buffer, start: number, end: number): number {
  let size = 0;
  for (let at = bytes[start]! < ZERO ? start + 1 : start; at < end; at++)
    size = size * 10 + bytes[at]! - ZERO;
  return bytes[start] === MINUS ? -size : size;
}

/** Takes a JSON number, and writes it in groups of four digits around the point, once the exponent has moved that. */
export function writeNumeric(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
  if (end - start > NUMERIC_MOST_BYTES) return false;
  const first = bytes[start] === MINUS ? start + 1 : start;
  let point = end;
  let last = first;
  for (; last < end && bytes[last]! <= ZERO + 9; last++) if (bytes[last] === POINT) point = last;
  const exponent = last < end ? readExponent(bytes, last + 1, end) : 0;
  if (Math.abs(exponent) > NUMERIC_MOST_EXPONENT) return false;
  const digits = last - first - (point < last ? 1 : 0);
  const wholeDigits = Math.min(point, last) - first + exponent;
  const wholeGroups = (wholeDigits + 3) >> 2;
  // The first group begins with up to three zeros that the text does not have.
  let digit = wholeDigits - 4 * wholeGroups;
  const groups = (digits - digit + 3) >> 2;
  const { view, length } = out;
  view.setInt32(length, 8 + 2 * groups);
  view.setInt16(length + 4, groups);
  view.setInt16(length + 6, wholeGroups - 1);
  view.setInt16(length + 8, first > start ? NUMERIC_NEGATIVE : 0);
  view.setInt16(length + 10, Math.max(0, digits - wholeDigits));
  for (let group = 0; group < groups; group++) {
    let value = 0;
    for (const groupEnd = digit + 4; digit < groupEnd; digit++) {
      const at = first + digit;
      value = value * 10 + (digit >= 0 && digit < digits ? bytes[at < point ? at : at + 1]! - ZERO : 0);
    }
    view.setInt16(length + 12 + 2 * group, value);
  }
  out.length += 12 + 2 * groups;
  return true;
}
