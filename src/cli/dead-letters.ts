/** `penstock dead-letters`: the messages that a sink has set aside. */
import { isUtf8 } from "node:buffer";
import { RecordLoader } from "../actors/sink/record-loader.js";
import { Failure } from "../core/failure.js";
import { nameOf } from "../core/partitions.js";
import { describeTable } from "../postgres/catalog.js";
import { Connection } from "../postgres/connection.js";
import { DeadLetterTable, type LetterFilter, type StoredLetter } from "../postgres/dead-letters.js";
import { Loader } from "../postgres/loader.js";
import { planMerge } from "../postgres/merge/plan.js";
import { planRows } from "../postgres/rows/plan.js";
import { displayName, requireTable } from "../postgres/table-name.js";
import { Exit } from "./exit.js";
import { loadOneSink } from "./one-sink.js";
import { count, counted, oneLine } from "./text.js";

/** Few, since each may hold a message of many megabytes. */
const PAGE_LETTERS = 64;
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
    const table = await requireTable(db, config.schema, config.table);
    const letters = await DeadLetterTable.locate(db, table, config.deadLetterTable);
    const total = (await letters.exists()) ? await letters.count(options) : 0;
    let shown = 0;
    for (let afterId = "0"; shown < Math.min(total, limit);) {
      const page = await letters.page(options, afterId, Math.min(PAGE_LETTERS, limit - shown), false);
      if (page.length === 0) break;
      console.log(page.map(json ? asJson : asText).join("\n"));
      shown += page.length;
      afterId = page.at(-1)!.id;
    }
    const more =
      shown < total ? `, of which these are the first ${count(shown)}. Raise --limit to see more` : "";
    if (!json) console.log(`${counted(total, "dead letter")} for ${displayName(table)}${more}.`);
    return Exit.Done;
  });
}

/** A letter leaves its table in the transaction that loads it, so it is loaded once however often this runs. */
export function replay(files: string[], filter: LetterFilter): Promise<Exit> {
  const config = loadOneSink(files);
  return Connection.using(config.database, async (db) => {
    const table = await describeTable(db, config);
    const letters = await DeadLetterTable.locate(db, table, config.deadLetterTable);
    const loader = new Loader(db, table, await planMerge(db, table, config));
    const records = new RecordLoader(planRows(config, table), loader);
    const totals = { loaded: 0, bad: 0 };
    for (let afterId = "0"; await letters.exists();) {
      await db.begin();
      const page = await letters.page(filter, afterId, PAGE_LETTERS, true);
      if (page.length === 0) break;
      await loader.begin();
      const fates = await records.load(page.map(({ record }) => record));
      const loaded = page.filter((_, i) => fates[i]!.kind !== "bad");
      await letters.remove(loaded.map(({ id }) => id));
      for (const [i, fate] of fates.entries()) {
        if (fate.kind === "bad" && fate.cause !== page[i]!.cause) await letters.restate(page[i]!.id, fate);
      }
      if (!(await loader.isCurrent())) {
        throw new Failure(
          "outage",
          `The definition of ${displayName(table)} changed meanwhile. Run this again.`,
        );
      }
      await db.commit();
      totals.loaded += loaded.length;
      totals.bad += page.length - loaded.length;
      afterId = page.at(-1)!.id;
    }
    console.log(`Loaded ${counted(totals.loaded, "message")} into ${displayName(table)}.`);
    if (totals.bad > 0)
      console.log(`Still bad, and kept: ${count(totals.bad)}. "penstock dead-letters list" says why.`);
    return Exit.Done;
  });
}
