/**
 * Finds the messages that supersede dead letters. PostgreSQL compares their keys and versions, as it does in a merge:
 * equal keys need not have equal bytes, and need not come from the record's key at all.
 */
import { listing, type Table } from "../catalog.js";
import type { Connection } from "../connection.js";
import { qualified, quoteName, type TableName } from "../table-name.js";
import type { MergePlan } from "./plan.js";
import { listOf, MergeStatements, PLACE, TOMBSTONE } from "./statements.js";

const LETTERS = "pg_temp.penstock_letter_keys";

/** A letter, with the offsets of the first message that supersedes it and of the first that deletes its key. */
interface Match {
  id: string;
  offset: number;
  deletedAt: number | null;
}

/** Its tables last as long as the open transaction. */
export class KeyMatcher {
  /** The sink table, with only the columns of the key and the version listed. */
  readonly table: Table;
  /** Takes some messages' rows in that table's place. Each call below empties it. */
  readonly inbox: TableName = { schema: "pg_temp", name: "penstock_message_keys" };
  private readonly compared: string[];

  constructor(
    private readonly db: Connection,
    private readonly plan: MergePlan,
  ) {
    const { table, keys, version } = plan;
    this.compared = table.columns
      .map(({ name }) => name)
      .filter((name) => keys.includes(name) || name === version);
    this.table = listing(table, this.compared);
  }

  async begin(): Promise<void> {
    await this.db.query(
      `${new MergeStatements(this.plan).definition(this.inbox, this.compared, "DROP")};
       CREATE TEMPORARY TABLE ${LETTERS} ON COMMIT DROP AS
         SELECT 0::bigint AS "penstock id", ''::text AS "penstock partition", 0::bigint AS "penstock offset", *
         FROM ${qualified(this.inbox)} WITH NO DATA;
       CREATE INDEX ON ${LETTERS} ("penstock id");
       CREATE INDEX ON ${LETTERS} (${listOf(this.plan.keys)})`,
    );
  }

  /** The inbox holds the rows of these letters, in this order. */
  async addLetters(letters: { id: string; partition: string; offset: number }[]): Promise<void> {
    await this.db.query(
      `INSERT INTO ${LETTERS}
       SELECT l.id, l.partition, l.place, ${listOf(this.compared, "s.")}, s.${PLACE}, s.${TOMBSTONE}
       FROM unnest($1::bigint[], $2::text[], $3::bigint[]) WITH ORDINALITY l (id, partition, place, rank)
         JOIN ${this.rankedInbox} ON "penstock rank" = l.rank`,
      (["id", "partition", "offset"] as const).map((key) => letters.map((letter) => letter[key])),
    );
    await this.emptyInbox();
  }

  /** The letters that share a key and a partition with others, in groups, each with its last letter first. */
  async lettersByKey(): Promise<string[][]> {
    const groups = await this.db.query<{ ids: string[] }>(
      `SELECT array_agg("penstock id"::text ORDER BY "penstock offset" DESC) AS ids FROM ${LETTERS}
       WHERE "penstock partition" <> '' GROUP BY "penstock partition", ${listOf(this.plan.keys)} HAVING count(*) > 1`,
    );
    return groups.map(({ ids }) => ids);
  }

  /**
   * The inbox holds the rows of a partition's messages at these offsets. Returns each letter that one of them
   * supersedes, and forgets it: at once or, with `untilDeleted`, once its key is deleted.
   */
  async match(partition: string, offsets: number[], untilDeleted: boolean): Promise<Match[]> {
    const { keys, version } = this.plan;
    const [letter, later] = ["l", "s"].map((alias) => `${alias}.${quoteName(version ?? "")}`);
    // A tombstone acts whatever the versions. Of two equal ones the later wins.
    const wins = version
      ? `l.${TOMBSTONE} OR s.${TOMBSTONE} OR ${letter} IS NULL OR ${later} >= ${letter}`
      : "true";
    const matches = await this.db.query<Match>(
      `WITH matches AS (
         SELECT l."penstock id" AS id, min(m.place)::float8 AS offset,
           min(m.place) FILTER (WHERE s.${TOMBSTONE})::float8 AS "deletedAt"
         FROM unnest($2::bigint[]) WITH ORDINALITY m (place, rank) JOIN ${this.rankedInbox} ON "penstock rank" = m.rank
           JOIN ${LETTERS} l ON (${listOf(keys, "l.")}) = (${listOf(keys, "s.")})
         WHERE l."penstock partition" = $1 AND m.place > l."penstock offset" AND (${wins}) GROUP BY 1
       ), forgotten AS (
         DELETE FROM ${LETTERS} USING matches WHERE "penstock id" = matches.id AND NOT ($3 AND "deletedAt" IS NULL)
       )
       SELECT * FROM matches`,
      [partition, offsets, untilDeleted],
    );
    await this.emptyInbox();
    return matches;
  }

  private get rankedInbox(): string {
    return `(SELECT *, row_number() OVER (ORDER BY ${PLACE}) AS "penstock rank" FROM ${qualified(this.inbox)}) s`;
  }

  private async emptyInbox(): Promise<void> {
    await this.db.query(`TRUNCATE ${qualified(this.inbox)}`);
  }
}
