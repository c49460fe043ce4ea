/** The declared types of dates, times and durations. */
import { parseDate } from "../../core/calendar.js";
import { withPoint } from "../../core/decimal.js";
import { Kind } from "../../json/findings.js";
import type { JsonObject } from "../../json/values.js";
import type { DeclaredType, LogicalType, TemporalType, TimeUnit } from "../../mapping/declared-type.js";
import { parseTime } from "../../schemas/avro/times.js";
import type { ColumnPlan } from "../column-plan.js";
import { FRACTION_DIGITS } from "../numbers.js";
import { structOf } from "./bytes.js";
import { type Conversion, type JsonValue, refusing } from "./json-value.js";

type Count = LogicalType & { kind: "count" };

const SECONDS_PER_DAY = 86_400n;
const OF_DAY = new Set<string | null>(["time", "timetz", "interval"]);

export function isTemporal({ family, base }: ColumnPlan): boolean {
  return family === "time" || OF_DAY.has(base);
}

/** What Debezium sends for PostgreSQL's infinite dates and timestamps, by its version and the unit. */
const INFINITIES = new Map([
  ["9223372036825200000", "infinity"],
  ["-9223372036832400000", "-infinity"],
  ["9223372036854775807", "infinity"],
  ["-9223372036854775808", "-infinity"],
  ["2146033979", "infinity"],
  ["-2147472692", "infinity"],
  ["-2147472691", "-infinity"],
]);
const INFINITE_DAYS_BYTES = "2146033979".length;
const INFINITE_TIME_BYTES = "9223372036825200000".length;

export function infinityOf(value: JsonValue, { unit }: Count): string | undefined {
  const leastBytes = unit === "days" ? INFINITE_DAYS_BYTES : INFINITE_TIME_BYTES;
  return value.kind === Kind.Integer && value.end - value.start >= leastBytes
    ? INFINITIES.get(value.json)
    : undefined;
}

/** A count into a column of dates or timestamps keeps its form. The caller gives the column the unit. */
export function fromCount(type: DeclaredType, count: Count, column: ColumnPlan): Conversion | undefined {
  if (!isTemporal(column)) return type.isHex ? backToCount(count) : undefined;
  const { unit } = count;
  if (OF_DAY.has(count.of) !== OF_DAY.has(column.base))
    return refusing(
      (value) => value.isNumber,
      `which its schema declares as ${count.of}. Change the column's type.`,
    );
  if (unit !== "days" && OF_DAY.has(count.of)) return (value) => toClock(value, unit, column);
  return (value) => {
    const word = infinityOf(value, count);
    if (word) value.becomeString(word);
  };
}

/** The Avro decoder prints its own logical types as ISO text. */
export function backToCount({ of, unit }: Count): Conversion {
  const kind = of === "time" ? "time" : of === "timestamp" ? "local-timestamp" : "timestamp";
  return (value, column) => {
    if (!value.isString) return;
    const { bytes, start, end } = value;
    const count =
      unit === "days"
        ? parseDate(bytes, start + 1, end - 1)
        : parseTime({ kind, name: kind, fractionDigits: FRACTION_DIGITS[unit] }, bytes, start + 1, end - 1);
    if (count === undefined || Number.isNaN(count)) throw value.refusal(column, "which is out of range.");
    value.becomeNumber(String(count));
  };
}

/** Hours may pass 24, and be negative, which only an interval takes. */
function toClock(value: JsonValue, unit: TimeUnit, column: ColumnPlan): void {
  if (!value.isNumber) return;
  if (value.kind !== Kind.Integer || value.end - value.start > 20)
    throw value.refusal(column, "which is not the whole number that its schema declares.");
  const count = BigInt(value.json);
  const digits = FRACTION_DIGITS[unit];
  if (column.base !== "interval" && (count < 0 || count > SECONDS_PER_DAY * 10n ** BigInt(digits))) {
    const place = count < 0 ? "before midnight" : "past 24:00:00";
    throw value.refusal(
      column,
      `which lies ${place}, as MySQL's TIME may. Change the column's type to interval.`,
    );
  }
  const [size, perMinute] = [count < 0 ? -count : count, 60n * 10n ** BigInt(digits)];
  const minutes = size / perMinute;
  const clock = `${pair(minutes / 60n)}:${pair(minutes % 60n)}:${withPoint(size % perMinute, digits).padStart(digits + 3, "0")}`;
  value.becomeString(`${count < 0 ? "-" : ""}${clock}${column.base === "timetz" ? "+00" : ""}`);
}

function pair(number: number | bigint): string {
  return String(number).padStart(2, "0");
}

/** ISO 8601 has a year 0 and signed years. PostgreSQL has neither. */
function withYear(year: number, rest: string): string {
  return `${String(year > 0 ? year : 1 - year).padStart(4, "0")}${rest}${year > 0 ? "" : " BC"}`;
}

const [PLUS, ZERO] = [0x2b, 0x30];

export const fromIsoDate: Conversion = (value) => {
  const first = value.bytes[value.start + 1]!;
  if (!value.isString || first < PLUS || first > ZERO) return;
  const [, year, rest] = /^([+-]?\d{4,9})(-\d\d-\d\d.*)$/.exec(value.text) ?? [];
  if (year !== undefined) value.becomeString(withYear(Number(year), rest!));
};

const SPECIAL_VALUES = new Map<unknown, string>([
  ["POSITIVE_INFINITY", "infinity"],
  ["NEGATIVE_INFINITY", "-infinity"],
]);

export function fromStructured(type: DeclaredType, of: TemporalType): Conversion {
  return (value, column) => {
    const parts = structOf(type, value, column);
    const text =
      SPECIAL_VALUES.get(parts.specialValue) ?? (of === "interval" ? duration(parts) : calendar(parts, of));
    if (text.includes("NaN")) throw value.refusal(column, `which lacks a part of ${type.name}.`);
    value.becomeString(text);
  };
}

/** With a sign. Some versions of Debezium count picoseconds. */
function nanosOf({ nanos, picoseconds }: JsonObject): number {
  return typeof picoseconds === "number" ? Math.trunc(picoseconds / 1000) : Number(nanos ?? 0);
}

function calendar(parts: JsonObject, of: TemporalType): string {
  const part = (name: string): number => Number(parts[name] ?? NaN);
  const offset = Math.abs(part("offsetSeconds"));
  const zone = [offset / 3600, (offset / 60) % 60, offset % 60]
    .map((each) => pair(Math.floor(each)))
    .join(":");
  const clock =
    `${pair(part("hour"))}:${pair(part("minute"))}:${pair(part("second"))}.${String(nanosOf(parts)).padStart(9, "0")}` +
    (of.endsWith("tz") ? `${part("offsetSeconds") < 0 ? "-" : "+"}${zone}` : "");
  if (OF_DAY.has(of)) return clock;
  return withYear(
    part("year"),
    `-${pair(part("month"))}-${pair(part("day"))}${of === "date" ? "" : ` ${clock}`}`,
  );
}

function duration(parts: JsonObject): string {
  const signed = (count: number): string => `${count < 0 ? "" : "+"}${count}`;
  const whole = ["years", "months", "days", "hours", "minutes", "seconds"].map(
    (unit) => `${signed(Number(parts[unit] ?? 0))} ${unit}`,
  );
  return `${whole.join(" ")} ${signed(Math.round(nanosOf(parts) / 1000))} microseconds`;
}
