/** Settles what the tables of one connector have in common, and the fewest settings that load them. */
import { Failure } from "../core/failure.js";
import { RECORD_FIELD_TYPES } from "../mapping/column-types.js";
import type { RecordPart } from "../mapping/fields.js";
import type { ProposedColumn } from "../mapping/proposal.js";
import { commonestEncoding, type Formats, type Setting } from "./init-formats.js";
import type { ProposedTable } from "./init-tables.js";
import type { Encoding } from "./sampled-part.js";
import { counted } from "./text.js";

export interface TableDefinition {
  name: string;
  remarks: string[];
  isReplica: boolean;
  columns: ProposedColumn[];
  primaryKey: string[];
}

/** A paragraph of the connector's file. A list is written with one item on each line. */
export interface Section {
  comments: string[];
  settings: (Setting | [key: string, items: string[]])[];
}

export interface Proposal {
  tables: TableDefinition[];
  sections: Section[];
}

const NO_SCHEMAS = [
  "These change events have no schemas, so the types are guesses, and values are stored as they come:",
  "dates and times as counts, decimals and bytes as base64. For the real values, give the source",
  "connector's converter schemas. Or, if the source is PostgreSQL, copy its tables' definitions",
  "(pg_dump --schema-only) in place of these, and set db.debezium.types=columns.",
];

/** `isShared` says that `db.table` gives each topic its own. */
export function proposeConnector(proposed: ProposedTable[], formats: Formats, isShared: boolean): Proposal {
  const isReplica =
    agreed(proposed, (table) => (table.isReplica ? "change events" : "other messages")) === "change events";
  const isKeyed = proposed.every(({ key }) => key);
  const trace = isReplica ? [] : traceColumns(proposed);
  const tables = proposed.map((table) => define(table, isKeyed, trace));
  const isByName = tables.every(({ columns }) => columns.every((column) => column.isByName));
  const isDeclared = proposed.every(({ values }) => values.declared.length > 0);

  const converter = (part: RecordPart): Setting[] => {
    const encoding = agreed(
      proposed,
      ({ values, key }): Encoding => commonestEncoding(part === "key" ? key!.part : values) ?? "plain",
      part,
    );
    return formats.settings(part, encoding, isByName);
  };
  const sections: Section[] = [];
  const add = (comments: string[], settings: Section["settings"]): void => {
    if (settings.length > 0) sections.push({ comments, settings });
  };
  add([], [...converter("value"), ...(isKeyed ? converter("key") : [])]);

  if (isReplica) {
    const truncates = proposed.some(({ values }) => values.shape.members.get("op")!.strings.includes("t"));
    const isOrdered = proposed.every(({ partitionCount }) => partitionCount === 1);
    add(
      ["Applies Debezium's inserts, updates and deletes by primary key."],
      [["db.envelope", "debezium"], ...when(truncates && isOrdered, ["db.truncate.enabled", "true"])],
    );
    if (!isDeclared) tables[0]!.remarks.unshift(...NO_SCHEMAS);
  } else if (isKeyed) {
    add(
      ["The topic is compacted, so each key has one row, which a tombstone deletes."],
      [
        ["db.write.mode", "upsert"],
        ["db.delete.enabled", "true"],
      ],
    );
  }
  // Without schemas, a replica's new columns would have guessed types that nobody has looked at.
  if (isDeclared || !isReplica) {
    add(
      [`Follows new ${isShared ? "topics and " : ""}columns.`],
      [
        ...when(isShared, ["db.auto.create", "true"]),
        ...when(isShared || isReplica, ["db.auto.evolve", "true"]),
      ],
    );
  }

  if (!isByName) {
    const { columns } = tables[0]!;
    add(
      [
        "Each column, and in the same order the path to its value. A missing value is NULL.",
        "Only these paths are read, so a field that appears later is left out with no warning.",
        "To keep all of each message, add a jsonb column with the path /.",
      ],
      [
        ["db.columns", columns.map(({ name }) => name)],
        ["db.json.parse", columns.map(({ path }) => path!)],
      ],
    );
  } else if (trace.length > 0) {
    add(
      ["Fields fill the columns of their names. These trace a row to its record."],
      [
        ["transforms", "trace"],
        ["transforms.trace.type", "InsertField$Value"],
        ...trace.map(({ name, path }): Setting => [`transforms.trace.${path!.slice(1)}.field`, name]),
      ],
    );
  }

  const needsStrictTimes = tables.some(({ columns }) => columns.some((column) => column.needsStrictTimes));
  add(
    ["Otherwise a date column would drop a later value's time of day, and a timestamp column its zone."],
    when(needsStrictTimes, ["db.time.strings", "strict"]),
  );

  const unreadable = proposed.reduce((sum, { values }) => sum + values.problems.length, 0);
  const letters = isShared ? "a dead-letter table" : `the table ${tables[0]!.name}_dead_letters`;
  add(
    [
      isReplica
        ? "A message that does not fit stops the connector, so that the replica misses no change."
        : `A message that does not fit goes to ${letters}, and loading carries on.`,
      ...(unreadable > 0
        ? [`The sample had ${counted(unreadable, "such message")}, which cannot be read.`]
        : []),
    ],
    [["db.unmatched.handling", "reject"], ...when(!isReplica, ["errors.tolerance", "all"])],
  );
  return { tables, sections };
}

function when(condition: boolean, setting: Setting): Setting[] {
  return condition ? [setting] : [];
}

/** One connector reads all its topics in one way. */
function agreed<T extends string>(
  tables: ProposedTable[],
  trait: (table: ProposedTable) => T,
  part?: RecordPart,
): T {
  const first = tables[0]!;
  const other = tables.find((table) => trait(table) !== trait(first));
  if (!other) return trait(first);
  const has = (table: ProposedTable): string =>
    `${table.topics[0]} has ${trait(table)}${part ? ` ${part}s` : ""}`;
  throw new Failure(
    "mistake",
    `The topic ${has(first)}, but ${has(other)}. Narrow --topics-regex, and make a connector for each kind.`,
  );
}

function traceColumns(tables: ProposedTable[]): ProposedColumn[] {
  const all = tables.flatMap(({ columns, key }) => [...columns, ...(key?.columns ?? [])]);
  const taken = new Set(all.map(({ name }) => name.toLowerCase()));
  const hasManyTopics = tables.some(({ topics }) => topics.length > 1);
  return [...(hasManyTopics ? ["topic"] : []), "partition", "offset"].map((source) => {
    let name = `kafka_${source}`;
    while (taken.has(name)) name += "_";
    return {
      name,
      type: RECORD_FIELD_TYPES[source] ?? "text",
      path: `$${source}`,
      field: undefined,
      isByName: true,
    };
  });
}

function define(table: ProposedTable, isKeyed: boolean, trace: ProposedColumn[]): TableDefinition {
  const { topics, values, key, isReplica } = table;
  const keys = isKeyed ? key!.columns : [];
  const columns = [
    ...keys.filter(({ name }) => !table.columns.some((column) => column.name === name)),
    ...table.columns.map((column) => keys.find(({ name }) => name === column.name) ?? column),
    ...trace,
  ];
  const remarks = [
    `From ${counted(values.shape.count, isReplica ? "change event" : "message")} of the topic${topics.length > 1 ? "s" : ""} ${topics.join(", ")}.`,
    ...table.remarks,
    ...(key && !isKeyed ? ["The topic is compacted, but not all are, so rows are appended."] : []),
  ];
  return { name: table.table, remarks, isReplica, columns, primaryKey: keys.map(({ name }) => name) };
}
