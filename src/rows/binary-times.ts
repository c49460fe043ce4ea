/**
 * Dates, times and intervals in COPY's binary form, each after its length. Every function either writes exactly what
 * PostgreSQL would make of the text, or writes nothing and returns false. Callers reserve the room.
 */
import type { ByteWriter } from "../core/byte-writer.js";
import { CLOCK_BYTES, parseClock, parseOffset } from "../core/calendar.js";
import { writeInt32, writeInt64 } from "./binary-numbers.js";
import type { Interval } from "./interval.js";

/** PostgreSQL counts from the year 2000. Within this many seconds of it, a float holds every microsecond. */
const EPOCH_SECONDS = 946_684_800;
const EXACT_SECONDS = 9e9;
/** From about 4300 BC to the year 250,000, which is well within PostgreSQL's range. */
const [LEAST_SECONDS, MOST_SECONDS] = [-2e11, 7.9e12];
const SECONDS_PER_DAY = 86_400;
const ZONE_LIMIT_SECONDS = 16 * 3600;
const NANOS_PER_TENTH = 100_000_000;
const POINT = 0x2e;
const ZERO = 0x30;

/** PostgreSQL reads a fraction as a double, scales it, and rounds half to even. */
function microsOf(nanos: number): number {
  const scaled = (nanos / 1e9) * 1e6;
  const rounded = Math.round(scaled);
  return rounded - scaled === 0.5 && rounded % 2 === 1 ? rounded - 1 : rounded;
}

export function writeTimestamp(out: ByteWriter, unixSeconds: number, nanos: number): boolean {
  const seconds = unixSeconds - EPOCH_SECONDS;
  if (Math.abs(seconds) <= EXACT_SECONDS) return writeInt64(out, seconds * 1e6 + microsOf(nanos));
  if (seconds < LEAST_SECONDS || seconds > MOST_SECONDS) return false;
  out.view.setInt32(out.length, 8);
  out.view.setBigInt64(out.length + 4, BigInt(seconds) * 1_000_000n + BigInt(microsOf(nanos)));
  out.length += 12;
  return true;
}

export function writeDate(out: ByteWriter, unixSeconds: number): boolean {
  const seconds = unixSeconds - EPOCH_SECONDS;
  if (seconds < LEAST_SECONDS || seconds > MOST_SECONDS) return false;
  return writeInt32(out, Math.floor(seconds / SECONDS_PER_DAY));
}

/** Takes `23:59:59`, with an optional fraction. `timetz` needs an offset after that, and `time` ignores one. */
export function writeTime(
  out: ByteWriter,
  keepsZone: boolean,
  bytes: Buffer,
  start: number,
  end: number,
): boolean {
  let at = start + CLOCK_BYTES;
  if (at > end) return false;
  let nanos = 0;
  if (at < end && bytes[at] === POINT) {
    let worth = NANOS_PER_TENTH;
    for (at++; at < end && worth > 0 && bytes[at]! >= ZERO && bytes[at]! <= ZERO + 9; at++) {
      nanos += (bytes[at]! - ZERO) * worth;
      worth = (worth / 10) | 0;
    }
    if (worth === NANOS_PER_TENTH) return false;
  }
  const micros = parseClock(bytes, start) * 1e6 + microsOf(nanos);
  const secondsEast = at < end ? parseOffset(bytes, at, end) : keepsZone ? NaN : 0;
  if (Number.isNaN(micros) || !(Math.abs(secondsEast) < ZONE_LIMIT_SECONDS)) return false;
  const lengthAt = out.length;
  writeInt64(out, micros);
  if (!keepsZone) return true;
  out.view.setInt32(lengthAt, 12);
  out.view.setInt32(out.length, -secondsEast);
  out.length += 4;
  return true;
}

export function writeInterval(out: ByteWriter, { months, days, micros }: Interval): true {
  const lengthAt = out.length;
  writeInt64(out, micros);
  out.view.setInt32(lengthAt, 16);
  out.view.setInt32(out.length, days);
  out.view.setInt32(out.length + 4, months);
  out.length += 8;
  return true;
}
