/** How tables and columns are named and typed, and what a schema means, where tables must match another sink's. */
import { boolean, choice, type Keys, list, type Values, type ValueType } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";

/** A field of every topic, or of one. */
export interface FieldChoice {
  topic: string | undefined;
  field: string;
}

export const fieldChoices = list("Field", (item): FieldChoice => {
  const [, topic, field = item] = /^([\w.-]+)\s*:\s*(.+)$/s.exec(item) ?? [];
  return { topic, field };
});

export const topicNames = list("Pair", (item): [topic: string, name: string] => {
  const [, topic, name] = /^([\w.-]+)\s*:\s*([^:\0]+)$/.exec(item) ?? [];
  if (topic && name) return [topic, name];
  throw new InvalidValue("is not a topic and a name.", "Write topic:name, with commas between the pairs.");
});

const MOST_OFFSET_HOURS = 18;

/** Also takes Java's names for a fixed offset, such as `GMT+8`. The result is `+08:00`, or a name that Intl knows. */
const timeZone: ValueType<string> = {
  name: "STRING",
  parse(value) {
    const [, sign, hours = "", minutes = "00"] =
      /^(?:UTC?|GMT)?([+-])(\d\d?)(?::?(\d\d))?$/.exec(value) ?? [];
    const name = sign ? `${sign}${hours.padStart(2, "0")}:${minutes}` : value === "Z" ? "UTC" : value;
    // The first use of Intl costs a process tens of milliseconds.
    if (name === "UTC" || (sign && Number(hours) <= MOST_OFFSET_HOURS && Number(minutes) < 60)) return name;
    try {
      return new Intl.DateTimeFormat("en", { timeZone: name }).resolvedOptions().timeZone;
    } catch {
      throw new InvalidValue("This is not a time zone.", "Write one such as UTC, Europe/Berlin or +05:30.");
    }
  },
};

export const CONVENTION_KEYS = {
  "db.table.naming": {
    type: choice("normalized", "symbols", "dots", "qualified"),
    default: "normalized",
    importance: "low",
    doc: "What becomes of a topic's name in `db.table`. `normalized` is described there. `symbols` has the same `_`, and `dots` has `_` only for dots. `qualified` changes nothing. With these three a dot in the result separates `schema.table`, and letter case is kept if `db.table` is in double quotes.",
  },
  "db.table.mapping": {
    type: topicNames,
    importance: "low",
    doc: "`topic:name` pairs. For these topics, `${topic}` in `db.table` stands for that name.",
  },
  "db.column.case": {
    type: choice("keep", "lower"),
    default: "keep",
    importance: "low",
    doc: "`lower` puts a field's name in lower case before it finds or creates a column.",
  },
  "db.column.types": {
    type: choice("native", "confluent", "debezium"),
    default: "native",
    importance: "low",
    doc: "How new columns are defined. `native` gives them [the declared type](values.md#declared-types). `confluent` and `debezium` give them the types, order, defaults and `NOT NULL` of [that JDBC sink](migrating.md#new-tables).",
  },
  "db.fields.from": {
    type: choice("message", "schema"),
    default: "message",
    importance: "low",
    doc: "Whether the `message` itself or its `schema` says which fields it has. With `schema`, as in Kafka Connect, a declared field that is absent is null, an envelope's undeclared members are dropped, and a column that the schema lacks is left alone.",
  },
  "db.fields.defaults": {
    type: boolean,
    default: "false",
    importance: "low",
    doc: "A field that is null or absent takes its schema's default, if it has one.",
  },
  "db.fields.include": {
    type: fieldChoices,
    otherwise: "all",
    importance: "low",
    doc: "The only fields that are stored, beside those of the key. `topic:field` applies to one topic.",
  },
  "db.fields.exclude": {
    type: fieldChoices,
    importance: "low",
    doc: "Fields that are not stored, unless they belong to the key. `topic:field` applies to one topic.",
  },
  "db.timezone": {
    type: timeZone,
    default: "UTC",
    importance: "low",
    doc: "The zone in which a count since 1970 goes into a `timestamp` or `date` column, and Connect's Time into `time`. A count of days, and Debezium's types, are never shifted.",
  },
} satisfies Keys;

type Setting = Values<typeof CONVENTION_KEYS>;

export interface Conventions {
  tableNaming: Setting["db.table.naming"];
  tableMapping: [topic: string, name: string][];
  columnCase: Setting["db.column.case"];
  columnTypes: Setting["db.column.types"];
  fieldsFrom: Setting["db.fields.from"];
  fieldDefaults: boolean;
  include: FieldChoice[];
  exclude: FieldChoice[];
  timeZone: string;
}

export function readConventions(reader: Reader): Conventions {
  const { values } = reader.read(CONVENTION_KEYS);
  return {
    tableNaming: values["db.table.naming"],
    tableMapping: values["db.table.mapping"] ?? [],
    columnCase: values["db.column.case"],
    columnTypes: values["db.column.types"],
    fieldsFrom: values["db.fields.from"],
    fieldDefaults: values["db.fields.defaults"],
    include: values["db.fields.include"] ?? [],
    exclude: values["db.fields.exclude"] ?? [],
    timeZone: values["db.timezone"],
  };
}
