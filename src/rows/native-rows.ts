/**
 * Has the addon write the rows of usual records: objects, appended to a table, whose values need no conversion.
 * It writes what RecordEncoder would, byte for byte, and stops before any record that it is not sure of.
 */
import { eventSettingsOf, type EpochUnit } from "../config/mapping.js";
import { Kind } from "../json/findings.js";
import { chosenAddon } from "../json/scanner.js";
import type { Addon } from "../json/simdjson-scanner.js";
import { PAGE_RECORDS, type RecordPage } from "../kafka/consumer/record-page.js";
import { Wire } from "./column-plan.js";
import { takesUsualValues } from "./conversions/undeclared.js";
import { WHOLE } from "./path-scan.js";
import type { PlannedColumn, RowPlan, RowSettings } from "./plan.js";
import type { RecordView } from "./record-view.js";
import type { RowBatch } from "./row-batch.js";
import type { TextFallback } from "./text-fallback.js";
import type { UnplacedFields } from "./unplaced-fields.js";

/** In the order of `Type` in native/formats.h, where the first stands for all others. */
const TYPES: Wire[] = [
  Wire.None,
  Wire.Text,
  Wire.Json,
  Wire.Jsonb,
  Wire.Bool,
  Wire.Int2,
  Wire.Int4,
  Wire.Int8,
  Wire.Float4,
  Wire.Float8,
  Wire.Numeric,
  Wire.Date,
  Wire.Timestamp,
  Wire.Timestamptz,
  Wire.Uuid,
];
const MICROS_PER_UNIT: Partial<Record<EpochUnit, number>> = { s: 1_000_000, ms: 1000, us: 1 };

/** A call that writes fewer rows costs more than it saves, so the next comes ever later, up to a limit. */
const WORTHWHILE_ROWS = 2;
const LONGEST_PAUSE_RECORDS = 1024;

export interface NativePlan {
  addon: Addon;
  /** The findings' width, the count of columns, each `Column` of native/formats.h, then the unknown members. */
  layout: Int32Array;
  pauseRecords: number;
  pauseLeft: number;
}

export class NativeRows {
  private readonly plans = new WeakMap<RowPlan, NativePlan | undefined>();
  private readonly ends = new Int32Array(PAGE_RECORDS);

  constructor(
    private readonly settings: RowSettings,
    private readonly view: RecordView,
    private readonly unplaced: UnplacedFields,
    private readonly fallback: TextFallback,
  ) {}

  /** Undefined if the addon can write none of the plan's rows. */
  planFor(plan: RowPlan): NativePlan | undefined {
    if (!this.plans.has(plan)) {
      const addon = this.onlyAppends(plan) && plan.form.columns.every(isUsual) ? chosenAddon() : undefined;
      this.plans.set(plan, addon && { addon, layout: layoutOf(plan), pauseRecords: 0, pauseLeft: 0 });
    }
    return this.plans.get(plan);
  }

  /** Adds the rows of scanned records from `first` on, and returns the first record that is left. */
  write(
    native: NativePlan,
    plan: RowPlan,
    page: RecordPage,
    first: number,
    end: number,
    batch: RowBatch,
  ): number {
    if (native.pauseLeft-- > 0) return first;
    const { out } = batch;
    const { form, scans } = plan;
    const textRows = form.format === "text" ? Infinity : this.fallback.textRowsLeft(form.layout.table);
    const most = Math.min(end - first, textRows || Infinity);
    const count = native.addon[textRows > 0 ? "writeTextRows" : "writeBinaryRows"](
      native.layout,
      page.arena.bytes,
      scans.value.findings.subarray(scans.value.baseOf(first)),
      out.bytes,
      out.length,
      this.ends.subarray(0, most),
    );
    const wasWorthwhile = count >= Math.min(most, WORTHWHILE_ROWS);
    native.pauseRecords = wasWorthwhile ? 0 : Math.min(LONGEST_PAUSE_RECORDS, 2 * native.pauseRecords + 1);
    native.pauseLeft = native.pauseRecords;
    if (count === 0) return first;
    out.length = this.ends[count - 1]!;
    this.keep(plan, page, first, count, batch, textRows > 0);
    return first + count;
  }

  private keep(
    plan: RowPlan,
    page: RecordPage,
    first: number,
    count: number,
    batch: RowBatch,
    isText: boolean,
  ): void {
    const { layout, format } = plan.form;
    const { counters } = batch.rows;
    counters.messages += count;
    counters.bytes += valueBytes(page, first, first + count);
    if (format === "binary") this.fallback.advance(layout.table, count);
    for (let record = first; plan.unplaced.length > 0 && record < first + count; record++) {
      this.view.turnTo(plan, page, record);
      this.unplaced.account(plan, batch);
    }
    batch.addRows(layout, isText ? "text" : format, this.ends.subarray(0, count), page.offsets, first);
  }

  /** Whether RecordEncoder, given an object, would do nothing but write its row and count the fields left over. */
  private onlyAppends(plan: RowPlan): boolean {
    const { merge, mapping } = this.settings;
    const isEvent = !!eventSettingsOf(mapping) || plan.operationFinding !== undefined;
    const needsKey =
      !!merge ||
      plan.lacksKey ||
      plan.isKeyedByRecord ||
      plan.watched.some(({ scan }) => scan !== plan.scans.value);
    const mindsLeftOvers =
      plan.unplaced.length > 0 && (mapping.autoEvolve || mapping.unknownFields === "reject");
    const mayRefuse =
      !!plan.faults.key || !!plan.faults.value || plan.sourceNames.length > 0 || mindsLeftOvers;
    const hasColumns = plan.table.exists && plan.form.columns.length > 0;
    return (
      hasColumns && !isEvent && !needsKey && !mayRefuse && !plan.isExtracted && plan.rowFinding === WHOLE
    );
  }
}

function valueBytes({ values }: RecordPage, first: number, end: number): number {
  let bytes = 0;
  for (let span = 2 * first; span < 2 * end; span += 2) bytes += values[span + 1]! - values[span]!;
  return bytes;
}

function isUsual({ usual }: PlannedColumn): boolean {
  return usual?.column.arrayDelimiter === null && takesUsualValues(usual.column);
}

function layoutOf({ form, scans, watched }: RowPlan): Int32Array {
  const columns = form.columns.flatMap(({ usual, whenAbsent }) => {
    const { finding, column, fallback } = usual!;
    return [
      finding,
      Math.max(0, TYPES.indexOf(column.family === "text" ? Wire.Text : column.wire)),
      (column.epochUnit && MICROS_PER_UNIT[column.epochUnit]) ?? 0,
      fallback ? Kind.False : whenAbsent === "null" ? Kind.Missing : Kind.Null,
    ];
  });
  const unknownMembers = watched.map(({ otherFinding }) => otherFinding);
  return Int32Array.from([scans.value.width, form.columns.length, ...columns, ...unknownMembers]);
}
