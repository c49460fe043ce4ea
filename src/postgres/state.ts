/** A sink table's stored offsets, which move in the same transactions as its rows. */
import { byName, nameOf, type OffsetRange, type Position, type TopicPartition } from "../core/partitions.js";
import type { Connection } from "./connection.js";
import { MAX_NAME_BYTES } from "./naming.js";
import { callForState, ensurePackage, PACKAGE_SCHEMA, packageStatus } from "./package.js";
import type { TableName } from "./table-name.js";

function columnsOf<T>(items: T[], ...keys: (keyof T)[]): unknown[][] {
  return keys.map((key) => items.map((item) => item[key]));
}

export class StateTable {
  private constructor(
    private readonly db: Connection,
    /** Qualified and quoted by the server. */
    private readonly name: string,
  ) {}

  /** Installs the package and makes or upgrades the table, as needed. Call it outside a transaction. */
  static async prepare(db: Connection, table: TableName): Promise<StateTable> {
    return new StateTable(db, (await callForState(db, await ensurePackage(db), "prepare_state", table))!);
  }

  /** The state table if there is one. It writes nothing, and needs no package where none was ever used. */
  static async find(db: Connection, table: TableName): Promise<StateTable | undefined> {
    const status = await packageStatus(db);
    const plainName = `${table.schema}.${table.name}`;
    const isPlain = Buffer.byteLength(plainName) <= MAX_NAME_BYTES && !table.schema.includes(".");
    if (status.state === "ready" || (status.state === "outdated" && !isPlain)) {
      const name = await callForState(db, status, "find_state", table);
      return name === undefined ? undefined : new StateTable(db, name);
    }
    // With no package to ask, only the plain name can be known, and it is the JustOne connector's too.
    const [row] = await db.query<{ name: string }>(
      `SELECT format('%s.%I', $1::text, relname) AS name FROM pg_class
       WHERE relnamespace = to_regnamespace($1) AND relname = $2::name`,
      [PACKAGE_SCHEMA, plainName],
    );
    return row && new StateTable(db, row.name);
  }

  async read(): Promise<Position[]> {
    // Through JSON, since a table that is not yet upgraded has no topic id.
    return await this.db.query<Position>(
      `SELECT kafka_topic AS topic, kafka_partition AS partition, kafka_offset::float8 AS offset,
         to_jsonb(s) ->> 'kafka_topic_id' AS "topicId"
       FROM ${this.name} s ORDER BY 1, 2, 3`,
    );
  }

  /**
   * The fence: moves each offset from where its range began. False means that one was elsewhere,
   * so someone else has loaded these messages, and the transaction must not commit.
   */
  advance(ranges: OffsetRange[]): Promise<boolean> {
    return this.compareAndSet(ranges.map((range) => ({ ...range, fromTopicId: range.topicId })));
  }

  /** Stores positions in place of those that `read` gave. False if any has changed since. */
  async replace(seen: Position[], positions: Position[]): Promise<boolean> {
    const before = byName(seen);
    const added = positions.filter((position) => !before.has(nameOf(position)));
    const changed = positions.flatMap((position) => {
      const old = before.get(nameOf(position));
      const differs = old && (old.offset !== position.offset || old.topicId !== position.topicId);
      return differs ? [{ ...position, from: old.offset, fromTopicId: old.topicId }] : [];
    });
    return (await this.insert(added)) && (await this.compareAndSet(changed));
  }

  /** Forgets these partitions, and drops the table with the last of them. Call it in a transaction. */
  async discard(partitions: TopicPartition[]): Promise<void> {
    // Two tasks that each delete their half would otherwise both see rows left.
    await this.db.query(`LOCK TABLE ${this.name}`);
    await this.db.query(
      `DELETE FROM ${this.name}
       WHERE (kafka_topic, kafka_partition) IN (SELECT * FROM unnest($1::text[], $2::int[]))`,
      columnsOf(partitions, "topic", "partition"),
    );
    const droppable = await this.db.query(
      `SELECT FROM pg_class WHERE oid = $1::regclass AND pg_has_role(relowner, 'USAGE')
         AND NOT EXISTS (SELECT FROM ${this.name})`,
      [this.name],
    );
    if (droppable.length > 0) await this.db.query(`DROP TABLE ${this.name}`);
  }

  private async insert(positions: Position[]): Promise<boolean> {
    if (positions.length === 0) return true;
    const inserted = await this.db.query(
      `INSERT INTO ${this.name} (kafka_topic, kafka_partition, kafka_offset, kafka_topic_id)
       SELECT * FROM unnest($1::text[], $2::int[], $3::bigint[], $4::text[]) ON CONFLICT DO NOTHING RETURNING 1`,
      columnsOf(positions, "topic", "partition", "offset", "topicId"),
    );
    return inserted.length === positions.length;
  }

  private async compareAndSet(moves: (OffsetRange & { fromTopicId: string | null })[]): Promise<boolean> {
    if (moves.length === 0) return true;
    const moved = await this.db.query(
      `UPDATE ${this.name} s SET kafka_offset = m.new_offset, kafka_topic_id = m.new_id
       FROM unnest($1::text[], $2::int[], $3::bigint[], $4::text[], $5::bigint[], $6::text[])
         m (topic, part, old_offset, old_id, new_offset, new_id)
       WHERE s.kafka_topic = m.topic AND s.kafka_partition = m.part
         AND s.kafka_offset = m.old_offset AND s.kafka_topic_id IS NOT DISTINCT FROM m.old_id
       RETURNING 1`,
      columnsOf(moves, "topic", "partition", "from", "fromTopicId", "offset", "topicId"),
    );
    return moved.length === moves.length;
  }
}
