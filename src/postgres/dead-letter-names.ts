/** What a dead-letter table is called, and that no topic's table takes such a name. */
import { Failure } from "../core/failure.js";
import type { Table } from "./catalog.js";
import { MAX_NAME_BYTES } from "./naming.js";
import { displayName, spellings } from "./table-name.js";

const DEFAULT_SUFFIX = "_dead_letters";

export function defaultName(table: string): string {
  const characters = [...table];
  // PostgreSQL would cut the suffix off instead, and could arrive at the sink table's own name.
  while (Buffer.byteLength(characters.join("") + DEFAULT_SUFFIX) > MAX_NAME_BYTES) characters.pop();
  return characters.join("") + DEFAULT_SUFFIX;
}

/** For a table that is named after a topic. Throws if it holds dead letters, or if another table's may take its name. */
export function requireNotForLetters(table: Table, configured: string | undefined): void {
  const names = [...table.columns, ...table.unlisted].map(({ name }) => name);
  const isForLetters = table.exists
    ? ["sink_table", "kafka_topic_id", "format_version"].every((name) => names.includes(name))
    : configured === undefined
      ? table.name.endsWith(DEFAULT_SUFFIX)
      : spellings(configured).includes(table.name);
  if (!isForLetters) return;
  const otherwise = table.exists ? "" : ", set errors.deadletterqueue.table.name to another name";
  throw new Failure(
    "mistake",
    `Cannot load a topic into ${displayName(table)}: that name is for dead letters. ` +
      `Leave the topic out${otherwise}, or rename it with a RegexRouter.`,
  );
}
