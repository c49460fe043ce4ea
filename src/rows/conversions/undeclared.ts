/** The rules for values that PostgreSQL would read in a way that their writer cannot have meant. */
import { withPoint } from "../../core/decimal.js";
import { Kind } from "../../json/findings.js";
import { scale } from "../../json/scale.js";
import type { ColumnPlan } from "../column-plan.js";
import { isBase64 } from "./bytes.js";
import { type Conversion, refusing } from "./json-value.js";
import { isTemporal } from "./times.js";

const HYPHEN = 0x2d;
/** One digit more than a compact date has. */
const EPOCH_TEXT = /^\s*\+?(-?\d{9,}(?:\.\d+)?)\s*$/;
const AFTER_YEAR = '"2024'.length;
const { Null, PlainString } = Kind;

const epochInQuotes: Conversion = (value) => {
  const digits = value.isString && !isIsoDate(value.bytes, value.start) && EPOCH_TEXT.exec(value.text)?.[1];
  if (digits) value.becomeNumber(digits);
};

function isIsoDate(json: Buffer, start: number): boolean {
  return json[start + AFTER_YEAR] === HYPHEN;
}

/** Nearly every row has a time, so the usual ones, a number or ISO text, are spared the call. */
export function needsConverting({ convert }: ColumnPlan, kind: Kind, bytes: Buffer, start: number): boolean {
  if (kind <= Null) return false;
  return convert !== epochInQuotes || (kind >= PlainString && !isIsoDate(bytes, start));
}

/** Whether no number, unless it stands for an infinite time, and no string that starts like an ISO date, is converted. */
export function takesUsualValues({ convert, keepsTimes }: ColumnPlan): boolean {
  return convert === undefined || convert === epochInQuotes || keepsTimes;
}

const noNumber = refusing(
  (value) => value.isNumber,
  'since a number is no time of day. Send text such as "10:00:00", or a schema that declares its unit.',
);

const noContainer = refusing(
  (value) => value.kind >= Kind.Array,
  'since an array or object is no range. Send text such as "[1,5)", which says whether the bounds belong to it.',
);

/** More than any currency has, and more digits than money holds. */
const MONEY_SCALE = 11;
const MONEY_DIGITS = 40;

/** PostgreSQL reads money by lc_monetary, where "." may group thousands. `point` is null if it has no fractions. */
function toMoney(point: string | null): Conversion {
  return (value, column) => {
    if (!value.isNumber) return;
    const scaled = scale(value.json, point === null ? 1 : MONEY_SCALE, MONEY_DIGITS)?.whole;
    if (scaled === undefined) throw value.refusal(column, "which is out of range.");
    if (point === null) value.becomeString(String((scaled + (scaled < 0 ? -5n : 5n)) / 10n));
    else value.becomeString(withPoint(scaled, MONEY_SCALE).replace(".", point));
  };
}

/** These apply to every value, after whatever its declared type has made of it. */
export function columnRule(column: ColumnPlan, moneyPoint: string | null): Conversion | undefined {
  if (column.family === "time") return epochInQuotes;
  if (column.base === "time" || column.base === "timetz") return noNumber;
  if (column.base === "money") return toMoney(moneyPoint);
  return column.isRange ? noContainer : undefined;
}

const DATE_TEXT = /^(\d{4}-\d\d-\d\d|-?infinity)?$/;
const TIMESTAMP_TEXT = /^(\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?|-?infinity)?$/;
const OR_LENIENT = "or set db.time.strings=lenient to have PostgreSQL drop that.";

const onlyDates = refusing(
  (value) => value.isString && !DATE_TEXT.test(value.text),
  `which is not a date such as "2024-02-29". For a time of day, change the column's type to timestamp or timestamptz, ${OR_LENIENT}`,
);

const onlyTimestamps = refusing(
  (value) => value.isString && !TIMESTAMP_TEXT.test(value.text),
  `which is not a time such as "2024-02-29T10:00:00". For a zone, change the column's type to timestamptz, ${OR_LENIENT}`,
);

/** `db.time.strings=strict`: refuses text of which PostgreSQL might drop a part without a word. */
export function guardTimeText({ base }: ColumnPlan): Conversion | undefined {
  return base === "date" ? onlyDates : base === "timestamp" ? onlyTimestamps : undefined;
}

const NEEDS_SCHEMAS =
  "since a change event without a schema does not say what that means. Give the source connector's converter " +
  "schemas, or set db.debezium.types=columns if the columns have the types of its PostgreSQL tables.";

/** For a change event without a schema: refuses what Debezium sends in a code of its own. */
export function guardEncoded(column: ColumnPlan): Conversion | undefined {
  if (isTemporal(column))
    return column.family === "time" && column.epochUnit
      ? undefined
      : refusing((value) => value.isNumber, NEEDS_SCHEMAS);
  if (column.family === "json") return refusing((value) => value.isString, NEEDS_SCHEMAS);
  if (!["numeric", "money", "float4", "float8", "bytea", "bit", "varbit"].includes(column.base ?? ""))
    return undefined;
  // "Infinity" is base64 too, and is how JsonConverter writes that float.
  return refusing(
    (value) =>
      value.kind === Kind.Object || (value.isString && isBase64(value.text) && value.text !== "Infinity"),
    NEEDS_SCHEMAS,
  );
}
