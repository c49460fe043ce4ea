/** What the transform TimestampConverter makes of a value. As in Kafka, all goes through whole milliseconds. */
import type { TimestampConverter } from "../../config/transforms/settings.js";
import { DatePattern } from "../../core/date-pattern.js";
import { Kind } from "../../json/findings.js";
import type { DeclaredType } from "../../mapping/declared-type.js";
import type { Conversion, JsonValue } from "./json-value.js";
import { infinityOf } from "./times.js";

export const MS_PER_DAY = 86_400_000;
const NANOS_PER = { days: 86_400n * 10n ** 9n, s: 10n ** 9n, ms: 10n ** 6n, us: 1000n, ns: 1n };
const MOST_COUNT_BYTES = "-9223372036854775808".length;
/** What a Date holds. */
const MAX_EPOCH_MS = 8.64e15;

export function timestampConversion(
  { target, format, unit, alias }: TimestampConverter & { alias: string },
  from: DeclaredType | undefined,
): Conversion {
  const pattern = format && new DatePattern(format);
  // A schema that declares the unit wins over unix.precision.
  const count = from?.logical?.kind === "count" ? from.logical : undefined;
  const sourceUnit = count?.unit ?? unit;

  function read(value: JsonValue): number {
    if (value.isString) return pattern?.parse(value.text) ?? NaN;
    if (value.kind !== Kind.Integer || value.end - value.start > MOST_COUNT_BYTES) return NaN;
    if (sourceUnit === "ms") return Number(value.json);
    // Kafka too cuts towards 1970, so an earlier time moves up to the next millisecond.
    return Number((BigInt(value.json) * NANOS_PER[sourceUnit]) / NANOS_PER.ms);
  }

  function write(epochMs: number): string | undefined {
    const days = Math.floor(epochMs / MS_PER_DAY);
    if (target === "string") return pattern!.format(epochMs);
    if (target === "unix") return String((BigInt(epochMs) * NANOS_PER.ms) / NANOS_PER[unit]);
    return String(target === "Date" ? days : target === "Time" ? epochMs - days * MS_PER_DAY : epochMs);
  }

  return (value, column) => {
    const infinity = count && infinityOf(value, count);
    if (infinity && (target === "unix" || target === "Time")) {
      const remedy = `Set transforms.${alias}.target.type to Timestamp, Date or string.`;
      throw value.refusal(column, `which stands for ${infinity}. ${remedy}`);
    }
    if (infinity) return value.becomeString(infinity);
    const epochMs = read(value);
    const result = Math.abs(epochMs) <= MAX_EPOCH_MS ? write(epochMs) : undefined;
    if (result === undefined) {
      const remedy = value.isString
        ? `${pattern ? "Check" : "Set"} transforms.${alias}.format.`
        : `It takes text, or a whole number in the unit of transforms.${alias}.unix.precision.`;
      throw value.refusal(column, `which the transform ${alias} cannot read as a time. ${remedy}`);
    }
    if (target === "string") value.becomeString(result);
    else value.become(Kind.Integer, result);
  };
}
