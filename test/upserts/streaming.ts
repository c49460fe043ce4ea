// Loads messages into the table `events` in this process, as a sink does until PostgreSQL refuses a row.
import { loadRuns } from "../../src/actors/sink/load-runs.js";
import { requireTable } from "../../src/actors/sink/tables.js";
import { ByteWriter } from "../../src/core/byte-writer.js";
import { RecordPage } from "../../src/kafka/consumer/record-page.js";
import type { Connection } from "../../src/postgres/connection.js";
import { RowsRefused } from "../../src/postgres/errors.js";
import { TableLoader } from "../../src/postgres/table-loader.js";
import { PageEncoder } from "../../src/rows/page-encoder.js";
import { RowBatch } from "../../src/rows/row-batch.js";
import { load, type Settings } from "../support/config.js";
import { type Sent, toRecord } from "../support/record-loader.js";

/** A value that makes each row large enough for a direct COPY, four for an unindexed table, and seven for a batch. */
export const PAD = "x".repeat(40_000);

export type Way = "direct" | "rolled back" | "indexed" | "unindexed";

/** Lists the way in which each batch is written from now on. A direct COPY that is refused adds "rolled back". */
export function watchWays(db: Connection): Way[] {
  const ways: Way[] = [];
  const indexed = new Map<string | undefined, boolean>();
  const stagingIn = (sql: string) => /"penstock_\w+"/.exec(sql)?.[0];
  const [copy, query] = [db.copy.bind(db), db.query.bind(db)];
  db.copy = (sql) => {
    ways.push(!stagingIn(sql) ? "direct" : indexed.get(stagingIn(sql)) === false ? "unindexed" : "indexed");
    return copy(sql);
  };
  db.query = (sql, values) => {
    if (sql.startsWith("CREATE TEMP")) indexed.set(stagingIn(sql), sql.includes("PRIMARY KEY"));
    if (sql.startsWith("ROLLBACK TO SAVEPOINT penstock_direct")) ways.push("rolled back");
    return query(sql, values);
  };
  return ways;
}

/**
 * Returns a function that commits some groups of messages together, and says whether PostgreSQL took them. Each
 * message is appended alone, from memory that the next one overwrites, and each group is settled.
 */
export async function streamOn(db: Connection, settings: Settings) {
  const config = load({ "db.table": "events", ...settings }).sink;
  const table = await requireTable(db, config, config.table);
  const loader = new TableLoader(db, table, { merge: config.merge });
  const [encoder, page] = [new PageEncoder(config), new RecordPage()];
  const memory = new SharedArrayBuffer(2 * PAD.length);
  async function append(sent: Sent) {
    const batch = new RowBatch(new ByteWriter(memory), false);
    page.hold(toRecord(sent));
    await encoder.locate(page);
    encoder.encode(page, table, batch, false);
    await loadRuns({ ...batch.rows, bytes: batch.out.bytes }, Infinity, () => Promise.resolve(loader));
  }
  return async (...groups: Sent[][]) => {
    await db.begin();
    try {
      await loader.begin();
      for (const group of groups) {
        for (const sent of group) await append(sent);
        await loader.settle();
      }
      await db.commit();
      return true;
    } catch (error) {
      await db.query("ROLLBACK");
      if (error instanceof RowsRefused) return false;
      throw error;
    }
  };
}
