/**
 * The SQL that merges staged rows into the sink table, with the result of applying them one by one.
 *
 * Where a write leaves no trace but its row, only each key's winner is written. The staging table
 * then has all of the sink table's checks, so a loser that is bad is still found. Otherwise every
 * row is written, in order, by one statement for each run of rows in which no key repeats.
 */
import { createHash } from "node:crypto";
import { quoteName, quoteText } from "../connection.js";
import { qualified, type TableName } from "../table-name.js";
import type { MergePlan } from "./plan.js";

/** The staging table's own columns: each row's place in the order, and whether it is a tombstone. */
const PLACE = '"penstock place"';
export const TOMBSTONE_COLUMN = "penstock tombstone";
const TOMBSTONE = quoteName(TOMBSTONE_COLUMN);

/** With two bounds the planner expects few rows and takes the index, however many dead ones the table has. */
const LAST_PLACE = 2n ** 62n;

function listOf(names: string[], prefix = ""): string {
  return names.map((name) => prefix + quoteName(name)).join(", ");
}

export class MergeStatements {
  /** Named for its definition, so that a pooled session's copy is either right or not found. */
  readonly staging: TableName;
  private readonly columns: string[];
  /** Whether only the winners are written. */
  readonly collapses: boolean;

  constructor(private readonly plan: MergePlan) {
    const { table, keys, deletes, rules } = plan;
    this.columns = table.columns.map(({ name }) => name);
    this.collapses = !rules.entangled && this.loosenedDomains.length === 0;
    const identity = JSON.stringify([table.shape, this.columns, keys, deletes, rules]);
    this.staging = {
      schema: "pg_temp",
      name: `penstock_${createHash("sha256").update(identity).digest("hex").slice(0, 24)}`,
    };
  }

  /** Emptied by each commit, which unlike TRUNCATE or a new table adds nothing to the catalogs. */
  create(): string {
    const { table, keys, deletes, rules } = this.plan;
    const selected = this.columns.map((name) =>
      // A CASE has the domain's base type.
      this.loosenedDomains.includes(name)
        ? `CASE WHEN false THEN ${quoteName(name)} END AS ${quoteName(name)}`
        : quoteName(name),
    );
    const unlessTombstone = (rule: string): string => `CHECK (${deletes ? `${TOMBSTONE} OR ` : ""}(${rule}))`;
    const notNull = this.collapses ? rules.notNull.filter((name) => !keys.includes(name)) : [];
    const changes = [
      `ADD ${PLACE} bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY`,
      `ADD ${TOMBSTONE} boolean NOT NULL DEFAULT false`,
      // Rows without a key could never be updated or deleted, so they are bad even where the table takes them.
      ...(deletes ? keys : [...keys, ...notNull]).map((name) => `ALTER ${quoteName(name)} SET NOT NULL`),
      ...(deletes ? notNull : []).map(
        (name, i) =>
          `ADD CONSTRAINT ${quoteName(`not null ${i + 1}: ${name}`)} ${unlessTombstone(`num_nulls(${quoteName(name)}) = 0`)}`,
      ),
      ...(this.collapses ? rules.checks : []).map(
        ({ name, expression }) => `ADD CONSTRAINT ${quoteName(name)} ${unlessTombstone(expression)}`,
      ),
    ];
    return `CREATE TEMPORARY TABLE ${qualified(this.staging)} ON COMMIT DELETE ROWS
        AS SELECT ${selected.join(", ")} FROM ${qualified(table)} WITH NO DATA;
      ALTER TABLE ${qualified(this.staging)} ${changes.join(", ")}`;
  }

  /** Merges the rows staged after a place, and selects the last place as `place`. */
  apply(afterPlace: bigint): string {
    const staged = this.between(`${afterPlace + 1n}`, `${LAST_PLACE}`);
    const merge = this.collapses ? this.winnersOnly(staged) : this.inRuns(staged);
    return `${merge}; SELECT max(${PLACE}) AS place FROM ${qualified(this.staging)}`;
  }

  /** A tombstone leaves these NULL, which their domains may forbid. */
  private get loosenedDomains(): string[] {
    const { deletes, rules, keys } = this.plan;
    return deletes ? rules.domains.filter((name) => !keys.includes(name)) : [];
  }

  private between(first: string, last: string): string {
    return `(SELECT * FROM ${qualified(this.staging)} WHERE ${PLACE} BETWEEN ${first} AND ${last}) s`;
  }

  private winnersOnly(staged: string): string {
    const { mode, deletes, version } = this.plan;
    const keys = listOf(this.plan.keys, "s.");
    const newest = version === undefined ? "" : `s.${quoteName(version)} DESC NULLS LAST, `;
    const best = mode === "ignore" ? `s.${PLACE}` : `${newest}s.${PLACE} DESC`;
    const winners = (rows: string): string =>
      this.insert(`DISTINCT ON (${keys})`, `${rows} ORDER BY ${keys}, ${best}`);
    if (!deletes) return winners(staged);
    // A key's last tombstone undoes all before it, the stored row included.
    const afterLastTombstone = `(
      SELECT *, max(${PLACE}) FILTER (WHERE ${TOMBSTONE}) OVER (PARTITION BY ${keys}) AS "penstock undone" FROM ${staged}
    ) s WHERE ${PLACE} > coalesce("penstock undone", 0)`;
    return `${this.delete(staged)}; ${winners(afterLastTombstone)}`;
  }

  private inRuns(staged: string): string {
    const run = this.between("runs.first_place", "entry.place - 1");
    const insert = this.insert("", `${run} ORDER BY s.${PLACE}`);
    const body = `#variable_conflict use_column
      <<runs>> DECLARE entry record; first_place bigint; deleting boolean;
      BEGIN
        FOR entry IN
          SELECT ${PLACE} AS place, ${TOMBSTONE} AS tombstone,
            lag(${PLACE}) OVER (PARTITION BY ${listOf(this.plan.keys)} ORDER BY ${PLACE}) AS same_key
          FROM ${staged}
          UNION ALL SELECT ${LAST_PLACE}, NULL, NULL ORDER BY 1
        LOOP
          CONTINUE WHEN entry.tombstone = deleting AND coalesce(entry.same_key, 0) < first_place;
          ${this.plan.deletes ? `IF deleting THEN ${this.delete(run)}; END IF;` : ""}
          IF NOT deleting THEN ${insert}; END IF;
          first_place := entry.place;
          deleting := entry.tombstone;
        END LOOP;
      END`;
    return `DO ${quoteText(body)}`;
  }

  private delete(rows: string): string {
    const { table, keys } = this.plan;
    return `DELETE FROM ${qualified(table)} t USING ${rows}
      WHERE s.${TOMBSTONE} AND (${listOf(keys, "t.")}) = (${listOf(keys, "s.")})`;
  }

  private insert(distinct: string, source: string): string {
    const { table, keys, mode, version } = this.plan;
    const updated =
      mode === "upsert" ? this.columns.filter((name) => !keys.includes(name)).map(quoteName) : [];
    const stored = version && `t.${quoteName(version)}`;
    const condition = version
      ? ` WHERE ${stored} IS NULL OR excluded.${quoteName(version)} >= ${stored}`
      : "";
    const update = `UPDATE SET ${updated.map((name) => `${name} = excluded.${name}`).join(", ")}${condition}`;
    return `INSERT INTO ${qualified(table)} AS t (${listOf(this.columns)}) OVERRIDING SYSTEM VALUE
      SELECT ${distinct} ${listOf(this.columns, "s.")} FROM ${source}
      ON CONFLICT (${listOf(keys)}) DO ${updated.length > 0 ? update : "NOTHING"}`;
  }
}
