/** `db.timezone`: moves an instant to the wall time of a zone, for a column that has none. */
import { withPoint } from "../../core/decimal.js";
import { scale } from "../../json/scale.js";
import type { DeclaredType } from "../../mapping/declared-type.js";
import type { ColumnPlan } from "../column-plan.js";
import { FRACTION_DIGITS } from "../numbers.js";
import { type Conversion, inTurn } from "./json-value.js";
import { backToCount } from "./times.js";

const SECONDS_PER_HOUR = 3600;
const SECONDS_PER_DAY = 86_400;
const NANO_DIGITS = 9;
/** As far as a Date reaches, less a day. */
const MOST_SECONDS = 8.64e12 - SECONDS_PER_DAY;
const MOST_DIGITS = 24;
const MOST_HOURS = 10_000;

class Zone {
  /** Undefined for a fixed offset, which Intl takes only in newer versions of Node. */
  private readonly format: Intl.DateTimeFormat | undefined;
  /** Asking Intl takes microseconds, so the offset is kept for each hour in which it does not change. */
  private readonly hours = new Map<number, number>();

  constructor(private readonly timeZone: string) {
    if (!/^[+-]/.test(timeZone))
      this.format = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  }

  offsetAt(seconds: number): number {
    const hour = Math.floor(seconds / SECONDS_PER_HOUR) * SECONDS_PER_HOUR;
    const known = this.hours.get(hour);
    if (known !== undefined) return known;
    const offset = this.lookUp(hour);
    if (offset !== this.lookUp(hour + SECONDS_PER_HOUR - 1)) return this.lookUp(seconds);
    if (this.hours.size === MOST_HOURS) this.hours.clear();
    this.hours.set(hour, offset);
    return offset;
  }

  private lookUp(seconds: number): number {
    const text = this.format?.format(seconds * 1000) ?? `GMT${this.timeZone}`;
    const [, sign, hours = 0, minutes = 0, rest = 0] = /GMT(?:([+-])(\d\d):(\d\d)(?::(\d\d))?)?$/.exec(text)!;
    return (sign === "-" ? -1 : 1) * (Number(hours) * SECONDS_PER_HOUR + Number(minutes) * 60 + Number(rest));
  }
}

const zones = new Map<string, Zone>();

/** It comes before the column's own conversion, and leaves a count in the same unit. */
export function toZone(
  name: string,
  type: DeclaredType | undefined,
  column: ColumnPlan,
): Conversion | undefined {
  const { base, epochUnit } = column;
  if (name === "UTC" || !epochUnit || epochUnit === "days" || type?.name?.startsWith("io.debezium."))
    return undefined;
  const count = type?.logical?.kind === "count" ? type.logical : undefined;
  const isTimeOfDay = base === "time" && count?.of === "time";
  const isInstant =
    (base === "timestamp" || base === "date") && (count?.of ?? "timestamptz") === "timestamptz";
  if (!isTimeOfDay && !isInstant) return undefined;
  if (!zones.has(name)) zones.set(name, new Zone(name));
  const zone = zones.get(name)!;
  const digits = NANO_DIGITS - FRACTION_DIGITS[epochUnit];
  const [second, day] = [10n ** BigInt(NANO_DIGITS), BigInt(SECONDS_PER_DAY) * 10n ** BigInt(NANO_DIGITS)];
  return inTurn(count && type!.isHex ? backToCount(count) : undefined, (value) => {
    const nanos = value.isNumber ? scale(value.json, digits, MOST_DIGITS)?.whole : undefined;
    const seconds = Number((nanos ?? 0n) / second) - (nanos !== undefined && nanos % second < 0 ? 1 : 0);
    // What is out of range is for the column to refuse.
    if (nanos === undefined || Math.abs(seconds) > MOST_SECONDS) return;
    const wall = nanos + BigInt(zone.offsetAt(seconds)) * second;
    const moved = withPoint(isTimeOfDay ? (wall + day) % day : wall, digits);
    value.becomeNumber(digits > 0 ? moved.replace(/\.?0*$/, "") : moved);
  });
}
