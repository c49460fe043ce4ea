/**
 * Loads dead letters that are now good. A letter leaves its table in the transaction that loads it, so it is loaded
 * once however often this runs. One stays if the sink will read its message again, or if it might undo a later one.
 */
import { eventSettingsOf } from "../../config/mapping.js";
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import { byName, nameOf, type Position } from "../../core/partitions.js";
import { Cluster } from "../../kafka/cluster.js";
import { type Column, readShapes, type Table } from "../../postgres/catalog.js";
import { Connection } from "../../postgres/connection.js";
import { knownTopicId, mayBeInLog } from "../../postgres/dead-letter-format.js";
import {
  DeadLetterTable,
  type LetterFilter,
  PAGE_LETTERS,
  type StoredLetter,
} from "../../postgres/dead-letters.js";
import { planMerge } from "../../postgres/merge/plan.js";
import { outwaitTasks, takeTurns } from "../../postgres/partition-locks.js";
import { readSnapshot } from "../../postgres/state-snapshot.js";
import { StateTable } from "../../postgres/state.js";
import { displayName } from "../../postgres/table-name.js";
import { LaterMessages, type Objection } from "./later-messages.js";
import { type PartitionStatus, readPartitionStatuses } from "./partition-status.js";
import type { RecordLoader } from "./record-loader.js";
import { recordLoaderFor } from "./sink-table.js";
import { byTable, listTables, locateTable, requireTable } from "./tables.js";

const OTHER_KEY =
  "the record's key has other fields than the table's, as when it is from before a change of the primary key. " +
  "Add the key's new fields to the letter's kafka_key and kafka_value, or delete the letter and have the source send the row again.";

/**
 * What became of a letter. `ahead`: the sink's offset has been moved back to before its message.
 * `behind`: it lacks values that an earlier letter of its key may have.
 */
export type Outcome = "loaded" | "bad" | "ahead" | "behind" | Objection;

type Options = LetterFilter & { force?: boolean };

/** Each transaction reads the log anew, so it takes many letters. The sink waits while they are written. */
const LETTERS_PER_LOG_READ = 20_000;

/** What is kept of a letter between choosing it and loading it. */
interface Candidate extends Position {
  id: string;
}

type Totals = Map<Outcome, number>;

/** `report` hears of each table when it is done. */
export function replayLetters(
  config: SinkConfig,
  options: Options,
  warn: (message: string) => void,
  report: (table: string, totals: Totals) => void,
): Promise<void> {
  return Cluster.using(config.kafka, (cluster) =>
    Connection.using(config.database, async (db) => {
      for (const name of await listTables(config, cluster, options.topic)) {
        const table = await locateTable(db, config, name);
        const letters = await DeadLetterTable.locate(db, table, config);
        const hasLetters = (await letters.exists()) && (await letters.count(options)) > 0;
        const parts = hasLetters && (await prepare(config, db, cluster, name, letters, warn));
        report(
          displayName(table),
          parts ? await new Replay(config, options, parts).run() : (new Map() as Totals),
        );
      }
    }),
  );
}

async function prepare(
  config: SinkConfig,
  db: Connection,
  cluster: Cluster,
  name: string,
  letters: DeadLetterTable,
  warn: (message: string) => void,
): Promise<Parts> {
  const table = await requireTable(db, config, name);
  const merge = await planMerge(db, table, config);
  const state = await StateTable.find(db, table, config.stateName);
  const snapshot = await readSnapshot(db, table, config.stateName, state);
  const readStatuses = async (): Promise<PartitionStatus[]> => {
    const routes = byTable(config, await cluster.routes(config.subscription)).get(name) ?? [];
    return readPartitionStatuses(config, cluster, routes, snapshot);
  };
  // Appending, and ignoring without deletes, undo nothing, so they need no log and can do without Kafka.
  const undoable = merge?.mode !== "ignore" || merge.deletes ? merge : undefined;
  const statuses =
    undoable || snapshot.rows.size === 0
      ? await readStatuses().catch((error: unknown) => {
          if (undoable || !(error instanceof Failure)) throw error;
          warn(`Cannot tell whether the sink will read these messages again. ${error.message}`);
          return [];
        })
      : [];
  return {
    db,
    letters,
    records: recordLoaderFor(db, config, name, table, ({ text }) => warn(text)),
    positions: byName([
      ...snapshot.rows.values(),
      ...statuses.map((each) => ({ ...each, offset: each.next })),
    ]),
    laterMessages: () =>
      undoable &&
      new LaterMessages(
        { db, cluster, letters, statuses: byName(statuses) },
        undoable,
        config,
        keepsStoredValues(config, table),
      ),
    warn,
  };
}

/** Whether a row has only the columns that its message has fields for. */
function isPartial({ merge, mapping }: SinkConfig): boolean {
  return merge?.mode === "patch" || mapping.conventions.fieldsFrom === "schema";
}

/** Whether a message may leave some of its row's values as they are. */
function keepsStoredValues(config: SinkConfig, { columns, primaryKey }: Table): boolean {
  const { merge, mapping } = config;
  if (isPartial(config) || eventSettingsOf(mapping)) return true;
  const mayBeKept = ({ name, defaultSql }: Column): boolean =>
    defaultSql !== null && !primaryKey.includes(name);
  return merge?.mode === "upsert" && !mapping.paths && columns.some(mayBeKept);
}

interface Parts {
  db: Connection;
  letters: DeadLetterTable;
  warn: (message: string) => void;
  records: RecordLoader;
  /** Where the sink reads next, by partition name. */
  positions: Map<string, Position>;
  /** A new one for each transaction, if a letter could undo a later message. */
  laterMessages: () => LaterMessages | undefined;
}

class Replay {
  private readonly totals = new Map<Outcome, number>();
  private lastId = "0";

  constructor(
    private readonly config: SinkConfig,
    private readonly options: Options,
    private readonly parts: Parts,
  ) {}

  async run(): Promise<Map<Outcome, number>> {
    const { db, letters, records, warn } = this.parts;
    for (;;) {
      await db.begin();
      const later = this.parts.laterMessages();
      if (later) {
        await outwaitTasks(db, this.config.flushIntervalMs);
        await letters.excludeOtherReplays();
        await later.begin();
      }
      const candidates = await this.choose(later);
      if (candidates.length === 0) break;
      if (later?.keepsStoredValues && !this.options.force) await this.noteOthers(candidates, later);
      if (later) {
        await later.read();
        // The sink now waits, so whatever this second read does not see is written after the letters.
        await takeTurns(db, [records.loader.table], true);
        await later.read();
      }
      await records.loader.begin();
      for (let start = 0; start < candidates.length; start += PAGE_LETTERS)
        await this.load(candidates.slice(start, start + PAGE_LETTERS), later);
      const { loader } = records;
      const { table } = loader;
      if ((await readShapes(db, [table]))[0] !== table.shape || !(await loader.hasCurrentRules()))
        throw new Failure(
          "outage",
          `The definition of ${displayName(table)} changed meanwhile. Run this again.`,
        );
      await db.commit();
    }
    await db.query("ROLLBACK");
    for (const { level, text } of records.notices.values()) if (level === "warn") warn(text);
    return this.totals;
  }

  /** The next transaction's letters. */
  private async choose(later: LaterMessages | undefined): Promise<Candidate[]> {
    const candidates: Candidate[] = [];
    do {
      const page = await this.parts.letters.page(this.options, this.lastId, PAGE_LETTERS);
      if (page.length === 0) break;
      this.lastId = page.at(-1)!.id;
      await later?.watch(page);
      for (const { id, topicId, record } of page)
        candidates.push({
          id,
          topicId,
          topic: record.topic,
          partition: record.partition,
          offset: record.offset,
        });
    } while (later && candidates.length < LETTERS_PER_LOG_READ);
    return inOffsetOrder(candidates);
  }

  /** An earlier letter of a candidate's key may be one that the filter leaves out, or that has stayed bad. */
  private async noteOthers(candidates: Candidate[], later: LaterMessages): Promise<void> {
    const { topic, partition } = this.options;
    const chosen = new Set(candidates.map(({ id }) => id));
    for (let afterId = "0"; ;) {
      const page = await this.parts.letters.page({ topic, partition }, afterId, PAGE_LETTERS);
      if (page.length === 0) return await later.groupByKey();
      afterId = page.at(-1)!.id;
      const others = page.filter(({ id }) => !chosen.has(id));
      if (others.length > 0) await later.note(others);
    }
  }

  private async load(candidates: Candidate[], later: LaterMessages | undefined): Promise<void> {
    const { letters, records } = this.parts;
    const outcomes = new Map(candidates.map((candidate) => [candidate.id, this.foresee(candidate, later)]));
    const idsWith = (...wanted: Outcome[]): string[] =>
      candidates.flatMap(({ id }) => (wanted.includes(outcomes.get(id)!) ? [id] : []));
    const [toLoad, superseded] = [idsWith("loaded"), idsWith("superseded")];
    for (const id of toLoad) outcomes.delete(id); // Another replay may take it first.
    later?.settle(idsWith("superseded", "overtaken"));

    const queued: StoredLetter[] = [];
    const flush = async (): Promise<void> => {
      const fates = await records.load(queued.map(({ record }) => record));
      for (const [i, { id, cause }] of queued.splice(0).entries()) {
        const fate = fates[i]!;
        outcomes.set(id, fate.kind === "bad" ? "bad" : "loaded");
        if (fate.kind !== "bad") later?.settle([id]);
        else if (fate.needsKey) await letters.restate(id, { column: null, cause: OTHER_KEY });
        else if (fate.cause !== cause) await letters.restate(id, fate);
      }
    };
    for (const letter of await letters.take(toLoad)) {
      const { id, record } = letter;
      const dependsOnLetter =
        later?.followsLetter(id) && (await records.lacksValues(record, isPartial(this.config)));
      if (dependsOnLetter) await flush();
      if (dependsOnLetter && later?.followsLetter(id)) outcomes.set(id, "behind");
      else queued.push(letter);
    }
    await flush();
    await letters.remove([...idsWith("loaded"), ...superseded]);
    for (const outcome of outcomes.values()) this.totals.set(outcome, (this.totals.get(outcome) ?? 0) + 1);
  }

  /** What becomes of a letter, should it be good. */
  private foresee(letter: Candidate, later: LaterMessages | undefined): Outcome {
    const { force } = this.options;
    const position = this.parts.positions.get(nameOf(letter));
    if (!force && position && mayBeInLog(letter, position) && letter.offset >= position.offset)
      return "ahead";
    const objection = later?.objectionTo(letter.id);
    return objection === undefined || (force && objection === "unknown") ? "loaded" : objection;
  }
}

/** After a reset, a letter may have arrived later than one that follows it in its log. Logs keep their turns. */
function inOffsetOrder(candidates: Candidate[]): Candidate[] {
  const logOf = (letter: Candidate): string => `${nameOf(letter)} ${knownTopicId(letter.topicId)}`;
  const logs = groupBy(
    candidates.toSorted((a, b) => b.offset - a.offset),
    logOf,
  );
  return candidates.map((letter) => logs.get(logOf(letter))!.pop()!);
}
