/** The dead letters of messages that a sink reads again, as after `offsets reset`. */
import { nameOf, type Position } from "../core/partitions.js";
import type { Connection } from "./connection.js";
import { placesOf, timeAsTopicId } from "./dead-letter-format.js";
import type { Complaint, DeadLetter } from "./dead-letters.js";
import type { Repertoire } from "./repertoire.js";
import { displayName, qualified, type TableName } from "./table-name.js";

/** A message that the sink has read again, at a place for which it may have a letter. */
export interface RereadMessage extends Pick<DeadLetter, "record" | "topicId"> {
  /** Undefined if it is good this time. */
  complaint: Complaint | undefined;
}

export class RereadLetters {
  constructor(
    private readonly db: Connection,
    private readonly name: TableName,
    private readonly sinkTable: string,
    private readonly repertoire: Repertoire,
  ) {}

  /**
   * The offsets, in order and by partition name, of the letters at or after these positions. `warn` hears if this
   * role could not `reconcile` them, and then there are none.
   */
  async offsetsFrom(positions: Position[], warn: (message: string) => void): Promise<Map<string, number[]>> {
    const [access] = await this.db.query<{ role: string; allowed: boolean }>(
      `SELECT quote_ident(current_user) AS role, bool_and(has_table_privilege(attrelid, privilege)) AS allowed
       FROM pg_attribute, unnest('{SELECT,UPDATE,DELETE}'::text[]) privilege
       WHERE attrelid = to_regclass($1) AND attname = 'format_version' HAVING count(*) > 0`,
      [qualified(this.name)],
    );
    if (access?.allowed === false) {
      warn(
        "This role may not remove the dead letters of messages that are read again, so a replay would load those " +
          `twice. Run: GRANT SELECT, UPDATE, DELETE ON ${displayName(this.name)} TO ${access.role};`,
      );
    }
    if (!access?.allowed) return new Map();
    const rows = await this.db.query<Position & { offsets: number[] }>(
      `SELECT topic, partition, ARRAY(
         SELECT DISTINCT kafka_offset::float8 FROM ${qualified(this.name)}
         WHERE (sink_table, kafka_topic, kafka_partition) = ($1, topic, partition) AND kafka_offset >= start ORDER BY 1
       ) AS offsets
       FROM unnest($2::text[], $3::int[], $4::bigint[]) p (topic, partition, start)`,
      [
        this.sinkTable,
        ...(["topic", "partition", "offset"] as const).map((key) => positions.map((p) => p[key])),
      ],
    );
    return new Map(rows.map((row) => [nameOf(row), row.offsets]));
  }

  /**
   * Comes before `DeadLetterTable.add`, in the transaction that loads these messages. A good one's letter goes, and a bad one's gets
   * the new cause. A letter with another time is of a message that was cut from the log: it stays, and makes way.
   */
  async reconcile(messages: RereadMessage[]): Promise<void> {
    const table = qualified(this.name);
    await this.db.query(
      `WITH met AS (
         SELECT l.id, m.error_column, m.error, CASE
             WHEN l.kafka_timestamp_ms IS DISTINCT FROM m.timestamp_ms THEN 'another message'
             WHEN m.error IS NOT NULL AND l.kafka_topic_id = m.topic_id THEN 'still bad' ELSE 'obsolete' END AS fate
         FROM unnest($2::text[], $3::int[], $4::bigint[], $5::bigint[], $6::text[], $7::text[], $8::text[], $9::text[])
             m (topic, partition, place, timestamp_ms, topic_id, time_as_topic_id, error_column, error)
           JOIN ${table} l ON (sink_table, kafka_topic, kafka_partition, kafka_offset) = ($1, topic, partition, place)
             AND kafka_topic_id IN (topic_id, time_as_topic_id)
       ), restated AS (
         UPDATE ${table} l SET error_column = met.error_column, error = met.error
         FROM met WHERE l.id = met.id AND fate = 'still bad'
       ), displaced AS (
         UPDATE ${table} l SET kafka_topic_id = concat(kafka_topic_id, ' cut ', l.id)
         FROM met WHERE l.id = met.id AND fate = 'another message'
       )
       DELETE FROM ${table} l USING met WHERE l.id = met.id AND fate = 'obsolete'`,
      [
        this.sinkTable,
        ...placesOf(messages.map(({ record }) => record)),
        messages.map(({ topicId, record }) => topicId ?? timeAsTopicId(record)),
        messages.map(({ record }) => timeAsTopicId(record)),
        messages.map(({ complaint }) => complaint?.column),
        messages.map(({ complaint }) => complaint && this.repertoire.escape(complaint.cause)),
      ],
    );
  }
}
