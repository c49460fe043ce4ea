/** `penstock dead-letters`: the messages that a sink has sent to its dead-letter table. */
import { isUtf8 } from "node:buffer";
import { type Outcome, replayLetters } from "../actors/sink/replay.js";
import { listTables, locateTable } from "../actors/sink/tables.js";
import { isTemplate } from "../config/table-template.js";
import { nameOf } from "../core/partitions.js";
import { Cluster } from "../kafka/cluster.js";
import { Connection } from "../postgres/connection.js";
import {
  DeadLetterTable,
  type LetterFilter,
  PAGE_LETTERS,
  type StoredLetter,
} from "../postgres/dead-letters.js";
import { displayName } from "../postgres/table-name.js";
import { Exit } from "./exit.js";
import { loadOneSink } from "./one-sink.js";
import { count, counted, oneLine } from "./text.js";

const SHOWN_CHARACTERS = 200;

/** Text where the bytes are UTF-8, so that scripts and people can read it. */
function readable(bytes: Uint8Array | null): string | { base64: string } | null {
  if (bytes === null) return null;
  return isUtf8(bytes) ? Buffer.from(bytes).toString() : { base64: Buffer.from(bytes).toString("base64") };
}

function asJson({ record, column, cause, failedAt }: StoredLetter): string {
  const { topic, partition, offset, timestampMs, key, value } = record;
  const headers = record.headers.map((header) => ({
    name: readable(header.name),
    value: readable(header.value),
  }));
  const message = { key: readable(key), value: readable(value), headers };
  return JSON.stringify({ topic, partition, offset, timestampMs, ...message, column, cause, failedAt });
}

function asText({ record, cause, failedAt }: StoredLetter): string {
  const value = record.value && oneLine(Buffer.from(record.value).toString(), SHOWN_CHARACTERS);
  return `${nameOf(record)} at offset ${record.offset}, ${failedAt.toISOString()}\n  ${oneLine(cause)}\n  ${value}`;
}

export function list(
  files: string[],
  options: LetterFilter & { limit?: number; json?: boolean },
): Promise<Exit> {
  const config = loadOneSink(files);
  const { json = false, limit = json ? Infinity : 100 } = options;
  return Connection.using(config.database, async (db) => {
    let [left, isEmpty] = [limit, true];
    for (const name of await Cluster.using(config.kafka, (cluster) =>
      listTables(config, cluster, options.topic),
    )) {
      const table = await locateTable(db, config, name);
      const letters = await DeadLetterTable.locate(db, table, config);
      const total = (await letters.exists()) ? await letters.count(options) : 0;
      if (total === 0 && isTemplate(config.table)) continue;
      const shown = await print(letters, options, Math.min(total, left), json ? asJson : asText);
      const more =
        shown < total ? `, of which these are the first ${count(shown)}. Raise --limit to see more` : "";
      if (!json) console.log(`${counted(total, "dead letter")} for ${displayName(table)}${more}.`);
      [left, isEmpty] = [left - shown, false];
    }
    if (isEmpty && !json) console.log("No table has dead letters.");
    return Exit.Done;
  });
}

/** Returns how many it has printed. */
async function print(
  letters: DeadLetterTable,
  filter: LetterFilter,
  most: number,
  format: (letter: StoredLetter) => string,
): Promise<number> {
  let shown = 0;
  for (let afterId = "0"; shown < most;) {
    const page = await letters.page(filter, afterId, Math.min(PAGE_LETTERS, most - shown));
    if (page.length === 0) break;
    console.log(page.map(format).join("\n"));
    shown += page.length;
    afterId = page.at(-1)!.id;
  }
  return shown;
}

/** The heading of each count, and what follows it. */
const REPORTS: Record<Exclude<Outcome, "loaded">, [string, string]> = {
  bad: ["Still bad, and kept", '"penstock dead-letters list" says why.'],
  superseded: [
    "Superseded, and deleted",
    "The sink has loaded a later message of the same key, or a truncate.",
  ],
  overtaken: [
    "Followed by a message of the same key, and kept",
    "That message may have lacked some of the letter's values. Compare the two, then delete the letter.",
  ],
  behind: [
    "Preceded by a letter of the same key, and kept",
    "That letter may have values that these lack. Replay or delete it first, or add --force.",
  ],
  ahead: ["Ahead of the sink's offsets, and kept", "The sink will read these messages again."],
  waiting: [
    "Followed by a message of the same key that the sink has yet to read, and kept",
    "Replay again once it has caught up.",
  ],
  unknown: [
    "In doubt, and kept",
    "Kafka's log can no longer tell whether a later message changed or deleted the same key. " +
      "To load them all the same, add --force.",
  ],
};

export async function replay(files: string[], options: LetterFilter & { force?: boolean }): Promise<Exit> {
  const config = loadOneSink(files);
  let isEmpty = true;
  await replayLetters(config, options, console.error, (table, totals) => {
    if (totals.size === 0 && isTemplate(config.table)) return;
    isEmpty = false;
    console.log(`Loaded ${counted(totals.get("loaded") ?? 0, "message")} into ${table}.`);
    for (const [outcome, [heading, explanation]] of Object.entries(REPORTS)) {
      const total = totals.get(outcome as Outcome);
      if (total) console.log(`${heading}: ${count(total)}. ${explanation}`);
    }
  });
  if (isEmpty) console.log("No table has dead letters.");
  return Exit.Done;
}
