// Takes records into a real table in this process, by the sink's own catalog, encoder and loader.
import type { TestContext } from "node:test";
import { loadRuns } from "../../src/actors/sink/load-runs.js";
import { requireTable } from "../../src/actors/sink/tables.js";
import { parseDatabaseUrl } from "../../src/config/database.js";
import { ByteWriter } from "../../src/core/byte-writer.js";
import type { ScannerName } from "../../src/json/scanner.js";
import { type KafkaRecord, RecordPage } from "../../src/kafka/consumer/record-page.js";
import { Connection } from "../../src/postgres/connection.js";
import { TableLoader } from "../../src/postgres/table-loader.js";
import { BadMessage } from "../../src/rows/bad-message.js";
import { PageEncoder } from "../../src/rows/page-encoder.js";
import { RowBatch } from "../../src/rows/row-batch.js";
import { load, type Settings } from "./config.js";
import { cleanUp } from "./fixtures.js";

/** A value alone, or the parts of a record that matter. */
export type Input = string | Partial<KafkaRecord>;

export const BLANK: KafkaRecord = {
  topic: "topic",
  partition: 0,
  offset: 0,
  timestampMs: null,
  key: null,
  value: Buffer.from("{}"),
  headers: [],
};

/** Lets a test tell that its rows did go in the format that it is about. */
export const rowsSent = { text: 0, binary: 0 };

export function sinkConfig(url: string, config: Settings) {
  return load({ "db.database": undefined, "db.username": undefined, "db.url": url, ...config }).sink;
}

export async function connect(t: TestContext, url: string): Promise<Connection> {
  const connection = await Connection.open(parseDatabaseUrl(url), new AbortController().signal);
  cleanUp(t, () => connection.close());
  return connection;
}

/** Returns a function that copies one record into the configured table. It throws BadMessage or RowsRefused. */
export async function openTable(
  connection: Connection,
  url: string,
  settings: Settings,
  scanner?: ScannerName,
) {
  const config = sinkConfig(url, settings);
  const table = await requireTable(connection, config, config.table);
  let encoder = new PageEncoder(config);
  const page = new RecordPage();
  return async (input: Input): Promise<void> => {
    page.hold({ ...BLANK, ...(typeof input === "string" ? { value: Buffer.from(input) } : input) });
    const batch = new RowBatch(new ByteWriter(new ArrayBuffer(1)), false);
    await encoder.locate(page);
    withScanner(scanner, () => encoder.encode(page, table, batch, false));
    // After a value that needed text, the encoder would keep to that for the next ones.
    if (config.copyFormat === "binary" && batch.rows.runs[0]?.format !== "binary")
      encoder = new PageEncoder(config);
    for (const { column, cause } of batch.rows.rejections) throw new BadMessage(column, cause);
    for (const { format } of batch.rows.runs) rowsSent[format]++;
    const loader = new TableLoader(connection, table, { merge: undefined });
    await loadRuns({ ...batch.rows, bytes: batch.out.bytes }, 1, () => Promise.resolve(loader));
    await loader.settle();
  };
}

export function withScanner<Result>(scanner: ScannerName | undefined, work: () => Result): Result {
  const before = process.env.PENSTOCK_SCANNER ?? "";
  process.env.PENSTOCK_SCANNER = scanner ?? before;
  try {
    return work();
  } finally {
    process.env.PENSTOCK_SCANNER = before;
  }
}
