/** The table that keeps rejected messages as they were received, each with its cause. */
import type { SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import type { Connection } from "./connection.js";
import {
  byteaArray,
  DEFINITION,
  FORMAT_VERSION,
  fromJson,
  type JsonBytes,
  placesOf,
  timeAsTopicId,
  toJson,
} from "./dead-letter-format.js";
import { defaultName } from "./dead-letter-names.js";
import { Repertoire } from "./repertoire.js";
import { RereadLetters } from "./reread-letters.js";
import { displayName, findTable, qualified, quoteName, spellings, type TableName } from "./table-name.js";

/** How many to read at once: few, since each may hold a message of many megabytes. */
export const PAGE_LETTERS = 64;

/** Why a message is bad. */
export interface Complaint {
  column: string | null;
  cause: string;
}

export interface DeadLetter extends Complaint {
  record: KafkaRecord;
  topicId: string | null;
}

export interface StoredLetter extends DeadLetter {
  id: string;
  failedAt: Date;
}

export interface LetterFilter {
  topic?: string | undefined;
  partition?: number | undefined;
  offset?: number | undefined;
}

const MATCHES = `sink_table = $1 AND kafka_topic = coalesce($2, kafka_topic)
  AND kafka_partition = coalesce($3, kafka_partition) AND kafka_offset = coalesce($4, kafka_offset)`;

export class DeadLetterTable {
  readonly reread: RereadLetters;

  private constructor(
    private readonly db: Connection,
    readonly name: TableName,
    private readonly sinkTable: string,
    private readonly repertoire: Repertoire,
  ) {
    this.reread = new RereadLetters(db, name, sinkTable, repertoire);
  }

  /** Settles the table's name. It need not exist yet. Several sink tables may share one. */
  static async locate(
    db: Connection,
    sink: TableName,
    { deadLetterTable: configured, stateName }: Pick<SinkConfig, "deadLetterTable" | "stateName">,
  ): Promise<DeadLetterTable> {
    const existing = configured && (await findTable(db, quoteName(sink.schema), configured));
    const name = configured === undefined ? defaultName(sink.name) : spellings(configured).at(-1)!;
    return new DeadLetterTable(
      db,
      existing || { schema: sink.schema, name },
      // Connectors with offsets of their own read the same places, and must not settle each other's letters.
      stateName === undefined ? displayName(sink) : `${displayName(sink)} as ${stateName}`,
      await Repertoire.of(db),
    );
  }

  /** Fails if a dead letter could not be stored, so that this is known before there is one. */
  async checkUsable(): Promise<void> {
    const [row] = await this.db.query<Record<"exists" | "ours" | "allowed", boolean> & { role: string }>(
      `SELECT quote_ident(current_user) AS role, t IS NOT NULL AS exists,
         EXISTS (SELECT FROM pg_attribute WHERE attrelid = t AND attname = 'format_version') AS ours,
         coalesce(has_table_privilege(t, 'INSERT'), has_schema_privilege($2, 'CREATE')) AS allowed
       FROM to_regclass($1) t`,
      [qualified(this.name), this.name.schema],
    );
    const { role, exists, ours, allowed } = row!;
    const name = displayName(this.name);
    if (exists && !ours) {
      throw new Failure(
        "mistake",
        `${name} is not a dead-letter table. Set errors.deadletterqueue.table.name.`,
      );
    }
    if (allowed) return;
    const grant = `GRANT SELECT, INSERT, UPDATE, DELETE ON ${name} TO ${role};`;
    const remedy = exists ? grant : `${this.createStatement().replace(/\s+/g, " ")}; ${grant}`;
    throw new Failure("mistake", `This role may not store dead letters in ${name}. Run: ${remedy}`);
  }

  async exists(): Promise<boolean> {
    const found = await this.db.query(
      `SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
       WHERE n.nspname = $1 AND c.relname = $2::name`,
      [this.name.schema, this.name.name],
    );
    return found.length > 0;
  }

  /** Stores letters in the open transaction. A message that is rejected again stays one letter. */
  async add(letters: DeadLetter[]): Promise<void> {
    await this.createIfAbsent();
    const records = letters.map(({ record }) => record);
    await this.db.query(
      `INSERT INTO ${qualified(this.name)} (sink_table, format_version, kafka_topic, kafka_partition, kafka_offset,
         kafka_timestamp_ms, kafka_key, kafka_value, kafka_headers, kafka_topic_id, error_column, error)
       SELECT $1, $2, * FROM unnest($3::text[], $4::int[], $5::bigint[], $6::bigint[], $7::bytea[], $8::bytea[],
         $9::jsonb[], $10::text[], $11::text[], $12::text[])
       ON CONFLICT DO NOTHING`,
      [
        this.sinkTable,
        FORMAT_VERSION,
        ...placesOf(records),
        byteaArray(records.map((record) => record.key)),
        byteaArray(records.map((record) => record.value)),
        records.map(({ headers }) =>
          JSON.stringify(
            headers.map((h) => ({
              name: toJson(h.name, this.repertoire),
              value: toJson(h.value, this.repertoire),
            })),
          ),
        ),
        letters.map(({ topicId, record }) => topicId ?? timeAsTopicId(record)),
        letters.map(({ column }) => column),
        letters.map(({ cause }) => this.repertoire.escape(cause)),
      ],
    );
  }

  /** Those of one partition's records, which are in order, that have no letter. */
  async without(records: KafkaRecord[]): Promise<KafkaRecord[]> {
    const { topic, partition, offset } = records[0]!;
    const letters = await this.db.query<Pick<KafkaRecord, "offset" | "timestampMs">>(
      `SELECT kafka_offset::float8 AS offset, kafka_timestamp_ms::float8 AS "timestampMs" FROM ${qualified(this.name)}
       WHERE (sink_table, kafka_topic, kafka_partition) = ($1, $2, $3) AND kafka_offset BETWEEN $4 AND $5`,
      [this.sinkTable, topic, partition, offset, records.at(-1)!.offset],
    );
    const identify = ({ offset, timestampMs }: (typeof letters)[number]): string =>
      `${offset} ${timestampMs}`;
    const rejected = new Set(letters.map(identify));
    return records.filter((record) => !rejected.has(identify(record)));
  }

  async count(filter: LetterFilter): Promise<number> {
    const [row] = await this.db.query<{ count: number }>(
      `SELECT count(*)::float8 AS count FROM ${qualified(this.name)} WHERE ${MATCHES}`,
      this.filterValues(filter),
    );
    return row!.count;
  }

  /** Letters after `afterId`, oldest first. */
  page(filter: LetterFilter, afterId: string, limit: number): Promise<StoredLetter[]> {
    return this.select(`${MATCHES} AND id > $5 ORDER BY id LIMIT $6`, [
      ...this.filterValues(filter),
      afterId,
      limit,
    ]);
  }

  /** Those of these letters that are still there, in the same order. They are this transaction's to replay. */
  take(ids: string[]): Promise<StoredLetter[]> {
    return this.select("id = ANY ($1::bigint[]) ORDER BY array_position($1, id) FOR UPDATE", [ids]);
  }

  /** Waits for any other transaction that has called this for the same sink table. */
  async excludeOtherReplays(): Promise<void> {
    await this.db.query("SELECT pg_advisory_xact_lock(hashtext('penstock replay'), hashtext($1))", [
      this.sinkTable,
    ]);
  }

  async remove(ids: string[]): Promise<void> {
    await this.db.query(`DELETE FROM ${qualified(this.name)} WHERE id = ANY ($1::bigint[])`, [ids]);
  }

  async restate(id: string, { column, cause }: Complaint): Promise<void> {
    await this.db.query(`UPDATE ${qualified(this.name)} SET error_column = $2, error = $3 WHERE id = $1`, [
      id,
      column,
      this.repertoire.escape(cause),
    ]);
  }

  private async select(condition: string, values: unknown[]): Promise<StoredLetter[]> {
    type Row = Omit<StoredLetter, "record"> &
      Omit<KafkaRecord, "headers"> & { headers: Record<"name" | "value", JsonBytes>[] };
    const rows = await this.db.query<Row>(
      `SELECT id, kafka_topic AS topic, kafka_partition AS partition, kafka_offset::float8 AS offset,
         kafka_timestamp_ms::float8 AS "timestampMs", kafka_key AS key, kafka_value AS value, kafka_headers AS headers,
         kafka_topic_id AS "topicId", error_column AS column, error AS cause, failed_at AS "failedAt"
       FROM ${qualified(this.name)} WHERE ${condition}`,
      values,
    );
    return rows.map(({ id, topicId, column, cause, failedAt, headers, ...record }) => ({
      id,
      topicId,
      column,
      cause,
      failedAt,
      record: {
        ...record,
        headers: headers.map((h) => ({ name: fromJson(h.name)!, value: fromJson(h.value) })),
      },
    }));
  }

  private filterValues({ topic, partition, offset }: LetterFilter): unknown[] {
    return [this.sinkTable, topic, partition, offset];
  }

  private createStatement(): string {
    return `CREATE TABLE ${qualified(this.name)} ${DEFINITION}`;
  }

  private async createIfAbsent(): Promise<void> {
    if (await this.exists()) return;
    // Two tasks may meet their first bad messages together.
    await this.db.query("SELECT pg_advisory_xact_lock(hashtext('penstock dead letters'), hashtext($1))", [
      qualified(this.name),
    ]);
    if (!(await this.exists())) await this.db.query(this.createStatement());
  }
}
