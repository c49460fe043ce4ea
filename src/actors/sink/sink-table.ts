/** One of a sink's tables, with its dead letters and its stored offsets. */
import type { SinkConfig } from "../../config/sink.js";
import { isTemplate } from "../../config/table-template.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import { describeTable, type Table } from "../../postgres/catalog.js";
import type { Connection } from "../../postgres/connection.js";
import { requireNotForLetters } from "../../postgres/dead-letter-names.js";
import { type Complaint, DeadLetterTable } from "../../postgres/dead-letters.js";
import { changeStatement, changeTable } from "../../postgres/evolve.js";
import { isKeyChange, KeyChanged } from "../../postgres/key-change.js";
import { planMerge } from "../../postgres/merge/plan.js";
import type { LostValues } from "../../postgres/merge/staging.js";
import { outwaitTasks, takeTurns } from "../../postgres/partition-locks.js";
import { StateTable } from "../../postgres/state.js";
import { TableLoader } from "../../postgres/table-loader.js";
import { displayName, missingTable } from "../../postgres/table-name.js";
import { textOnly } from "../../rows/column-plan.js";
import { type Notice, notices } from "../../rows/notices.js";
import { RecordLoader } from "./record-loader.js";
import { requireTable } from "./tables.js";

/** Loads records into the real table, and changes it as the connector may. `tell` hears what an operator should. */
export function recordLoaderFor(
  db: Connection,
  config: SinkConfig,
  typedName: string,
  table: Table,
  tell: (notice: Notice) => void,
): RecordLoader {
  return new RecordLoader(db, config, loaderFor(db, config, table, tell), async (before, change) => {
    if (!before.table.exists && !config.mapping.autoCreate)
      throw await missingTable(db, config.schema, typedName);
    await changeTable(db, before.table, change);
    const after = await describeTable(db, config, typedName);
    tell(notices.tableChanged(changeStatement(before.table, change)));
    const guesses = change.columns.filter(({ isGuess }) => isGuess).map(({ name }) => name);
    if (guesses.length > 0) tell(notices.typesGuessed(after, guesses));
    return loaderFor(db, config, after, tell);
  });
}

function loaderFor(
  db: Connection,
  { merge }: SinkConfig,
  table: Table,
  tell: (notice: Notice) => void,
): TableLoader {
  const onLostValues = (lost: LostValues): void => tell(notices.valuesLost(table, lost));
  return new TableLoader(db, table, { merge, onLostValues });
}

/** A process that freezes while it holds a table's lock must not keep the table's readers out. */
const LIMIT_FREEZE = "SET LOCAL idle_in_transaction_session_timeout = '10s'";

export class SinkTable {
  loader: TableLoader;

  /** Call it outside a transaction. It throws whatever would stop every row. */
  static async open(
    db: Connection,
    config: SinkConfig,
    typedName: string,
    tell: (notice: Notice) => void,
  ): Promise<SinkTable> {
    const table = await requireTable(db, config, typedName);
    if (isTemplate(config.table)) requireNotForLetters(table, config.deadLetterTable);
    await planMerge(db, table, config);
    // Where the columns are listed, this is known before any message comes.
    const textual = config.copyFormat === "binary" && config.mapping.paths ? textOnly(table.columns) : [];
    if (textual.length > 0) tell(notices.copyingAsText(table, textual));
    const deadLetters = await DeadLetterTable.locate(db, table, config);
    if (config.tolerance === "all") await deadLetters.checkUsable();
    const state =
      config.delivery === "synchronized" ? await StateTable.prepare(db, table, config.stateName) : undefined;
    return new SinkTable(db, config, typedName, table, deadLetters, state, tell);
  }

  private constructor(
    private readonly db: Connection,
    private readonly config: SinkConfig,
    readonly typedName: string,
    table: Table,
    readonly deadLetters: DeadLetterTable,
    /** Only synchronized delivery has one. */
    readonly state: StateTable | undefined,
    private readonly tell: (notice: Notice) => void,
  ) {
    this.loader = loaderFor(db, config, table, tell);
  }

  get table(): Table {
    return this.loader.table;
  }

  get name(): string {
    return displayName(this.table);
  }

  /** Throws KeyChanged if the table lacks the record's key. Unlike `evolve`, it holds up no other task. */
  async requireKey(record: KafkaRecord): Promise<void> {
    const { db, config, typedName, table, tell } = this;
    const change = await recordLoaderFor(db, config, typedName, table, tell).changeFor(record);
    if (change && isKeyChange(table, change)) throw new KeyChanged(table, change);
  }

  /**
   * Creates or widens the table for a record, in a transaction of its own, unless the record proves bad. Its row is
   * only tried: the pipeline loads it afterwards, with its offset.
   */
  async evolve(record: KafkaRecord): Promise<Complaint | undefined> {
    const { db, config, typedName } = this;
    await db.begin();
    try {
      await db.query(LIMIT_FREEZE);
      // Other tasks' transactions end first, without holding up a reader. One of them may have made the change.
      await outwaitTasks(db, config.flushIntervalMs);
      await takeTurns(db, [this.table], true);
      let table = await describeTable(db, config, typedName);
      const told: Notice[] = [];
      const records = recordLoaderFor(db, config, typedName, table, (notice) => told.push(notice));
      const change = await records.changeFor(record);
      if (change && isKeyChange(table, change)) throw new KeyChanged(table, change);
      const fate = change && (await records.loadAfter(change, record, true));
      ({ table } = records.loader);
      const isChanged = table.shape !== this.table.shape;
      if (isChanged) await this.loader.dropStaging();
      await db.commit();
      if (isChanged) this.loader = loaderFor(db, config, table, this.tell);
      if (fate?.kind === "bad") return fate;
      told.forEach(this.tell);
      return undefined;
    } catch (error) {
      if (!db.lost.aborted) await db.query("ROLLBACK");
      throw error;
    }
  }
}
