/** What all of the JDBC sinks say alike: how rows are written, by which key, and what a null means. */
import { readConverter } from "../converters.js";
import { boolean } from "../reading/keys.js";
import type { WorkerConfig } from "../worker.js";
import { type VendorValue, type Translation, vendorKey } from "./translation.js";

const KEY_SOURCES = {
  none: undefined,
  kafka: "coordinates",
  record_key: "key",
  record_value: "value",
  record_header: "headers",
} as const;

export const DELETE_KEYS = {
  "delete.enabled": vendorKey(boolean, "Becomes `db.delete.enabled`.", { default: "false" }),
};

interface Writes {
  mode: VendorValue<"insert" | "multi" | "upsert" | "update">;
  keyMode: VendorValue<keyof typeof KEY_SOURCES>;
  keyFields: VendorValue<string[] | undefined>;
  /** The key modes with which the sink can delete. */
  deletesBy: (keyof typeof KEY_SOURCES)[];
}

export function translateWrites(own: Translation, { mode, keyMode, keyFields, deletesBy }: Writes): void {
  const deletes = own.read(DELETE_KEYS)["delete.enabled"];
  const source = KEY_SOURCES[keyMode.value];
  const isByKey = mode.value === "upsert" || mode.value === "update";
  const keyModeKey = keyMode.place.key!;
  if (isByKey && !source && !own.isOverridden("db.key.source") && !own.isOverridden("db.key.columns"))
    own.refuse(
      mode,
      `An ${mode.value} needs a key, and ${keyModeKey} is none.`,
      `Set ${keyModeKey} to record_key or record_value.`,
    );
  if (deletes.value && !deletesBy.includes(keyMode.value))
    own.refuse(
      deletes,
      `With ${keyModeKey}=${keyMode.value}, nothing names the row to delete.`,
      `Set ${keyModeKey}=record_key, or remove this key.`,
    );

  own.set("db.write.mode", isByKey ? mode.value : deletes.value ? "insert" : "append", mode.place);
  own.set("db.delete.enabled", deletes.value, deletes.place);
  own.set("db.key.source", source, keyMode.place);
  if (source) own.set("db.key.columns", keyFields.value?.join(","), keyFields.place);
  else if (keyFields.value) own.reader.findings.ignore(keyFields.place.key!);
}

/** Whether the value's converter has already put a schema's default in place of null. Only JsonConverter does. */
export function converterFillsDefaults({ reader }: Translation, { inherited }: WorkerConfig): boolean {
  const { values } = readConverter(reader, "value.", inherited.valueConverter);
  return (
    (values.converter ?? "JsonConverter").endsWith("JsonConverter") &&
    values["converter.replace.null.with.default"]
  );
}
