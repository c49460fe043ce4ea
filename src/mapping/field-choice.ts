/** Narrows a record's fields to those that are to be stored, and adds the key's where `db.key.source` names them. */
import type { FieldChoice } from "../config/conventions.js";
import type { MappingSettings } from "../config/mapping.js";
import { unquoted } from "../config/reading/keys.js";
import type { SinkConfig } from "../config/sink.js";
import { type Field, isJsonField, type RecordShape } from "./fields.js";
import type { RecordFields } from "./record-fields.js";
import { literal } from "./transforms/data.js";
import { routedTopic } from "./transforms/regex-router.js";

export interface ChosenFields extends RecordFields {
  /** With `db.key.source`: those of `value` that identify a row, wherever they lie. */
  keyFields: Field[] | undefined;
}

type Config = Pick<SinkConfig, "mapping" | "valueFormat" | "keyFormat">;

export function chooseFields(config: Config, shape: RecordShape, record: RecordFields): ChosenFields {
  const { mapping: settings, valueFormat } = config;
  const { fieldsFrom, include, exclude, columnTypes, columnCase } = settings.conventions;
  const topic = routedTopic(settings.transforms, shape.topic);
  const listed = (choices: FieldChoice[]): Set<string> =>
    new Set(choices.filter((choice) => (choice.topic ?? topic) === topic).map(({ field }) => field));
  const [included, excluded] = [listed(include), listed(exclude)];
  // Of a JSON Schema we may understand only a part, so what seems undeclared there is kept.
  const dropsUndeclared =
    fieldsFrom === "schema" && !!record.row.declared?.members && valueFormat.kind !== "registry";
  const sent = record.value.filter(
    ({ declared, path }) => declared || !dropsUndeclared || path.source !== "value",
  );
  const wanted = sent.filter(
    ({ name }) => (included.size === 0 || included.has(name)) && !excluded.has(name),
  );
  if (!settings.key) return { ...record, value: wanted, keyFields: undefined };

  const faults = { ...record.faults };
  const { source } = settings.key;
  const names = settings.key.names?.map(unquoted);
  const named = (part: "key" | "value", members: Field[], whole: Field): Field[] =>
    names!.map((name) => {
      const member =
        members.find((field) => field.name === name) ??
        members.find((field) => field.name.toLowerCase() === name.toLowerCase());
      if (member) return member;
      if (whole.declared || !isJsonField(whole))
        faults[part] ??=
          `the record's ${part} has no field ${JSON.stringify(name)} for the key column of that name.`;
      return isJsonField(whole) ? shape.within(whole, name) : literal(name, null);
    });
  const inKey = (): Field[] => {
    const { key: members = [], wholeKey, isKeyFromValue } = record;
    // StringConverter's key is one string, even if that holds JSON.
    const isText = config.keyFormat?.kind === "plain" && !config.keyFormat.isJson && !isKeyFromValue;
    if (names?.length === 1 && (members.length === 0 || isText)) return [{ ...wholeKey, name: names[0]! }];
    return names ? named("key", members, wholeKey) : members;
  };
  const keyFields = {
    key: inKey,
    value: () => (names ? named("value", sent, record.row) : wanted),
    coordinates: () => coordinates(names!, topic),
    headers: () => names!.map(header),
  }[source]();

  const fold = ({ name }: Field): string => (columnCase === "lower" ? name.toLowerCase() : name);
  const keyOf = (field: Field): Field | undefined => keyFields.find((key) => fold(key) === fold(field));
  const stored = sent.flatMap((field) => keyOf(field) ?? (wanted.includes(field) ? field : []));
  return {
    ...record,
    faults,
    key: undefined,
    keyFields,
    value: inOrder(stored, keyFields, columnTypes === "confluent" && source !== "coordinates"),
  };
}

function coordinates([topicName, partition, offset]: string[], topic: string): Field[] {
  return [
    literal(topicName!, topic),
    { name: partition!, path: { text: "$partition", source: "partition" }, declared: { carrier: "int32" } },
    { name: offset!, path: { text: "$offset", source: "offset" }, declared: { carrier: "int64" } },
  ];
}

function header(name: string): Field {
  return { name, path: { text: `$header.${name}`, source: "header", name }, declared: undefined };
}

/** The order of a new table's columns. The key's come first, or else where the value has them and then by name. */
function inOrder(stored: Field[], keyFields: Field[], followsValue: boolean): Field[] {
  const byName = keyFields.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  return [...new Set(followsValue ? [...stored, ...byName] : [...keyFields, ...stored])];
}

/** Whether a row has just the fields of its schema, so that other columns are left alone and absence means null. */
export function isBoundBySchema({ conventions }: MappingSettings, { row }: RecordFields): boolean {
  return conventions.fieldsFrom === "schema" && !!row.declared?.members;
}
