/** The options of Debezium's ExtractNewRecordState, of old versions and new. */
import { CHANGE_EVENT_KEYS } from "../change-events.js";
import { boolean, choice, fieldNames, list, text } from "../reading/keys.js";
import { InvalidValue } from "../reading/problems.js";
import type { Reader } from "../reading/reader.js";
import { option, textOrEmpty } from "./kafka.js";
import type { Unwrap } from "./settings.js";

type Handling = Pick<Unwrap, "deletes" | "keepsTombstones">;

const MODES = {
  drop: { deletes: "drop", keepsTombstones: false },
  tombstone: { deletes: "tombstone", keepsTombstones: false },
  "delete-to-tombstone": { deletes: "tombstone", keepsTombstones: false },
  rewrite: { deletes: "rewrite", keepsTombstones: false },
  "rewrite-with-tombstone": { deletes: "rewrite", keepsTombstones: true },
} satisfies Record<string, Handling>;

const OF_EVENT = ["op", "ts_ms", "ts_us", "ts_ns"];
const OF_TRANSACTION = ["id", "total_order", "data_collection_order"];

/** The name lacks its prefix. */
function parseAddedField(item: string): Unwrap["addedFields"][number] {
  const [, struct, field, name] = /^(?:([^.:]+)\.)?([^.:]+)(?::([^:]+))?$/.exec(item) ?? [];
  if (field === undefined)
    throw new InvalidValue("names no field of an event.", "Write op, source.lsn or source.lsn:name.");
  const usual = OF_EVENT.includes(field)
    ? undefined
    : OF_TRANSACTION.includes(field)
      ? "transaction"
      : "source";
  return { name: name ?? (struct ? `${struct}_${field}` : field), struct: struct ?? usual, field };
}

const OPTIONS = {
  "delete.tombstone.handling.mode": option(choice(...(Object.keys(MODES) as (keyof typeof MODES)[]))),
  "delete.handling.mode": option(choice("drop", "rewrite", "none")),
  "drop.tombstones": option(boolean),
  "add.fields": option(list("Field", parseAddedField)),
  "add.fields.prefix": option(textOrEmpty),
  "add.source.fields": option(fieldNames),
  "route.by.field": option(text),
  "drop.fields.header.name": option(text),
};

/** No column reads a header by name, and the last two do nothing without `drop.fields.header.name`. */
export const IGNORED_UNWRAP_OPTIONS = [
  "add.headers",
  "add.headers.prefix",
  "operation.header",
  "drop.fields.from.key",
  "drop.fields.keep.schema.compatible",
];

export function readUnwrap(reader: Reader, prefix: string): Unwrap {
  const { findings } = reader;
  const { values, places } = reader.read(OPTIONS, prefix);
  if (places["route.by.field"]) {
    findings.problem(
      places["route.by.field"],
      "A partition's messages all go to one table, so they cannot be routed by a field.",
      "Move this option to the source connector, or load one table that is partitioned by the field.",
    );
  }
  if (places["drop.fields.header.name"]) {
    findings.problem(
      places["drop.fields.header.name"],
      "Fields cannot be dropped by a header.",
      "Move this option to the source connector, or drop them by name with ReplaceField.",
    );
  }

  const { "delete.tombstone.handling.mode": mode, "delete.handling.mode": oldMode } = values;
  const keepsTombstones = values["drop.tombstones"] === false;
  if (!mode && !oldMode && !keepsTombstones) {
    findings.notice(
      { file: reader.file, key: `${prefix}delete.tombstone.handling.mode` },
      "A delete event becomes a tombstone, as from Debezium 3.2 on. Earlier versions dropped it. For that, set this key to drop.",
    );
  }
  const deletes = oldMode === "drop" || oldMode === "rewrite" ? oldMode : "tombstone";
  const namePrefix = values["add.fields.prefix"] ?? "__";
  const events = reader.read(CHANGE_EVENT_KEYS).values;
  return {
    kind: "ExtractNewRecordState",
    ...(mode ? MODES[mode] : { deletes, keepsTombstones }),
    addedFields: [
      ...(values["add.fields"] ?? []).map((added) => ({ ...added, name: namePrefix + added.name })),
      ...(values["add.source.fields"] ?? []).map((field) => ({
        name: `__${field}`,
        struct: "source",
        field,
      })),
    ],
    events: {
      types: events["db.debezium.types"],
      placeholder: events["db.debezium.placeholder"],
      truncates: false,
    },
  };
}
