// The table `events`: made anew for each run, and checked after it.
import type { Contender } from "./contenders.js";
import type { Bench, Dataset } from "./dataset.js";
import { copyFromFile } from "./limits.js";

/** Every run starts from a new table, with no checkpoint owed. */
export async function resetTable(
  bench: Bench,
  { workload, tables = 0, stored, messages }: Dataset,
  check?: string,
): Promise<void> {
  const columns = workload.columns.map(([name, type]) => `${name} ${type}`);
  if (check) columns.push(`CHECK (${check})`);
  if (workload.keyed) columns.push("PRIMARY KEY (id)");
  await bench.database.client.query(`
    DROP SCHEMA IF EXISTS "$justone$kafka$connect$sink" CASCADE;
    DROP TABLE IF EXISTS events, events_dead_letters CASCADE;
    CREATE TABLE events (${columns.join(", ")})`);
  // Through their parent, many tables are verified as one.
  for (let part = 0; part < tables; part++)
    await bench.database.client.query(`CREATE TABLE events_${part} () INHERITS (events)`);
  if (stored) {
    await bench.database.client.query(
      "INSERT INTO events SELECT id, 'old', now(), 0 FROM generate_series(0, $1::int - 1) id",
      [messages],
    );
    await bench.database.client.query("VACUUM ANALYZE events");
  }
  await bench.database.client.query("CHECKPOINT");
}

/** A digest of every value of every row, whatever their order. */
async function digest(
  bench: Bench,
  { workload }: Dataset,
  from = "events",
): Promise<{ rows: number; hash: string }> {
  const hashes = workload.columns.map(([name, type]) => {
    const hasher = {
      bigint: "hashint8",
      text: "hashtext",
      "double precision": "hashfloat8",
      "numeric(10,2)": "hash_numeric",
    }[type];
    return hasher ? `${hasher}(${name})` : `timestamp_hash(${name} AT TIME ZONE 'UTC')`;
  });
  const { rows } = await bench.database.client.query<{ rows: number; hash: string }>(
    `SELECT count(*)::int AS rows, sum(${hashes.join(" # ")}) AS hash FROM ${from}`,
  );
  return rows[0]!;
}

const expectations = new Map<string, Awaited<ReturnType<typeof digest>>>();

/** What PostgreSQL itself makes of the rows. */
export async function expected(bench: Bench, { dataset, check }: Contender): ReturnType<typeof digest> {
  const key = JSON.stringify([dataset.workload.name, dataset.messages, check]);
  if (!expectations.has(key)) {
    await resetTable(bench, {
      ...dataset,
      stored: undefined,
      workload: { ...dataset.workload, keyed: undefined },
    });
    await (
      await copyFromFile("", dataset, "text").prepare(bench)
    )();
    const latest = `(SELECT DISTINCT ON (id) * FROM events ORDER BY id, taken_at DESC) latest WHERE ${dataset.workload.stays ?? true}`;
    expectations.set(
      key,
      await digest(bench, dataset, dataset.workload.keyed ? latest : `events WHERE ${check ?? true}`),
    );
  }
  return expectations.get(key)!;
}

export async function verify(bench: Bench, contender: Contender): Promise<void> {
  const found = await digest(bench, contender.dataset);
  const wanted = await expected(bench, contender);
  if (found.rows !== wanted.rows || found.hash !== wanted.hash) {
    throw new Error(`${contender.name} stored ${JSON.stringify(found)}, not ${JSON.stringify(wanted)}.`);
  }
  if (!contender.check) return;
  const { rows } = await bench.database.client.query<{ n: number }>(
    "SELECT count(*)::int AS n FROM events_dead_letters",
  );
  if (rows[0]!.n !== contender.dataset.messages - wanted.rows)
    throw new Error(`${contender.name} lost dead letters.`);
}
