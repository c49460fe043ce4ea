/** What an operator should hear once about the messages of a table. */
import type { LostValues } from "../postgres/merge/staging.js";
import { displayName, type TableName } from "../postgres/table-name.js";

export interface Notice {
  /** Notices with one key are told once. One without is always told. */
  key: string | undefined;
  level: "info" | "warn";
  text: string;
}

const SHOWN_CHARACTERS = 100;

/** A name from a message, which may be of any length and hold anything. */
export function quoteField(name: string): string {
  return JSON.stringify(name.length > SHOWN_CHARACTERS ? `${name.slice(0, SHOWN_CHARACTERS)}…` : name);
}

function warning(text: string, key = text): Notice {
  return { key, level: "warn", text };
}

export const notices = {
  copyingAsText(table: TableName, columns: string[]): Notice {
    const text = `Copying as text, since binary COPY does not cover the type of ${columns.join(", ")}.`;
    return {
      key: `text ${displayName(table)}`,
      level: "info",
      text: `${text} That concerns ${displayName(table)}.`,
    };
  },

  changeEvents: (table: TableName): Notice =>
    warning(
      `The messages for ${displayName(table)} look like Debezium's change events, and are loaded as they are. ` +
        "To apply them to the table, set db.envelope=debezium.",
    ),

  unknownField: (table: TableName, field: string, remedy: string): Notice =>
    warning(
      `${displayName(table)} has no column for the field ${quoteField(field)}, so its values are not stored. ${remedy}`,
    ),

  unmatched: (table: TableName, where: string, remedy: string): Notice =>
    warning(
      `No path matched in some messages for ${displayName(table)}, such as ${where}, so their values are NULL. ` +
        `${remedy} To treat such messages as bad, set db.unmatched.handling=reject.`,
      `unmatched ${displayName(table)}`,
    ),

  spareKeyFields: (table: TableName, fields: string[]): Notice =>
    warning(
      `The primary key of ${displayName(table)} lacks ${fields.map(quoteField).join(", ")} of the records' keys, so ` +
        "messages that differ only there share a row. Widen the primary key, or set db.key.columns if that is meant.",
    ),

  keyNotTransformed: (table: TableName, field: string): Notice =>
    warning(
      `A transform renames or converts the field ${quoteField(field)} in the value, but not in the record's key, by ` +
        `which rows of ${displayName(table)} are matched. Add the same transform in its $Key form.`,
    ),

  keyless: (table: TableName, topic: string): Notice =>
    warning(
      `The change events in ${topic} have no record key, and ${displayName(table)} is loaded from several partitions, ` +
        "so a row's events have no order and an older one may win. Set the source connector's message.key.columns, " +
        "or give the topic one partition.",
    ),

  sharedTable: (table: TableName, topics: string[]): Notice =>
    warning(
      `The topics ${topics.join(", ")} all give the table name ${displayName(table)}, so their rows are mixed. ` +
        "Unless that is meant, rename one with a RegexRouter and use ${topic} in db.table, or leave it out.",
    ),

  rounded: (table: TableName, column: string): Notice =>
    warning(
      `The column ${quoteField(column)} of ${displayName(table)} is real, and rounds the doubles that it gets to ` +
        "about 6 digits. To keep them whole, change its type to double precision.",
    ),

  tableChanged: (statement: string): Notice => ({ key: undefined, level: "info", text: `Ran: ${statement}` }),

  typesGuessed: (table: TableName, columns: string[]): Notice =>
    warning(
      `${displayName(table)} got the columns ${columns.map(quoteField).join(", ")} from a change event without a schema. ` +
        "Debezium sends dates and times as counts, and decimals and bytes as base64, and those are stored as they come. " +
        "For their proper types, give the source connector's converter schemas.",
    ),

  valuesLost: (table: TableName, { rows, key }: LostValues): Notice =>
    warning(
      `${displayName(table)} has no row for the key ${key}${rows > 1 ? `, nor for ${rows - 1} more` : ""}, so a large value ` +
        "that the change event left out is NULL. To have such values sent, give the source table REPLICA IDENTITY FULL.",
    ),

  placeholderAppended: (table: TableName): Notice =>
    warning(
      `A change event for ${displayName(table)} left out a large value that did not change, so its new row has NULL. ` +
        "To have such values sent, give the source table REPLICA IDENTITY FULL.",
    ),

  truncateSkipped: (table: TableName): Notice =>
    warning(
      `The source of ${displayName(table)} was truncated, but the table keeps its rows. ` +
        "To follow truncates, set db.truncate.enabled=true, under db.envelope=debezium.",
    ),
};
