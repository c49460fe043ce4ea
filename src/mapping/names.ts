/** The names of tables and columns that come from topics and fields. Each depends on nothing but its source. */
import { createHash } from "node:crypto";
import { quote, unquote } from "../config/reading/keys.js";
import type { SinkConfig } from "../config/sink.js";
import { fillTemplate, isTemplate, type Placeholder } from "../config/table-template.js";
import { MAX_NAME_BYTES } from "../postgres/naming.js";
import { routedTopic } from "./transforms/regex-router.js";

const HASH_DIGITS = 10;

/** PostgreSQL's system columns, and those of our staging tables. */
const RESERVED_COLUMN = /^(cmax|cmin|ctid|tableoid|xmax|xmin|penstock .*)$/s;

/** As much of a name as fits, then a hash of the whole, so that two names never become one. */
function hashed(name: string): string {
  const hash = createHash("sha256").update(name, "utf16le").digest("hex").slice(0, HASH_DIGITS);
  const characters = Array.from(name.slice(0, MAX_NAME_BYTES).toWellFormed().replaceAll("\0", "_"));
  while (Buffer.byteLength(characters.join("")) > MAX_NAME_BYTES - HASH_DIGITS - 1) characters.pop();
  return `${characters.join("")}_${hash}`;
}

/** A field's own name, unless no column can have it. */
export function columnNameFor(field: string): string {
  const isLegal = field !== "" && Buffer.byteLength(field) <= MAX_NAME_BYTES && !field.includes("\0");
  return isLegal && !RESERVED_COLUMN.test(field) ? field : hashed(field);
}

const REPLACED = { symbols: /\W/g, dots: /\./g, qualified: undefined };

/** In double quotes, after its schema if it has one. PostgreSQL cuts a long one, as it does for any other client. */
function exactName(
  template: string,
  naming: keyof typeof REPLACED,
  valueOf: (placeholder: Placeholder) => string,
): string {
  const [quoted, replaced] = [unquote(template), REPLACED[naming]];
  const name = fillTemplate(quoted ?? template, (group) =>
    replaced ? valueOf(group).replace(replaced, "_") : valueOf(group),
  );
  return name
    .split(".")
    .map((part) => unquote(part) ?? (quoted === undefined ? part.toLowerCase() : part))
    .map(quote)
    .join(".");
}

/** Debezium names a topic `prefix.schema.table` or, for a source without schemas, `prefix.db.table`. */
function sourceName(field: string, topic: string): string {
  return topic.split(".").at(field === "table" ? -1 : -2) ?? "";
}

/** The fields of a change event's `source` that a table's name holds, each with what the topic's name says it is. */
export function sourceNamesIn(table: string, topic: string): [field: string, name: string][] {
  const names = new Map<string, string>();
  fillTemplate(table, (placeholder) => {
    if (typeof placeholder === "string") names.set(placeholder, sourceName(placeholder, topic));
    return "";
  });
  return [...names];
}

/** A topic's table, as if it had been typed into `db.table`. */
export function tableNameFor(
  { table, subscription, mapping }: Pick<SinkConfig, "table" | "subscription" | "mapping">,
  topic: string,
): string {
  if (!isTemplate(table)) return table;
  const groups = "regex" in subscription ? new RegExp(subscription.regex).exec(topic) : undefined;
  const { tableNaming, tableMapping } = mapping.conventions;
  const routed = routedTopic(mapping.transforms, topic);
  const topicName = tableMapping.findLast(([each]) => each === routed)?.[1] ?? routed;
  const valueOf = (placeholder: Placeholder): string => {
    if (typeof placeholder === "string") return sourceName(placeholder, topic);
    return placeholder === undefined ? topicName : (groups?.[placeholder] ?? "");
  };
  if (tableNaming !== "normalized") return exactName(table, tableNaming, valueOf);
  const name = fillTemplate(table, (group) =>
    valueOf(group)
      .toLowerCase()
      .replace(/[^a-z0-9]/g, "_"),
  );
  const bare = /^"(.*)"$/s.exec(name)?.[1];
  if (Buffer.byteLength(bare ?? name) <= MAX_NAME_BYTES) return name;
  return bare === undefined ? hashed(name) : quote(hashed(bare.replaceAll('""', '"')));
}
