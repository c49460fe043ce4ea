/** The column that `db.column.types` gives a declared field. Where a convention has no type for it, ours applies. */
import type { Conventions } from "../config/conventions.js";
import type { NewColumn } from "../postgres/evolve.js";
import { declaredColumnType } from "./column-types.js";
import type { DeclaredType } from "./declared-type.js";
import { defaultText } from "./defaults.js";

interface ColumnContext {
  isNewTable: boolean;
  /** Whether the column has a `db.epoch.unit` of its own. */
  hasEpochUnit: boolean;
}

export function defineColumn(
  convention: Conventions["columnTypes"],
  declared: DeclaredType,
  { isNewTable, hasEpochUnit }: ColumnContext,
): Pick<NewColumn, "type" | "defaultText" | "isNotNull"> {
  if (convention === "native") return { type: declaredColumnType(declared) };
  const isEpoch = hasEpochUnit && (declared.carrier === "int64" || declared.carrier === "string");
  const type = isEpoch ? "timestamp" : typeIn(convention, declared);
  const fallback = isEpoch ? undefined : defaultText(declared, type);
  const hasDefault = (declared.defaultJson ?? "null") !== "null";
  // The rows that a table already has could not fill a required column.
  const isNotNull =
    !declared.optional && (hasDefault ? convention === "debezium" && fallback !== undefined : isNewTable);
  return { type, defaultText: fallback, isNotNull };
}

function typeIn(convention: "confluent" | "debezium", declared: DeclaredType): string {
  const { carrier, items, name } = declared;
  const isKnown =
    isConnects(declared) ||
    carrier === "struct" ||
    (convention === "debezium" && name?.startsWith("io.debezium."));
  const type = isKnown ? declared : { ...declared, logical: undefined };
  if (
    carrier === "array" &&
    !type.logical &&
    items &&
    !["array", "map", "struct", "any"].includes(items.carrier)
  )
    return `${typeIn(convention, items)}[]`;
  const own = declaredColumnType(type);
  // Connect's Timestamp is an instant, but both sinks give it no zone.
  const zoneless = own === "timestamptz" && type.logical?.kind === "count" ? "timestamp" : own;
  return convention === "debezium" ? debeziumType(type, zoneless) : zoneless;
}

/** Connect has four logical types. Of Avro's own, its converter knows those that match them. */
function isConnects({ name, logical, isHex }: DeclaredType): boolean {
  if (name?.startsWith("org.apache.kafka.connect.data.") || logical?.kind === "decimal") return true;
  if (!isHex || name !== undefined || logical?.kind !== "count") return false;
  return logical.unit === "days" || (logical.unit === "ms" && logical.of !== "timestamp");
}

const DEFAULT_DECIMAL_DIGITS = 38;
const MOST_DECIMAL_DIGITS = 1000;
const MOST_VARCHAR_LENGTH = 10_485_760;
/** The types of a PostgreSQL source that travel as plain strings. */
const TEXT_FORMS = /^(inet|cidr|macaddr8?|citext|(int4|int8|num|ts|tstz|date)range)$/;

/** The source connector sends its own columns' types and lengths if it has been told to propagate them. */
function debeziumType(
  { carrier, logical, items, name, parameters = {} }: DeclaredType,
  ours: string,
): string {
  const source = parameters["__debezium.source.column.type"]?.toLowerCase() ?? "";
  const upTo = (most: number, text = ""): number | undefined =>
    /^[1-9]\d*$/.test(text) && Number(text) <= most ? Number(text) : undefined;
  switch (logical?.kind) {
    case "decimal": {
      const digits = upTo(
        MOST_DECIMAL_DIGITS,
        parameters["connect.decimal.precision"] ?? `${DEFAULT_DECIMAL_DIGITS}`,
      );
      return digits && logical.scale >= 0 && logical.scale <= digits
        ? `numeric(${digits},${logical.scale})`
        : ours;
    }
    case "json":
      return source === "jsonb" || source === "hstore" ? source : "json";
    case "bits":
      return logical.length && source !== "varbit" ? `bit(${logical.length})` : ours;
    default:
  }
  if (ours.startsWith("time")) return `${ours}(6)`;
  if (carrier === "map" && items?.carrier === "string") return "hstore";
  if (carrier !== "string" || name !== undefined) return ours;
  const length = upTo(MOST_VARCHAR_LENGTH, parameters["__debezium.source.column.length"]);
  return TEXT_FORMS.test(source) ? source : length ? `varchar(${length})` : ours;
}
