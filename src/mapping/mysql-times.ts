/** MySQL's TIME may be negative or pass 24 hours, though it travels as a time of day. */
import type { MappingSettings } from "../config/mapping.js";
import type { Field, RecordShape } from "./fields.js";

const MYSQL_SOURCE = /^io\.debezium\.connector\.(mysql|mariadb)\./;

/** A field as its new column is to take it: such a time gets an interval, unless another sink's types are asked for. */
export function forNewColumn(field: Field, shape: RecordShape, { conventions }: MappingSettings): Field {
  const { declared } = field;
  if (declared?.logical?.kind !== "count" || declared.logical.of !== "time") return field;
  const source = shape.root("value").declared?.members?.get("source")?.name ?? "";
  if (field.changes || conventions.columnTypes !== "native" || !MYSQL_SOURCE.test(source)) return field;
  return { ...field, declared: { ...declared, logical: { ...declared.logical, of: "interval" } } };
}
