/**
 * The SQL that merges staged rows into the sink table, with the result of applying them one by one.
 *
 * Where a write leaves no trace but its row, only each key's winner is written. Every staged row is
 * first held against the sink table's checks, so a loser that is bad is still found. Otherwise, and where
 * rows lack values that earlier ones may have, every row is written, in order, by one statement for each
 * run of rows in which no key repeats.
 */
import { createHash } from "node:crypto";
import { quoteText } from "../connection.js";
import { qualified, quoteName, type TableName } from "../table-name.js";
import { Mark } from "./marks.js";
import type { MergePlan } from "./plan.js";

/** The staging table's own columns: each row's place in the order, whether it is a tombstone, and its marks. */
const [PLACE_COLUMN, TOMBSTONE_COLUMN, MARKS_COLUMN] = [
  "penstock place",
  "penstock tombstone",
  "penstock marks",
];
export const PLACE = quoteName(PLACE_COLUMN);
export const TOMBSTONE = quoteName(TOMBSTONE_COLUMN);
const MARKS = quoteName(MARKS_COLUMN);
/** For a table that takes rows as the staging table does. */
export const EXTRA_DEFINITIONS = [`${TOMBSTONE} boolean NOT NULL DEFAULT false`, `${MARKS} text`];
export const LACKS_VALUES = `${TOMBSTONE} OR ${MARKS} IS NOT NULL`;

/** With two bounds the planner expects few rows and takes the index, however many dead ones the table has. */
const LAST_PLACE = 2n ** 62n;
const SAMPLED_ROWS = 256;
/** A block returns no rows, so it leaves its findings in this setting. */
const LOST_VALUES = "'penstock.lost_values'";

export function listOf(names: string[], prefix = ""): string {
  return names.map((name) => prefix + quoteName(name)).join(", ");
}

/** What rows hold after the user's columns. */
export function extraColumns({ deletes, hasMarks }: Pick<MergePlan, "deletes" | "hasMarks">): string[] {
  return [...(deletes ? [TOMBSTONE_COLUMN] : []), ...(hasMarks ? [MARKS_COLUMN] : [])];
}

/** Whether rows are written with ON CONFLICT, which takes a unique index. */
export function resolvesConflicts({ mode }: Pick<MergePlan, "mode">): boolean {
  return mode !== "insert" && mode !== "update";
}

export class MergeStatements {
  /** Named for its definition, so that a pooled session's copy is either right or not found. */
  readonly staging: TableName;
  private readonly columns: string[];
  /** Whether only the winners are written, of rows that have no marks. */
  readonly collapses: boolean;

  constructor(
    private readonly plan: MergePlan,
    private readonly isIndexed = true,
  ) {
    const { table, keys, rules, hasMarks } = plan;
    this.columns = table.columns.map(({ name }) => name);
    this.collapses = resolvesConflicts(plan) && !rules.needsEveryWrite && this.loosenedDomains.length === 0;
    const identity = JSON.stringify([
      table.shape,
      this.columns,
      keys,
      this.loosenedDomains,
      hasMarks,
      isIndexed,
    ]);
    this.staging = {
      schema: "pg_temp",
      name: `penstock_${createHash("sha256").update(identity).digest("hex").slice(0, 24)}`,
    };
  }

  /** Emptied by each commit, which unlike TRUNCATE or a new table adds nothing to the catalogs. */
  create(): string {
    return this.definition(this.staging, this.columns, "DELETE ROWS");
  }

  /** A temporary table for these listed columns, the key's among them, with PLACE, TOMBSTONE and MARKS. */
  definition(temporary: TableName, columns: string[], onCommit: "DELETE ROWS" | "DROP"): string {
    const { table, keys } = this.plan;
    const selected = columns.map((name) =>
      // A CASE has the domain's base type.
      this.loosenedDomains.includes(name)
        ? `CASE WHEN false THEN ${quoteName(name)} END AS ${quoteName(name)}`
        : quoteName(name),
    );
    const changes = [
      `ADD ${PLACE} bigint GENERATED ALWAYS AS IDENTITY (CACHE 1000) ${this.isIndexed ? "PRIMARY KEY" : ""}`,
      ...EXTRA_DEFINITIONS.map((column) => `ADD ${column}`),
      // Rows without a key could never be updated or deleted, so they are bad even where the table takes them.
      ...keys.map((name) => `ALTER ${quoteName(name)} SET NOT NULL`),
    ];
    return `CREATE TEMPORARY TABLE ${qualified(temporary)} ON COMMIT ${onCommit}
        AS SELECT ${selected.join(", ")} FROM ${qualified(table)} WITH NO DATA;
      ALTER TABLE ${qualified(temporary)} ${changes.join(", ")}`;
  }

  /** Has PostgreSQL plan each statement that writes to the sink table. None is run, so no trigger fires. */
  explain(): string {
    const statements = this.winnersOnly(this.between("1", "0"));
    return statements.map((statement) => `EXPLAIN ${statement}`).join("; ");
  }

  /** Selects a row if the first rows staged after a place have distinct keys, which the sink table lacks. */
  sampleKeys(afterPlace: bigint): string {
    const { table, keys } = this.plan;
    return `WITH s AS (SELECT ${listOf(keys)} FROM ${this.after(afterPlace)} LIMIT ${SAMPLED_ROWS})
      SELECT WHERE NOT EXISTS (SELECT FROM s, LATERAL (SELECT FROM ${qualified(table)} t WHERE ${this.sameKey} LIMIT 1) o)
        AND NOT EXISTS (SELECT FROM s GROUP BY ${listOf(keys)} HAVING count(*) > 1)`;
  }

  /**
   * Merges the rows staged after a place, and selects the last place as `place`. If any has marks, it also
   * selects as `lost` how many new rows lack an unchanged value, and the key of one.
   */
  apply(afterPlace: bigint, isMarked: boolean): string {
    const staged = this.after(afterPlace);
    const merge =
      this.collapses && !isMarked
        ? [...this.firstViolation(staged), ...this.winnersOnly(staged)].join("; ")
        : this.inRuns(staged, isMarked);
    const lost = isMarked ? `current_setting(${LOST_VALUES})::json` : "NULL";
    const places = `pg_get_serial_sequence(${quoteText(qualified(this.staging))}, ${quoteText(PLACE_COLUMN)})`;
    return `${merge}; SELECT currval(${places}) AS place, ${lost} AS lost`;
  }

  /** A tombstone or a mark leaves these NULL, which their domains may forbid. */
  private get loosenedDomains(): string[] {
    const { deletes, hasMarks, rules, keys } = this.plan;
    return deletes || hasMarks ? rules.domains.filter((name) => !keys.includes(name)) : [];
  }

  private after(place: bigint): string {
    return this.between(`${place + 1n}`, `${LAST_PLACE}`);
  }

  private between(first: string, last: string): string {
    return `(SELECT * FROM ${qualified(this.staging)} WHERE ${PLACE} BETWEEN ${first} AND ${last}) s`;
  }

  /** Inserts the first row that breaks a rule, if any does, so that the error is PostgreSQL's own on the sink table. */
  private firstViolation(staged: string): string[] {
    const { rules, keys } = this.plan;
    const notNull = rules.notNull.filter((name) => !keys.includes(name));
    const violations = [
      ...(notNull.length > 0 ? [`num_nulls(${listOf(notNull)}) > 0`] : []),
      ...rules.checks.map((expression) => `(${expression}) IS FALSE`),
    ];
    if (violations.length === 0) return [];
    const violates = `CASE WHEN ${TOMBSTONE} THEN false ELSE ${violations.join(" OR ")} END`;
    return [
      this.write(listOf(this.columns, "s."), `${staged} WHERE ${violates} ORDER BY s.${PLACE} LIMIT 1`),
    ];
  }

  private winnersOnly(staged: string): string[] {
    const { mode, deletes, version } = this.plan;
    const keys = listOf(this.plan.keys, "s.");
    const newest = version === undefined ? "" : `s.${quoteName(version)} DESC NULLS LAST, `;
    const best = mode === "ignore" ? `s.${PLACE}` : `${newest}s.${PLACE} DESC`;
    const winners = (rows: string): string =>
      this.write(`DISTINCT ON (${keys}) ${listOf(this.columns, "s.")}`, `${rows} ORDER BY ${keys}, ${best}`);
    if (!deletes) return [winners(staged)];
    // A key's last tombstone undoes all before it, the stored row included.
    if (mode !== "ignore" && version === undefined) {
      const lastOfEach = `(SELECT DISTINCT ON (${keys}) * FROM ${staged} ORDER BY ${keys}, ${best}) s`;
      return [
        this.delete(staged),
        this.write(listOf(this.columns, "s."), `${lastOfEach} WHERE NOT s.${TOMBSTONE}`),
      ];
    }
    const afterLastTombstone = `(
      SELECT *, max(${PLACE}) FILTER (WHERE ${TOMBSTONE}) OVER (PARTITION BY ${keys}) AS "penstock undone" FROM ${staged}
    ) s WHERE ${PLACE} > coalesce("penstock undone", 0)`;
    return [this.delete(staged), winners(afterLastTombstone)];
  }

  /**
   * A run does its deletes first, so a key may come again in it after a delete. Where the order among keys
   * can matter, a run has either deletes or writes.
   */
  private inRuns(staged: string, isMarked: boolean): string {
    const { keys, deletes, rules } = this.plan;
    const run = this.between("runs.first_place", "entry.place - 1");
    const writes = `WHERE NOT s.${TOMBSTONE} ORDER BY s.${PLACE}`;
    const insert = isMarked
      ? this.write(this.filledColumns(), `${run} ${this.storedRow()} ${writes}`)
      : this.write(listOf(this.columns, "s."), `${run} ${writes}`);
    const isUnchanged = `strpos(s.${MARKS}, '${Mark.Unchanged}') > 0`;
    const body = `#variable_conflict use_column
      <<runs>> DECLARE
        entry record; first_place bigint := 0; lost_rows bigint := 0; lost_key text;
        deleting boolean := false; writing boolean := false; keeping boolean := false;
      BEGIN
        FOR entry IN
          SELECT ${PLACE} AS place, ${TOMBSTONE} AS tombstone, coalesce(${isUnchanged}, false) AS keeps,
            lag(CASE WHEN NOT ${TOMBSTONE} THEN ${PLACE} END) OVER (PARTITION BY ${listOf(keys)} ORDER BY ${PLACE}) AS written
          FROM ${staged}
          UNION ALL SELECT ${LAST_PLACE}, NULL, NULL, NULL ORDER BY 1
        LOOP
          IF first_place = 0 OR entry.place = ${LAST_PLACE} OR entry.written >= first_place
            ${rules.needsEveryWrite ? "OR entry.tombstone <> deleting" : ""} THEN
            ${deletes ? `IF deleting THEN ${this.delete(run)}; END IF;` : ""}
            IF keeping THEN
              SELECT runs.lost_rows + count(*), coalesce(runs.lost_key, min(ROW(${listOf(keys, "s.")})::text))
              INTO lost_rows, lost_key FROM ${run} ${this.storedRow()} WHERE ${isUnchanged} AND o.${PLACE} IS NULL;
            END IF;
            IF writing THEN ${insert}; END IF;
            first_place := entry.place; deleting := false; writing := false; keeping := false;
          END IF;
          deleting := deleting OR entry.tombstone;
          writing := writing OR NOT entry.tombstone;
          keeping := keeping OR entry.keeps;
        END LOOP;
        PERFORM set_config(${LOST_VALUES}, json_build_object('rows', lost_rows, 'key', lost_key)::text, true);
      END`;
    return `DO ${quoteText(body)}`;
  }

  /** Joins a marked row with the stored one as `o`, and locks that against a task that has the same key. */
  private storedRow(): string {
    const { table, mode } = this.plan;
    return `LEFT JOIN LATERAL (
      SELECT s.${PLACE}, ${listOf(this.columns, "t.")} FROM ${qualified(table)} t
      WHERE s.${MARKS} IS NOT NULL AND ${this.sameKey} ${mode === "ignore" ? "" : "FOR NO KEY UPDATE"}
    ) o ON true`;
  }

  private filledColumns(): string {
    const { table, keys } = this.plan;
    const filled = table.columns.map(({ name, typeName, defaultSql }, i) => {
      const [own, stored] = ["s", "o"].map((alias) => `${alias}.${quoteName(name)}`);
      if (keys.includes(name)) return own;
      const absent =
        defaultSql === null
          ? stored
          : `CASE WHEN o.${PLACE} IS NULL THEN (${defaultSql})::${typeName} ELSE ${stored} END`;
      return `CASE substr(s.${MARKS}, ${i + 1}, 1) WHEN '${Mark.Absent}' THEN ${absent} WHEN '${Mark.Unchanged}' THEN ${stored} ELSE ${own} END`;
    });
    return filled.join(", ");
  }

  private get sameKey(): string {
    return `(${listOf(this.plan.keys, "t.")}) = (${listOf(this.plan.keys, "s.")})`;
  }

  private delete(rows: string): string {
    return `DELETE FROM ${qualified(this.plan.table)} t USING ${rows} WHERE s.${TOMBSTONE} AND ${this.sameKey}`;
  }

  private write(values: string, source: string): string {
    const { table, keys, mode, version, arbiter } = this.plan;
    const updated =
      mode === "ignore" ? [] : this.columns.filter((name) => !keys.includes(name)).map(quoteName);
    if (mode === "update") {
      const changes = (updated.length > 0 ? updated : keys.map(quoteName)).map(
        (name) => `${name} = s.${name}`,
      );
      return `UPDATE ${qualified(table)} t SET ${changes.join(", ")}
        FROM (SELECT ${values} FROM ${source}) s (${listOf(this.columns)}) WHERE ${updated.length > 0 && this.sameKey}`;
    }
    const insert = `INSERT INTO ${qualified(table)} AS t (${listOf(this.columns)}) OVERRIDING SYSTEM VALUE
      SELECT ${values} FROM ${source}`;
    if (mode === "insert") return insert;
    const stored = version && `t.${quoteName(version)}`;
    const condition = version
      ? ` WHERE ${stored} IS NULL OR excluded.${quoteName(version)} >= ${stored}`
      : "";
    const update = `UPDATE SET ${updated.map((name) => `${name} = excluded.${name}`).join(", ")}${condition}`;
    const target = arbiter === undefined ? `(${listOf(keys)})` : `ON CONSTRAINT ${quoteName(arbiter)}`;
    return `${insert} ON CONFLICT ${target} DO ${updated.length > 0 ? update : "NOTHING"}`;
  }
}
