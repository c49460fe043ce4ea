/** The keys of Confluent's JDBC sink, and of Aiven's, which is a fork of it. */
import { topicNames } from "../conventions.js";
import { readConverter } from "../converters.js";
import { boolean, choice, fieldNames, text } from "../reading/keys.js";
import type { WorkerConfig } from "../worker.js";
import { CONNECTION_KEYS, translateConnection } from "./connection.js";
import { translateTableName } from "./table-names.js";
import { type Translation, vendorKey } from "./translation.js";
import { converterFillsDefaults, DELETE_KEYS, translateWrites } from "./writes.js";

const SHARED_KEYS = {
  "connection.user": vendorKey(text, "Becomes `db.username`.", { importance: "high" }),
  "insert.mode": vendorKey(
    choice("insert", "multi", "upsert", "update"),
    "Becomes `db.write.mode`: `upsert` or `update`, or for `insert` and `multi` an append.",
    { default: "insert", importance: "high" },
  ),
  "pk.mode": vendorKey(choice("none", "kafka", "record_key", "record_value"), "Becomes `db.key.source`.", {
    default: "none",
    importance: "high",
  }),
  "pk.fields": vendorKey(fieldNames, "Becomes `db.key.columns`.", {}),
  "table.name.format": vendorKey(text, "Becomes `db.schema` and `db.table`.", { default: "${topic}" }),
  "auto.create": vendorKey(boolean, "Becomes `db.auto.create`.", { default: "false" }),
  "auto.evolve": vendorKey(boolean, "Becomes `db.auto.evolve`.", { default: "false" }),
  "fields.whitelist": vendorKey(fieldNames, "Becomes `db.fields.include`.", {}),
};

const OWN_KEYS = {
  "quote.sql.identifiers": vendorKey(
    choice("always", "never"),
    "`never`, unlike `always`, puts names in lower case.",
    {
      default: "always",
    },
  ),
  "replace.null.with.default": vendorKey(
    boolean,
    "Becomes `db.fields.defaults`. As in Connect, nulls stay only if `JsonConverter`'s key of this name is false too.",
    { default: "true" },
  ),
  "timestamp.fields.list": vendorKey(fieldNames, "Each of these gets a `db.epoch.unit.<column>`.", {}),
  "timestamp.precision.mode": vendorKey(choice("microseconds", "nanoseconds"), "The unit of those fields.", {
    default: "microseconds",
  }),
};

const AIVEN_OWN_KEYS = {
  "sql.quote.identifiers": vendorKey(boolean, "`false` puts names in lower case.", { default: "true" }),
  "table.name.normalize": vendorKey(boolean, "Becomes `db.table.naming=symbols`.", { default: "false" }),
  "topics.to.tables.mapping": vendorKey(topicNames, "Becomes `db.table.mapping`.", {}),
};

export const CONFLUENT_KEYS = { ...CONNECTION_KEYS, ...SHARED_KEYS, ...DELETE_KEYS, ...OWN_KEYS };
export const AIVEN_KEYS = { ...CONNECTION_KEYS, ...SHARED_KEYS, ...DELETE_KEYS, ...AIVEN_OWN_KEYS };

export function translateConfluent(own: Translation, worker: WorkerConfig): void {
  const keys = own.read({ ...SHARED_KEYS, ...OWN_KEYS });
  const database = translateConnection(own, { userKey: "connection.user", passesProperties: true });
  const keepsCase = keys["quote.sql.identifiers"].value === "always";
  translateTableName(own, keys["table.name.format"], { naming: "qualified", keepsCase, database });
  translateShared(own, keepsCase);
  own.set(
    "db.fields.defaults",
    keys["replace.null.with.default"].value || converterFillsDefaults(own, worker),
  );
  const unit = keys["timestamp.precision.mode"].value === "microseconds" ? "us" : "ns";
  const { value: timestamps = [], place } = keys["timestamp.fields.list"];
  for (const field of timestamps) own.set(`db.epoch.unit.${field}`, unit, place);

  const { values, places } = readConverter(own.reader, "value.", worker.inherited.valueConverter);
  if (values.converter?.endsWith("StringConverter") && !own.isOverridden("db.json.parse")) {
    own.refuse(
      { place: places.converter! },
      "Storing a whole string in the column record_value is not supported.",
      "To fill columns from plain JSON, give the connector value.converter=JsonConverter and value.converter.schemas.enable=false.",
    );
  }
}

export function translateAiven(own: Translation): void {
  const keys = own.read({ ...SHARED_KEYS, ...AIVEN_OWN_KEYS });
  const database = translateConnection(own, { userKey: "connection.user", passesProperties: false });
  const keepsCase = keys["sql.quote.identifiers"].value;
  const { "topics.to.tables.mapping": pairs, "table.name.format": format } = keys;
  // The pairs replace both the format and its normalizing.
  const normalizes = keys["table.name.normalize"].value && !pairs.value;
  const value = pairs.value
    ? "${topic}"
    : format.value.replace(/\$\{topic\}|\W/gu, (part) => (normalizes && part !== "${topic}" ? "_" : part));
  translateTableName(
    own,
    { ...format, value },
    { naming: normalizes ? "symbols" : "qualified", keepsCase, database },
  );
  own.reader.alias("db.table.mapping", "topics.to.tables.mapping");
  translateShared(own, keepsCase);
  own.set("db.fields.defaults", true);
}

function translateShared(own: Translation, keepsCase: boolean): void {
  const keys = own.read(SHARED_KEYS);
  translateWrites(own, {
    mode: keys["insert.mode"],
    keyMode: keys["pk.mode"],
    keyFields: keys["pk.fields"],
    deletesBy: ["record_key"],
  });
  own.set("db.auto.create", keys["auto.create"].value, keys["auto.create"].place);
  own.set("db.auto.evolve", keys["auto.evolve"].value, keys["auto.evolve"].place);
  own.reader.alias("db.fields.include", "fields.whitelist");
  own.set("db.column.case", !keepsCase && "lower");
  own.set("db.column.types", "confluent");
}
