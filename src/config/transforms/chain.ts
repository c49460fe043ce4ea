/** Reads `transforms` and the keys of each, and refuses what cannot be compiled into a row plan. */
import { CONVENTION_KEYS } from "../conventions.js";
import { boolean, type Keys, list, text } from "../reading/keys.js";
import { anyOf, type Place } from "../reading/problems.js";
import type { Reader } from "../reading/reader.js";
import {
  option,
  readCast,
  readExtractField,
  readFlatten,
  readInsertField,
  readRegexRouter,
  readReplaceField,
  readTimestampConverter,
  readValueToKey,
  required,
} from "./kafka.js";
import type { Transform, TransformOptions } from "./settings.js";
import { IGNORED_UNWRAP_OPTIONS, readUnwrap } from "./unwrap.js";

export const TRANSFORM_KEYS = {
  transforms: {
    type: list("Transform", (alias) => alias),
    importance: "medium",
    doc: "The names of [transforms](transforms.md), in the order in which they apply. Each has its class in `transforms.NAME.type`, and its options beside that, as in Kafka Connect.",
  },
} satisfies Keys;

interface TransformClass {
  name: string;
  part: Transform["part"];
  read: (reader: Reader, prefix: string) => TransformOptions;
}

const KAFKA = "org.apache.kafka.connect.transforms.";
const DEBEZIUM = "io.debezium.transforms.";
const WITH_BOTH_FORMS = {
  Cast: readCast,
  ExtractField: readExtractField,
  Flatten: readFlatten,
  InsertField: readInsertField,
  ReplaceField: readReplaceField,
  TimestampConverter: readTimestampConverter,
};

const CLASSES: TransformClass[] = [
  { name: `${DEBEZIUM}ExtractNewRecordState`, part: "value", read: readUnwrap },
  { name: `${DEBEZIUM}UnwrapFromEnvelope`, part: "value", read: readUnwrap },
  { name: `${KAFKA}RegexRouter`, part: "topic", read: readRegexRouter },
  { name: `${KAFKA}ValueToKey`, part: "value", read: readValueToKey },
  ...Object.entries(WITH_BOTH_FORMS).flatMap(([name, read]): TransformClass[] => [
    { name: `${KAFKA}${name}$Key`, part: "key", read },
    { name: `${KAFKA}${name}$Value`, part: "value", read },
  ]),
];

const SUPPORTED = ["ExtractNewRecordState", "RegexRouter", "ValueToKey", ...Object.keys(WITH_BOTH_FORMS)];

/** What takes the place of some other transforms, by their simple names. */
const ALTERNATIVES = new Map([
  ["ByLogicalTableRouter", "Use RegexRouter, with the same regex and replacement."],
  ["TimestampRouter", "Load one table that is partitioned by time, and fill its key with InsertField."],
  ["MaskField", "Drop the field with ReplaceField, and give its column a default."],
  ["HoistField", "Name the column in db.columns, and give it the path / in db.json.parse."],
  ["Filter", "Choose topics with topics.regex. Tombstones are skipped unless deletes are enabled."],
  ["TombstoneHandler", "Remove it. Tombstones are skipped unless deletes are enabled."],
  ...["SetSchemaMetadata", "InsertHeader", "DropHeaders"].map((name): [string, string] => [
    name,
    "Remove it, since no column is filled from what it changes.",
  ]),
]);

const COMMON_OPTIONS = {
  type: required(text, "It is the transform's class."),
  predicate: option(text),
  "replace.null.with.default": option(boolean),
};
const IGNORED_OPTIONS = ["negate", "plugin.version", ...IGNORED_UNWRAP_OPTIONS];

/** What the other keys have settled. */
interface Context {
  hasPaths: boolean;
  hasEnvelope: boolean;
}

export function readTransforms(reader: Reader, context: Context): Transform[] {
  const { values, places } = reader.read(TRANSFORM_KEYS);
  const aliases = values.transforms ?? [];
  if (new Set(aliases).size < aliases.length)
    reader.findings.problem(places.transforms!, "A transform is listed twice.", "List each one once.");
  const chain: Transform[] = [];
  for (const alias of new Set(aliases)) {
    const transform = readTransform(reader, alias, chain, context);
    if (transform) chain.push(transform);
  }
  // Connect passes over an option that a transform does not have, so the data is the same without it.
  for (const { key, place } of reader.unread()) {
    const { alias, kind } = chain.find(({ alias }) => key.startsWith(`transforms.${alias}.`)) ?? {};
    if (alias === undefined || IGNORED_OPTIONS.includes(key.slice(`transforms.${alias}.`.length))) continue;
    reader.read({ [key]: option(text) });
    reader.findings.notice(place, `${kind} has no such option, so it is ignored.`, "warn");
  }
  return chain;
}

function readTransform(
  reader: Reader,
  alias: string,
  earlier: Transform[],
  context: Context,
): Transform | undefined {
  const prefix = `transforms.${alias}.`;
  const { values, places } = reader.read(COMMON_OPTIONS, prefix);
  if (places.predicate) {
    reader.findings.problem(
      places.predicate,
      "Predicates are not supported.",
      "Remove it if it only keeps tombstones from the transform, which leaves them alone anyway. " +
        "To transform some topics only, give those a connector of their own.",
    );
  }
  if (values["replace.null.with.default"] && !reader.read(CONVENTION_KEYS).values["db.fields.defaults"]) {
    reader.findings.problem(
      places["replace.null.with.default"]!,
      "A transform leaves a null as it is, whatever default the schema has.",
      "Remove this key, or set db.fields.defaults=true to store defaults in place of nulls.",
    );
  }
  if (values.type === undefined) return undefined;
  const found = CLASSES.find(({ name }) => name === values.type || name.endsWith(`.${values.type}`));
  if (!found) return refuseClass(reader, places.type!, values.type);
  const options = found.read(reader, prefix);
  const transform = { ...options, alias, part: found.part };
  const objection = objectionTo(transform, earlier, context);
  if (objection) reader.findings.problem(places.type!, ...objection);
  return transform;
}

function refuseClass({ findings }: Reader, place: Place, name: string): undefined {
  const simpleName = /(\w*)(\$\w*)?$/.exec(name)![1]!;
  const isOwn = name === simpleName || name === KAFKA + simpleName;
  if (isOwn && Object.hasOwn(WITH_BOTH_FORMS, simpleName))
    findings.problem(place, "This class has two forms.", "End its name with $Key or $Value.");
  else {
    const remedy =
      ALTERNATIVES.get(simpleName) ??
      "Apply it in the source connector, or compute the values in generated columns or a trigger. " +
        `Here a transform is Kafka's or Debezium's ${anyOf(SUPPORTED)}.`;
    findings.problem(place, "This transform is not supported.", remedy);
  }
  return undefined;
}

function objectionTo(
  { kind, part }: Transform,
  earlier: Transform[],
  { hasPaths, hasEnvelope }: Context,
): [problem: string, remedy: string] | undefined {
  if (hasPaths && part !== "topic") {
    return [
      "This transform applies where columns are matched by name.",
      "Remove db.json.parse, or remove the transform and let the paths choose the fields.",
    ];
  }
  if (kind !== "ExtractNewRecordState") return undefined;
  if (hasEnvelope) return ["db.envelope=debezium unwraps the events too.", "Keep one of the two."];
  const first = earlier.find((each) => each.part === "value" && each.kind !== "ValueToKey");
  return (
    first && [
      `The transform ${first.alias} changes the event before this one can unwrap it.`,
      "Put ExtractNewRecordState first in transforms, and only once.",
    ]
  );
}
