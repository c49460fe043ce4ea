/** The type of the column that is made for a field. */
import type { EpochUnit } from "../config/mapping.js";
import { Kind } from "../json/findings.js";
import type { Carrier, DeclaredType } from "./declared-type.js";

const CARRIER_TYPES: Record<Carrier, string> = {
  boolean: "boolean",
  int8: "smallint",
  int16: "smallint",
  int32: "integer",
  int64: "bigint",
  float32: "real",
  float64: "double precision",
  string: "text",
  bytes: "bytea",
  array: "jsonb",
  map: "jsonb",
  struct: "jsonb",
  any: "jsonb",
};

/** By the source of a path that leads to no JSON. */
export const RECORD_FIELD_TYPES: Partial<Record<string, string>> = {
  partition: "integer",
  offset: "bigint",
  timestamp: "timestamptz",
};

export function declaredColumnType({ carrier, logical, items }: DeclaredType): string {
  if (!logical) {
    // Inner arrays may differ in length, which a PostgreSQL array forbids.
    const element = carrier === "array" && items && items.carrier !== "array" && declaredColumnType(items);
    return element && (element !== "jsonb" || items.logical) ? `${element}[]` : CARRIER_TYPES[carrier];
  }
  switch (logical.kind) {
    case "decimal":
    case "variable-decimal":
      return "numeric";
    case "bits":
      return "bit varying";
    case "json":
      return "jsonb";
    default:
      return "of" in logical ? logical.of : logical.kind;
  }
}

const ZONED_TIME =
  /^"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?(Z|[+-](0\d|1[0-5])(:?[0-5]\d)?)"$/;

/** For a value of plain JSON, other than null: a type that later values of its kind cannot outgrow. */
export function inferredColumnType(kind: Kind, json: () => string, ownUnit: EpochUnit | undefined): string {
  if (ownUnit) return ownUnit === "days" ? "date" : "timestamptz";
  if (kind <= Kind.True) return "boolean";
  if (kind <= Kind.Decimal) return "numeric";
  if (kind >= Kind.Array) return "jsonb";
  const day = ZONED_TIME.exec(JSON.stringify(JSON.parse(json())))?.[1];
  const isRealDay = day !== undefined && !day.startsWith("0000") && new Date(day).toJSON()?.startsWith(day);
  return isRealDay ? "timestamptz" : "text";
}
