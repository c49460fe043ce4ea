/** Chooses how a field's values are converted. The schema says what they mean, and the column decides the form. */
import { epochUnitOf, type MappingSettings } from "../../config/mapping.js";
import { Kind } from "../../json/findings.js";
import { sentByDebezium } from "../../mapping/debezium-types.js";
import type { DeclaredType } from "../../mapping/declared-type.js";
import type { Field } from "../../mapping/fields.js";
import type { Column, Table } from "../../postgres/catalog.js";
import { type ColumnPlan, planColumn } from "../column-plan.js";
import { fromBits, fromDecimal, fromGeometry, fromVariableDecimal, toBytea } from "./bytes.js";
import { conversionFor } from "./changes.js";
import { type Conversion, inTurn, refusing } from "./json-value.js";
import { fromPoint, fromSparseVector, parseString, toHstore } from "./structs.js";
import { toZone } from "./time-zone.js";
import { fromCount, fromIsoDate, fromStructured } from "./times.js";
import { columnRule, guardEncoded, guardTimeText } from "./undeclared.js";

/** The levels of a recursive schema that an array column could hold. */
const MAX_DIMENSIONS = 6;

export function planField(settings: MappingSettings, table: Table, column: Column, field: Field): ColumnPlan {
  const plan = planColumn(column.name, column.type, field.path);
  const { source } = field.path;
  const guessing =
    !field.declared && (source === "value" || source === "key") && settings.changeEvents?.types;
  let type = guessing === "columns" ? sentByDebezium(column.type) : field.declared;
  for (
    let depth = 0;
    plan.arrayDelimiter !== null && type?.carrier === "array" && depth < MAX_DIMENSIONS;
    depth++
  )
    type = type.items;

  const declaredUnit = type?.logical?.kind === "count" ? type.logical.unit : undefined;
  plan.epochUnit =
    source === "timestamp" && !field.changes ? "ms" : (declaredUnit ?? epochUnitOf(settings, column.name));
  const parses =
    plan.family === "json" && (settings.jsonStrings === "parse" || type?.logical?.kind === "json");
  const own = parses
    ? parseString
    : inTurn(
        guessing === "schema" ? guardEncoded(plan) : type && fromDeclared(type, plan),
        columnRule(plan, table.moneyPoint),
      );
  const earlier = inTurn(
    ...(field.changes ?? []).map(conversionFor),
    toZone(settings.conventions.timeZone, type, plan),
  );
  const guard = settings.timeStrings === "strict" && !type?.logical ? guardTimeText(plan) : undefined;
  plan.convert = inTurn(earlier, own, guard);
  plan.keepsTimes = plan.family === "time" && !earlier && !guard && !guessing && countsFromEpoch(type);
  return plan;
}

/** Whether the type leaves a number to be what the column's unit says. */
function countsFromEpoch(type: DeclaredType | undefined): boolean {
  const logical = type?.logical;
  if (!logical) return type?.carrier !== "bytes";
  return logical.kind === "count" && ["date", "timestamp", "timestamptz"].includes(logical.of);
}

function fromDeclared(type: DeclaredType, column: ColumnPlan): Conversion | undefined {
  if (column.family === "text" || column.family === "json") return undefined;
  const { logical, carrier } = type;
  const isBytea = column.base === "bytea";
  if (carrier === "bytes" && isBytea && !(type.isHex && logical?.kind === "decimal")) return toBytea(type);
  switch (logical?.kind) {
    case "decimal":
      return fromDecimal(type, logical.scale);
    case "variable-decimal":
      return fromVariableDecimal(type);
    case "count":
      return fromCount(type, logical, column);
    case "iso":
      return column.family === "time" ? fromIsoDate : undefined;
    case "structured":
      return fromStructured(type, logical.of);
    case "bits":
      return fromBits(type, logical.length);
    case "json":
      return column.extension === "hstore" ? inTurn(parseString, toHstore) : undefined;
    case "point":
      return column.base === "point" ? fromPoint(type) : fromGeometry(type);
    case "geometry":
    case "geography":
      return fromGeometry(type);
    case "sparsevec":
      return fromSparseVector(type);
    default:
      return fromCarrier(type, column);
  }
}

function fromCarrier({ carrier, isHex }: DeclaredType, column: ColumnPlan): Conversion | undefined {
  if (carrier === "map" && column.extension === "hstore") return toHstore;
  if (carrier === "boolean" && (column.base === "bit" || column.base === "varbit"))
    return (value) =>
      void (value.kind <= Kind.True && value.becomeString(value.kind === Kind.True ? "1" : "0"));
  // Base64 may be all digits.
  if (carrier !== "bytes" || isHex) return undefined;
  return refusing(() => true, "which its schema declares as bytes. A bytea column can take them.");
}
