/** The keys of Debezium's JDBC sink. */
import { fieldChoices } from "../conventions.js";
import { boolean, choice, fieldNames, text } from "../reading/keys.js";
import type { WorkerConfig } from "../worker.js";
import { CONNECTION_KEYS, translateConnection } from "./connection.js";
import { translateTableName } from "./table-names.js";
import { type Translation, vendorKey } from "./translation.js";
import { converterFillsDefaults, DELETE_KEYS, translateWrites } from "./writes.js";

const OWN_KEYS = {
  "connection.username": vendorKey(text, "Becomes `db.username`.", { importance: "high" }),
  "insert.mode": vendorKey(
    choice("insert", "upsert", "update"),
    "Becomes `db.write.mode`: `upsert` or `update`, or for `insert` an append.",
    { default: "insert", importance: "high" },
  ),
  "primary.key.mode": vendorKey(
    choice("none", "kafka", "record_key", "record_value", "record_header"),
    "Becomes `db.key.source`.",
    { default: "none", importance: "high" },
  ),
  "primary.key.fields": vendorKey(
    fieldNames,
    "Becomes `db.key.columns`. With `record_header` it is required.",
    {},
  ),
  "truncate.enabled": vendorKey(boolean, "Becomes `db.truncate.enabled`.", { default: "false" }),
  "schema.evolution": vendorKey(
    choice("none", "validate-only", "basic"),
    "`basic` sets `db.auto.create` and `db.auto.evolve`. `none` and `validate-only` do not.",
    { default: "none" },
  ),
  "collection.name.format": vendorKey(text, "Becomes `db.schema` and `db.table`.", {
    otherwise: "`${topic}`",
  }),
  "table.name.format": vendorKey(text, "The older name of that key.", {}),
  "quote.identifiers": vendorKey(boolean, "`true` keeps the letter case of names.", { default: "false" }),
  "field.include.list": vendorKey(fieldChoices, "Becomes `db.fields.include`.", {}),
  "field.exclude.list": vendorKey(fieldChoices, "Becomes `db.fields.exclude`.", {}),
};

/** `use.time.zone` is not among them: it changes nothing that the sink stores in PostgreSQL. */
export const DEBEZIUM_KEYS = { ...CONNECTION_KEYS, ...OWN_KEYS, ...DELETE_KEYS };

export function translateDebezium(own: Translation, worker: WorkerConfig): void {
  const { reader } = own;
  const keys = own.read(OWN_KEYS);
  const database = translateConnection(own, { userKey: "connection.username", passesProperties: false });
  const keepsCase = keys["quote.identifiers"].value;
  const { value = "${topic}", place } =
    keys[
      keys["table.name.format"].value && !keys["collection.name.format"].value
        ? "table.name.format"
        : "collection.name.format"
    ];
  translateTableName(own, { value, place }, { naming: "dots", keepsCase, database });

  const {
    "primary.key.mode": keyMode,
    "primary.key.fields": keyFields,
    "schema.evolution": evolution,
  } = keys;
  translateWrites(own, {
    mode: keys["insert.mode"],
    keyMode,
    // The columns of the coordinates have fixed names.
    keyFields: keyMode.value === "kafka" ? { ...keyFields, value: undefined } : keyFields,
    deletesBy: ["record_key", "record_value", "record_header"],
  });
  // It is Confluent's key as well as ours. This sink passed over it, so honoring it would shift the table's times.
  reader.ignore("db.timezone");
  own.set("db.envelope", "auto");
  own.set("db.truncate.enabled", keys["truncate.enabled"].value, keys["truncate.enabled"].place);
  own.set("db.auto.create", evolution.value === "basic", evolution.place);
  own.set("db.auto.evolve", evolution.value === "basic", evolution.place);
  reader.alias("db.fields.include", "field.include.list");
  reader.alias("db.fields.exclude", "field.exclude.list");
  own.set("db.fields.defaults", converterFillsDefaults(own, worker));
  own.set("db.column.case", !keepsCase && "lower");
  own.set("db.column.types", "debezium");
}
