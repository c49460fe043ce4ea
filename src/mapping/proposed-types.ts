/** The type that `penstock init` proposes for a field: the declared one, else the narrowest that takes all samples. */
import { IsoTime } from "../core/iso-time.js";
import type { Shape } from "../json/shape.js";
import { declaredColumnType } from "./column-types.js";
import type { DeclaredType } from "./declared-type.js";

/** What is known of a field. */
export interface Evidence {
  shape: Shape;
  /** What each schema in the sample says of it, oldest first. */
  declared: DeclaredType[];
}

export interface ProposedType {
  type: string;
  /** What the user should know before taking it. */
  remark?: string;
  /** Set if only the sample says that no value has a time of day, or a zone, which the column would drop. */
  needsStrictTimes?: boolean;
  /** Set if its values look like epoch times. Only the user can say that they are. */
  epoch?: { unit: string; example: string };
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const DATE_CHARACTERS = "2024-02-29".length;
const ROUNDED = "nanoseconds are rounded to microseconds";

const PER_SECOND = { s: 1, ms: 1e3, us: 1e6, ns: 1e9 };
const LIKELY_SECONDS = [Date.UTC(2000, 0) / 1000, Date.UTC(2100, 0) / 1000] as const;
const NAMES_TIME = /(^|_)(at|on|ts|since|until|expires|exp|iat)($|_)|time|date|epoch|created|modified|seen/i;
const NAMES_ID = /(^|_)(id|ID)$|[a-z]I[dD]$/;

/** `name` is the column's. */
export function proposeType({ shape, declared }: Evidence, name: string): ProposedType {
  const latest = declared.at(-1);
  if (!latest || (latest.carrier === "any" && !latest.logical)) {
    const sampled = sampledType(shape);
    return { ...sampled, epoch: epochOf(shape, name) };
  }
  const type = declaredColumnType(latest);
  const earlier = declared.map(declaredColumnType).find((other) => other !== type);
  if (earlier) return { type, remark: `an earlier schema has ${earlier}` };
  const { logical } = latest.items ?? latest;
  if (logical?.kind === "count" && logical.unit === "ns") return { type, remark: ROUNDED };
  if (logical) return { type };
  const time = type === "text" && timeType(shape.strings);
  if (time && time.type !== type)
    return { type, remark: `declared a string, but ${time.type} would take every sample` };
  return { type, epoch: epochOf(shape, name) };
}

/** In a change event without a schema, only floats have fractions, and a string going into jsonb could mean two things. */
export function undeclaredEventType(shape: Shape, { type, remark }: ProposedType): ProposedType {
  const isFloat = shape.strings.every((text) => /^(NaN|-?Infinity)$/.test(text));
  const isScalar = !shape.kinds.has("object") && !shape.kinds.has("array");
  if (type !== "numeric" && (type !== "jsonb" || (!isScalar && shape.strings.length === 0)))
    return { type, remark };
  return shape.numbers.length > 0 && isFloat && isScalar
    ? { type: "double precision" }
    : { type: "text", remark };
}

function sampledType(shape: Shape): ProposedType {
  if (needsJsonText(shape)) return { type: "json" };
  if (shape.count === 0) return { type: "jsonb", remark: "only null in the sample" };
  const [kind] = shape.kinds.size === 1 ? shape.kinds : [];
  if (kind === "boolean") return { type: "boolean" };
  if (kind === "number") return { type: shape.numbers.every(isBigint) ? "bigint" : "numeric" };
  if (kind !== "string") return { type: "jsonb" };
  if (shape.strings.every((text) => UUID.test(text))) return { type: "uuid" };
  return timeType(shape.strings) ?? { type: "text" };
}

/** Undefined unless all are ISO 8601 dates or times. */
function timeType(strings: string[]): ProposedType | undefined {
  const time = new IsoTime();
  const types = new Set<string>();
  let hasNanoseconds = false;
  for (const text of strings) {
    const bytes = Buffer.from(text);
    if (!time.read(bytes, 0, bytes.length)) return undefined;
    types.add(text.length === DATE_CHARACTERS ? "date" : time.hasZone ? "timestamptz" : "timestamp");
    hasNanoseconds ||= time.nanos % 1000 !== 0;
  }
  const [type, other] = types;
  if (type === undefined) return undefined;
  if (other) return { type: "text", remark: `the sample mixes ${[...types].sort().join(" and ")}` };
  const remark = hasNanoseconds ? `${ROUNDED}; text would keep them` : undefined;
  return { type, remark, needsStrictTimes: type !== "timestamptz" };
}

function epochOf({ kinds, numbers, strings }: Shape, name: string): ProposedType["epoch"] {
  const counts = [...numbers, ...strings].map((text) => (/^\d+(\.\d+)?$/.test(text) ? Number(text) : NaN));
  if (kinds.size !== 1 || counts.length === 0 || NAMES_ID.test(name)) return undefined;
  for (const [unit, perSecond] of Object.entries(PER_SECOND)) {
    // Many things are counted in ten digits, so seconds need the name's word too.
    if (unit === "s" && !NAMES_TIME.test(name)) continue;
    const seconds = counts.map((count) => count / perSecond);
    if (seconds.every((each) => each >= LIKELY_SECONDS[0] && each < LIKELY_SECONDS[1]))
      return { unit, example: new Date(seconds[0]! * 1000).toISOString().slice(0, DATE_CHARACTERS) };
  }
  return undefined;
}

function isBigint(digits: string): boolean {
  return /^-?\d{1,19}$/.test(digits) && BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);
}

/** Of all types only json, which keeps the text, takes NUL, half a surrogate pair, or an absurd number. */
function needsJsonText(shape: Shape): boolean {
  const isOdd = (text: string): boolean => text.includes("\0") || !text.isWellFormed();
  const isAbsurd = (digits: string): boolean => digits.length > 1000 || /e[-+]?\d{4}/i.test(digits);
  return [...shape.all()].some(
    ({ strings, members, numbers }) =>
      strings.some(isOdd) || [...members.keys()].some(isOdd) || numbers.some(isAbsurd),
  );
}
