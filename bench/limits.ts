// What PostgreSQL does by itself with rows that are ready in files. No sink of the same format can be faster.
import { createReadStream, createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type pg from "pg";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import { connectPostgres } from "../dev/support/scratch-database.js";
import type { Contender, Sample } from "./contenders.js";
import type { Bench, Dataset } from "./dataset.js";

type Format = "text" | "binary";

const ROWS_PER_MERGE = 100_000;

function copyFile(client: pg.Client, table: string, file: string, format: Format): Promise<void> {
  return pipeline(
    createReadStream(file, { highWaterMark: 1 << 20 }),
    client.query(copyFrom(`COPY ${table} FROM STDIN (FORMAT ${format})`)),
  );
}

/** PostgreSQL itself writes the binary files. */
async function filesIn(format: Format, bench: Bench, dataset: Dataset, count: number): Promise<string[]> {
  const files = bench.rowFiles(dataset, count);
  if (format === "text") return files;
  const { client } = bench.database;
  const columns = dataset.workload.columns.map(([name, type]) => `${name} ${type}`);
  for (const file of files) {
    await client.query(`CREATE TEMPORARY TABLE converted (${columns.join(", ")})`);
    await copyFile(client, "converted", file, "text");
    await pipeline(
      client.query(copyTo("COPY converted TO STDOUT (FORMAT binary)")),
      createWriteStream(`${file}.binary`),
    );
    await client.query("DROP TABLE converted");
  }
  return files.map((file) => `${file}.binary`);
}

async function timeClients(
  bench: Bench,
  count: number,
  work: (client: pg.Client, index: number) => Promise<void>,
): Promise<Sample> {
  const clients = await Promise.all(Array.from({ length: count }, () => connectPostgres(bench.database.url)));
  const startedMs = performance.now();
  await Promise.all(clients.map(work));
  const seconds = (performance.now() - startedMs) / 1000;
  await Promise.all(clients.map((client) => client.end()));
  return { seconds };
}

export function copyFromFile(name: string, dataset: Dataset, format: Format, connections = 1): Contender {
  return {
    name,
    dataset,
    async prepare(bench) {
      const files = await filesIn(format, bench, dataset, connections);
      return () =>
        timeClients(bench, connections, (client, i) => copyFile(client, "events", files[i]!, format));
    },
  };
}

/** Upserts of keys that are known to be distinct: binary COPY into a staging table with no index, then ON CONFLICT. */
export function mergeFromFile(name: string, dataset: Dataset): Contender {
  const updates = dataset.workload.columns.slice(1).map(([column]) => `${column} = excluded.${column}`);
  const merge = `INSERT INTO events SELECT * FROM staging ON CONFLICT (id) DO UPDATE SET ${updates.join(", ")}`;
  return {
    name,
    dataset,
    async prepare(bench) {
      const files = await filesIn("binary", bench, dataset, Math.ceil(dataset.messages / ROWS_PER_MERGE));
      return () =>
        timeClients(bench, 1, async (client) => {
          await client.query("CREATE TEMPORARY TABLE staging (LIKE events) ON COMMIT DELETE ROWS");
          for (const file of files) {
            await client.query("BEGIN");
            await copyFile(client, "staging", file, "binary");
            await client.query(`${merge}; COMMIT`);
          }
        });
    },
  };
}
