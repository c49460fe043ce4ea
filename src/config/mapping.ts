/** How a message's fields find their columns, and how tables follow the messages. */
import { CHANGE_EVENT_KEYS, type ChangeEventSettings, readChangeEvents } from "./change-events.js";
import { checkName, findColumn } from "./columns.js";
import { CONVENTION_KEYS, type Conventions, readConventions } from "./conventions.js";
import { type ColumnPath, parsePath } from "./paths.js";
import { boolean, choice, type Keys, list, quote, unquoted, type Values } from "./reading/keys.js";
import type { Reader, Section } from "./reading/reader.js";
import { readTransforms, TRANSFORM_KEYS } from "./transforms/chain.js";
import { type Transform, unwrapOf } from "./transforms/settings.js";
import { type KeySource, readKeySource } from "./write-mode.js";

const epochUnit = choice("s", "ms", "us", "ns", "days");
const COLUMN_EPOCH_UNIT = "db.epoch.unit.<column>";

export type EpochUnit = ReturnType<typeof epochUnit.parse>;

const MAPPING_KEYS = {
  "db.columns": {
    type: list("Column", checkName),
    otherwise: "all, by name",
    importance: "high",
    doc: "The columns to fill, with commas between them. The table's other columns get their defaults.",
  },
  "db.json.parse": {
    type: list("Path", parsePath),
    otherwise: "the top-level field of each column's name",
    importance: "high",
    doc: "One path for each of `db.columns`, in the same order, such as `/@id,/@location/@latitude`.",
  },
  "db.auto.create": {
    type: boolean,
    default: "false",
    importance: "high",
    doc: "Creates a missing table from its first good message. For upserts its primary key is `db.key.columns`, else the fields of the record's key.",
  },
  "db.auto.evolve": {
    type: boolean,
    default: "false",
    importance: "high",
    doc: "Adds a nullable column for a new field, up to 500 columns. Nothing is ever dropped or retyped.",
  },
  "db.unknown.fields": {
    type: choice("warn", "ignore", "reject"),
    default: "warn",
    importance: "medium",
    doc: "For a field that no column takes, where columns are matched by name: count it and warn once for each name, ignore it, or treat the message as bad.",
  },
  "db.unmatched.handling": {
    type: choice("row", "reject"),
    default: "row",
    importance: "medium",
    doc: "For a message in which no path leads anywhere: store a row of NULLs, count it and warn, or treat the message as bad.",
  },
  "db.json.strings": {
    type: choice("quote", "parse"),
    default: "quote",
    importance: "low",
    doc: "A string that goes into `json` or `jsonb` is stored as a JSON string, or is read as JSON text.",
  },
  "db.time.strings": {
    type: choice("lenient", "strict"),
    default: "lenient",
    importance: "low",
    doc: "`lenient` has PostgreSQL read a string, so `date` drops a time of day and `timestamp` drops a zone. With `strict` the message is bad unless such a column gets ISO 8601 text that has neither to drop. That check costs some speed.",
  },
  "db.epoch.unit": {
    type: epochUnit,
    importance: "medium",
    doc: "What a number counts, from 1970, when it goes into a date or timestamp column. A message's schema wins over this. With neither, the message is bad.",
  },
  [COLUMN_EPOCH_UNIT]: { type: epochUnit, importance: "low", doc: "The unit for one column." },
} satisfies Keys;

type Setting = Values<typeof MAPPING_KEYS>;

/** Columns' names are as typed, with any double quotes. */
export interface MappingSettings {
  /** Undefined for all of the table's. */
  columnNames: string[] | undefined;
  /** One for each of those. Undefined where columns are matched by name. */
  paths: { name: string; path: ColumnPath }[] | undefined;
  autoCreate: boolean;
  autoEvolve: boolean;
  unknownFields: Setting["db.unknown.fields"];
  unmatched: Setting["db.unmatched.handling"];
  jsonStrings: Setting["db.json.strings"];
  timeStrings: Setting["db.time.strings"];
  epochUnit: EpochUnit | undefined;
  columnEpochUnits: [column: string, unit: EpochUnit | undefined][];
  /** Set by `db.envelope`. */
  changeEvents: ChangeEventSettings | undefined;
  transforms: Transform[];
  key: KeySource | undefined;
  conventions: Conventions;
}

/** How change events are read, whether `db.envelope` or a transform unwraps them. */
export function eventSettingsOf(settings: MappingSettings): ChangeEventSettings | undefined {
  return settings.changeEvents ?? unwrapOf(settings)?.events;
}

export function epochUnitOf(settings: MappingSettings, column: string): EpochUnit | undefined {
  return ownEpochUnitOf(settings, column) ?? settings.epochUnit;
}

export function ownEpochUnitOf({ columnEpochUnits }: MappingSettings, column: string): EpochUnit | undefined {
  const names = columnEpochUnits.map(([name]) => name);
  return columnEpochUnits[findColumn(quote(column), names)]?.[1];
}

export const MAPPING_GROUPS = [
  { title: "Columns", keys: MAPPING_KEYS },
  { title: "Change events", keys: CHANGE_EVENT_KEYS },
  { title: "Transforms", keys: TRANSFORM_KEYS },
  { title: "Conventions", keys: CONVENTION_KEYS },
];

export function readMapping(reader: Reader): MappingSettings {
  const { findings } = reader;
  const section = reader.read(MAPPING_KEYS);
  const { values, places } = section;
  const names = values["db.columns"];

  const bareNames = (names ?? []).map(unquoted);
  const repeated = bareNames.findIndex((name, index) => bareNames.indexOf(name) < index);
  if (repeated >= 0)
    findings.problem(places["db.columns"]!, `Column ${repeated + 1} is listed twice.`, "List each one once.");
  if (names && values["db.auto.create"] && !values["db.auto.evolve"]) {
    const problem = "A listed column whose first value is null can be added only later.";
    findings.problem(
      places["db.auto.create"]!,
      problem,
      "Set db.auto.evolve=true too, or remove db.columns.",
    );
  }

  const ownUnits = reader.readEach(COLUMN_EPOCH_UNIT, MAPPING_KEYS[COLUMN_EPOCH_UNIT]);
  for (const { suffix, place } of ownUnits) {
    if (names && findColumn(suffix, names) < 0)
      findings.problem(place, "db.columns has no such column.", "End the key with one of its names.");
  }
  // Every listed column gets an entry, so that one which differs from another in letter case does not take its unit.
  const columnEpochUnits = (names ?? ownUnits.map(({ suffix }) => suffix)).map(
    (name, index, all): [string, EpochUnit | undefined] => [
      name,
      ownUnits.findLast(({ suffix }) => findColumn(suffix, all) === index)?.value,
    ],
  );

  const transforms = readTransforms(reader, {
    hasPaths: !!places["db.json.parse"],
    hasEnvelope: reader.read(CHANGE_EVENT_KEYS).values["db.envelope"] === "debezium",
  });
  return {
    columnNames: names,
    paths: readPaths(reader, section),
    autoCreate: values["db.auto.create"],
    autoEvolve: values["db.auto.evolve"],
    unknownFields: values["db.unknown.fields"],
    unmatched: values["db.unmatched.handling"],
    jsonStrings: values["db.json.strings"],
    timeStrings: values["db.time.strings"],
    epochUnit: values["db.epoch.unit"],
    columnEpochUnits,
    changeEvents: readChangeEvents(reader, !!unwrapOf({ transforms })),
    transforms,
    key: readKeySource(reader),
    conventions: readConventions(reader),
  };
}

function readPaths(
  reader: Reader,
  { values, places }: Section<typeof MAPPING_KEYS>,
): MappingSettings["paths"] {
  const { "db.columns": names, "db.json.parse": paths } = values;
  if (places["db.json.parse"] && !places["db.columns"])
    reader.missing(
      "db.columns",
      "Name a column for each path of db.json.parse, or remove that key to fill columns by name.",
    );
  if (!names || !paths) return undefined;
  if (paths.length !== names.length) {
    reader.findings.problem(
      places["db.json.parse"]!,
      `The number of paths, ${paths.length}, is not the number of columns in db.columns, ${names.length}.`,
      "Give each column one path, in the same order. Put a path that holds a comma in double quotes.",
    );
  }
  return names.slice(0, paths.length).map((name, index) => ({ name, path: paths[index]! }));
}
