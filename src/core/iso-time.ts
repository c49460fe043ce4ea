/** Reads the ISO 8601 forms that mean the same to PostgreSQL under every setting. */
import { CLOCK_BYTES, DATE_BYTES, parseClock, parseDate, parseOffset } from "./calendar.js";

const SPACE = 0x20;
const POINT = 0x2e;
const ZERO = 0x30;
const UPPER_T = 0x54;

/** Of the year 1, since PostgreSQL has no year 0. */
const FIRST_DAY = -719_162;
const SECONDS_PER_DAY = 86_400;
const ZONE_LIMIT_SECONDS = 16 * 3600;
const NANOS_PER_TENTH = 100_000_000;

/** One object is read into again and again, so that no message needs its own. */
export class IsoTime {
  /** Since 1970, on the clock's face: the zone is not applied. */
  seconds = 0;
  nanos = 0;
  hasZone = false;
  zoneSeconds = 0;
  /** The date that was read last, since the next message nearly always has the same. */
  private readonly date = new Uint8Array(DATE_BYTES);
  private days = NaN;

  /** False for any other text, which PostgreSQL may well understand. */
  read(bytes: Buffer, start: number, end: number): boolean {
    let at = start + DATE_BYTES;
    if (at > end) return false;
    this.seconds = this.daysAt(bytes, start) * SECONDS_PER_DAY;
    this.nanos = 0;
    if (at < end) {
      if ((bytes[at] !== UPPER_T && bytes[at] !== SPACE) || end - ++at < CLOCK_BYTES) return false;
      this.seconds += parseClock(bytes, at);
      at += CLOCK_BYTES;
    }
    if (at < end && bytes[at] === POINT) {
      let worth = NANOS_PER_TENTH;
      for (at++; at < end && worth > 0 && bytes[at]! >= ZERO && bytes[at]! <= ZERO + 9; at++) {
        this.nanos += (bytes[at]! - ZERO) * worth;
        worth = (worth / 10) | 0;
      }
      if (worth === NANOS_PER_TENTH) return false;
    }
    this.hasZone = at < end;
    this.zoneSeconds = this.hasZone ? parseOffset(bytes, at, end) : 0;
    return !Number.isNaN(this.seconds) && Math.abs(this.zoneSeconds) < ZONE_LIMIT_SECONDS;
  }

  private daysAt(bytes: Buffer, start: number): number {
    const { date } = this;
    let i = 0;
    while (i < date.length && date[i] === bytes[start + i]) i++;
    if (i === date.length) return this.days;
    for (; i < date.length; i++) date[i] = bytes[start + i]!;
    const days = parseDate(date, 0, DATE_BYTES);
    return (this.days = days < FIRST_DAY ? NaN : days);
  }
}
