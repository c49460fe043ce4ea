/** Decides what one scanned record does to its table: a row, a delete, a truncate, or nothing. */
import { type Unwrap, unwrapOf } from "../config/transforms/settings.js";
import { nameOf } from "../core/partitions.js";
import { forEachMember } from "../json/elements.js";
import { Kind } from "../json/findings.js";
import type { RecordPage } from "../kafka/consumer/record-page.js";
import { ABSENT } from "../kafka/protocol/fields.js";
import { isChangeEvent } from "../mapping/record-fields.js";
import type { TableChange } from "../postgres/evolve.js";
import { BadMessage } from "./bad-message.js";
import type { Documents } from "./documents.js";
import { NativeRows } from "./native-rows.js";
import { notices } from "./notices.js";
import { WHOLE } from "./path-scan.js";
import type { RowPlan, RowSettings } from "./plan.js";
import { RecordView } from "./record-view.js";
import type { Need, RowBatch } from "./row-batch.js";
import { RowWriter } from "./row-writer.js";
import { checkFromPostgres, checkSourceNames } from "./source-names.js";
import { UnplacedFields } from "./unplaced-fields.js";

type Action = "write" | "update" | "delete" | "tombstone" | "truncate" | "skip";

const OPERATIONS: Partial<Record<string, Action>> = {
  c: "write",
  r: "write",
  u: "update",
  d: "delete",
  t: "truncate",
  m: "skip",
};
const OPERATION_BYTES = '"c"'.length;

/** What ExtractNewRecordState leaves of an action. It moves no row, and a rewritten delete is a row like any other. */
function unwrapped(action: Action, { deletes, keepsTombstones }: Unwrap): Action {
  if (action === "tombstone") return keepsTombstones ? action : "skip";
  if (action === "delete" && deletes !== "tombstone") return deletes === "rewrite" ? "write" : "skip";
  return action === "update" ? "write" : action;
}

export class RecordEncoder {
  /** Writes the usual rows in place of `encode`, so its `onlyAppends` must rule out all else that is done here. */
  readonly native: NativeRows;
  private readonly view: RecordView;
  private readonly rows: RowWriter;
  private readonly unplaced: UnplacedFields;
  private readonly unwrap: Unwrap | undefined;

  constructor(
    private readonly settings: RowSettings,
    private readonly values: Documents,
    keys: Documents | undefined,
  ) {
    this.view = new RecordView(values, keys);
    this.rows = new RowWriter(settings, this.view);
    this.unplaced = new UnplacedFields(settings.mapping, this.view);
    this.unwrap = unwrapOf(settings.mapping);
    this.native = new NativeRows(settings, this.view, this.unplaced, this.rows.fallback);
  }

  /** Returns what the record needs first, if anything. After that, or BadMessage, bytes of no row may be left. */
  encode(plan: RowPlan, page: RecordPage, record: number, batch: RowBatch): Need | undefined {
    this.view.turnTo(plan, page, record);
    this.rows.forget();
    if (plan.noEvent && !this.isEvent(plan)) this.view.plan = plan = plan.noEvent.plan;
    let action = this.actionOf(plan, page, record);
    if (action === "delete" && plan.rewritten) this.view.plan = plan = plan.rewritten;
    if (this.unwrap) action = unwrapped(action, this.unwrap);
    if (
      plan.isExtracted &&
      (action === "write" || action === "update") &&
      this.view.valueKind(plan.rowFinding) === Kind.Null
    )
      action = "tombstone";
    if (plan.sourceNames.length > 0 && action !== "tombstone" && action !== "skip")
      checkSourceNames(plan.sourceNames, this.view);
    if (plan.connectorFinding !== undefined && action !== "tombstone" && action !== "skip")
      checkFromPostgres(plan.connectorFinding, this.view);
    const { counters } = batch.rows;
    if (action === "write" || action === "update") return this.write(plan, batch, action === "update");
    if (action === "truncate" && this.settings.mapping.changeEvents?.truncates) return action;
    if (action === "truncate" || action === "skip") {
      if (action === "truncate") batch.notice(notices.truncateSkipped(plan.table));
      counters.skippedEvents++;
    } else if (this.deletes(plan, action)) {
      this.requireKey(plan);
      if (plan.lacksKey) return this.rekeying(plan);
      this.rows.write(plan, batch, true);
      this.rows.keep(batch);
      counters.deletes++;
    } else counters.tombstones++;
    return undefined;
  }

  private deletes(plan: RowPlan, action: Action): boolean {
    if (!this.settings.merge?.deletes || !plan.table.exists) return false;
    if (action !== "tombstone") return true;
    // A tombstone has only its key. Where that does not name the row, the event before it has said it all.
    const { key, changeEvents } = this.settings.mapping;
    if (key && (key.source !== "key" || (changeEvents && !this.view.hasKey))) return false;
    const followsEvent = !!this.unwrap || plan.operationFinding !== undefined;
    if (plan.isKeyFromValue && !followsEvent)
      throw new BadMessage(
        null,
        "a tombstone has no value for ValueToKey to take its key from. Remove that transform, or turn deletes off.",
      );
    if (plan.isKeyFromValue || !followsEvent) return !followsEvent;
    // Where the key columns are not the source's, its tombstones lack them, and follow events that said it all.
    const { view } = this;
    if (!view.hasKey || plan.isKeyedByRecord) return view.hasKey;
    view.checkKey(null);
    return view.namesRow();
  }

  private write(plan: RowPlan, batch: RowBatch, isUpdate: boolean): TableChange | undefined {
    const { view, rows, unplaced } = this;
    const { mapping } = this.settings;
    if (plan.faults.value) throw new BadMessage(null, plan.faults.value);
    if (!mapping.paths && view.valueKind(plan.rowFinding) !== Kind.Object) {
      const what = plan.isExtracted
        ? "the field that ExtractField takes is"
        : plan.side === undefined
          ? "the message is"
          : `the event's "${plan.side}" is`;
      throw new BadMessage(null, `${what} not a JSON object, so it has no fields to fill columns by name.`);
    }
    this.requireKey(plan);
    if (!plan.table.exists) return unplaced.creation(plan);
    if (plan.lacksKey) return this.rekeying(plan);
    if (plan.operationFinding !== undefined && this.settings.merge && !view.hasKey)
      batch.keyless(view.page.source.topic);
    // Where the key columns are not the source's, it could not tell that this update moves the row.
    if (
      isUpdate &&
      (!plan.isKeyedByRecord || plan.isKeyFromValue) &&
      this.settings.merge?.deletes &&
      view.changesKey()
    )
      rows.write(plan, batch, true);
    const isMatched = rows.write(plan, batch, false);
    if (plan.unplaced.length > 0) {
      const change = unplaced.widening(plan);
      if (change) return change;
      unplaced.account(plan, batch);
    }
    if (!isMatched && plan.readsValues && !unplaced.hasWaitingField(plan)) this.noteUnmatched(plan, batch);
    rows.keep(batch);
    return undefined;
  }

  /** For a record whose key the table lacks: any new columns first, then that key. */
  private rekeying(plan: RowPlan): TableChange {
    return this.unplaced.widening(plan) ?? { columns: [], primaryKey: plan.keys };
  }

  private requireKey(plan: RowPlan): void {
    const { view } = this;
    if (plan.faults.key && (view.hasKey || plan.isKeyFromValue)) throw new BadMessage(null, plan.faults.key);
    if (!plan.isKeyedByRecord || plan.isKeyFromValue) return;
    if (view.hasKey && plan.keys.length > 0) return;
    view.checkKey(null);
    throw new BadMessage(
      null,
      view.hasKey
        ? "the record's key has no fields to name the key columns. Set db.key.columns."
        : "the record has no key, as when its source table has no primary key. Set db.key.columns to columns " +
            "that identify a row, or the source connector's message.key.columns. For change events, also give the " +
            "source table REPLICA IDENTITY FULL.",
    );
  }

  private noteUnmatched({ table }: RowPlan, batch: RowBatch): void {
    const { mapping } = this.settings;
    const { counters } = batch.rows;
    const isEvent =
      (counters.unmatched === 0 || mapping.unmatched === "reject") && isChangeEvent(this.topLevelNames(true));
    const remedy =
      isEvent && !mapping.changeEvents && !this.unwrap
        ? "It is one of Debezium's change events, which need db.envelope=debezium."
        : mapping.paths
          ? "Check db.json.parse."
          : "No field has the name of a column.";
    if (mapping.unmatched === "reject")
      throw new BadMessage(null, `no path leads anywhere in the message. ${remedy}`);
    if (counters.unmatched++ > 0) return;
    batch.notice(
      notices.unmatched(table, `${nameOf(this.view.page.source)} at offset ${this.view.offset}`, remedy),
    );
  }

  /** Throws if the message is bad as a whole. */
  private actionOf(plan: RowPlan, page: RecordPage, record: number): Action {
    if (page.values[2 * record] === ABSENT) return "tombstone";
    const shape = this.values.shapes[record];
    if (!shape || !plan.scans.value.isValid(record))
      throw new BadMessage(null, `the message ${this.values.explain(page, record)}`);
    // Where rows have keys, the message `null` would otherwise blank its key's row.
    if (this.view.valueKind(WHOLE) === Kind.Null && (shape.isPayload || this.settings.merge))
      return "tombstone";
    return plan.operationFinding === undefined ? "write" : this.operationOf(plan.operationFinding);
  }

  /** For a message without a schema. */
  private isEvent({ operationFinding, noEvent }: RowPlan): boolean {
    return (
      this.view.valueKind(noEvent!.sourceFinding) === Kind.Object && !!this.knownOperation(operationFinding!)
    );
  }

  private knownOperation(finding: number): Action | undefined {
    const { view } = this;
    if (view.valueKind(finding) !== Kind.PlainString) return undefined;
    const { bytes, start, end } = view.valueJson(finding);
    return end - start === OPERATION_BYTES ? OPERATIONS[String.fromCharCode(bytes[start + 1]!)] : undefined;
  }

  private operationOf(finding: number): Action {
    const action = this.knownOperation(finding);
    if (action) return action;
    const names = this.topLevelNames();
    const isHeartbeat = names.includes("ts_ms") && names.every((name) => name.startsWith("ts_"));
    const isSchemaChange =
      names.includes("source") && (names.includes("ddl") || names.includes("tableChanges"));
    const isTransactionMarker = names.includes("status") && names.includes("event_count");
    if (
      this.view.valueKind(finding) === Kind.Missing &&
      (isHeartbeat || isSchemaChange || isTransactionMarker)
    )
      return "skip";
    throw new BadMessage(
      null,
      names.includes("payload")
        ? "the change event lies in an envelope. Set value.converter=JsonConverter, with schemas enabled."
        : 'the message is no change event: its "op" is not c, r, u, d, t or m. If a transform at the source has ' +
            "unwrapped the events, replace db.envelope with db.write.mode=upsert and db.delete.enabled=true.",
    );
  }

  /** `withPayload` adds those in an envelope that no converter has opened. */
  private topLevelNames(withPayload = false): string[] {
    const { view } = this;
    const names: string[] = [];
    if (view.valueKind(WHOLE) !== Kind.Object) return names;
    const whole = view.valueJson(WHOLE);
    forEachMember(whole.bytes, whole.start, whole.end, (name, kind, start, end) => {
      names.push(name);
      if (withPayload && name === "payload" && kind === Kind.Object)
        forEachMember(whole.bytes, start, end, (inner) => names.push(inner));
    });
    return names;
  }
}
