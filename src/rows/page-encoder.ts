/** Makes a page's records into rows: finds the plan for each stretch of like records, and scans it in one call. */
import type { RecordPage } from "../kafka/consumer/record-page.js";
import { ABSENT } from "../kafka/protocol/fields.js";
import type { RecordPart } from "../mapping/fields.js";
import type { Table } from "../postgres/catalog.js";
import { BadMessage } from "./bad-message.js";
import { Documents } from "./documents.js";
import type { RowPlan, RowSettings } from "./plan.js";
import { type CachedPlan, keysOf, outgrows, PlanCache } from "./plan-cache.js";
import { RecordEncoder } from "./record-encoder.js";
import type { Need, RowBatch } from "./row-batch.js";
import { PLAIN_JSON, type Shape } from "./shape.js";

/** A few bytes of Avro can stand for much text, so a page ends after this much of it, or of rows. */
const PAGE_TEXT_BYTES = 4 << 20;
/** Room for the findings of one scan, which all plans share. */
const SCAN_FINDINGS = 1 << 16;
/** A scan's later records are scanned again if one changes the plan. So after that, scans start short. */
const SHORTEST_SCAN_RECORDS = 16;

export class PageEncoder {
  private readonly values: Documents;
  private readonly keys: Documents | undefined;
  private readonly plans: PlanCache;
  private readonly records: RecordEncoder;
  private readonly findings = { value: new Int32Array(SCAN_FINDINGS), key: new Int32Array(SCAN_FINDINGS) };
  private scanRecords = SHORTEST_SCAN_RECORDS;

  constructor(settings: RowSettings) {
    this.values = new Documents("value", settings.valueFormat, {
      takesBareNull: !!settings.merge,
      scansAvro: true,
    });
    this.keys = settings.keyFormat && new Documents("key", settings.keyFormat);
    this.plans = new PlanCache(settings);
    this.records = new RecordEncoder(settings, this.values, this.keys);
  }

  /**
   * Comes before `encode`, and returns how many records are ready, which is at least one if there are any.
   * Throws Failure if the registry cannot be asked.
   */
  async locate(page: RecordPage): Promise<number> {
    const { values, keys } = this;
    const fullLength = page.arena.length + PAGE_TEXT_BYTES;
    let record = 0;
    for (; record < page.count && page.arena.length < fullLength; record++) {
      while (!values.locate(page, record)) await values.loadSchema();
      while (keys && !keys.locate(page, record)) await keys.loadSchema();
    }
    return record;
  }

  /** Returns how many records it is done with. It stops before one that has a need, or once the rows are large. */
  encode(page: RecordPage, table: Table, batch: RowBatch, stopAtBad: boolean): number {
    const { out, rows } = batch;
    const fullLength = out.length + PAGE_TEXT_BYTES;
    let record = 0;
    while (
      record < page.count &&
      out.length < fullLength &&
      !rows.awaited &&
      !(stopAtBad && rows.rejections.length > 0)
    )
      record = this.encodeStretch(page, record, table, batch, stopAtBad);
    return record;
  }

  /** Encodes records of one shape, from `first` on, and returns the first that is left. */
  private encodeStretch(
    page: RecordPage,
    first: number,
    table: Table,
    batch: RowBatch,
    stopAtBad: boolean,
  ): number {
    const { cached, end } = this.scanStretch(page, first, table);
    const { plan } = cached;
    const { counters } = batch.rows;
    for (const notice of plan.notices) batch.notice(notice);
    const { native } = this.records;
    const nativePlan = native.planFor(plan);
    let isPlanOutdated = false;
    let record = first;
    for (; record < end && !isPlanOutdated; record++) {
      if (nativePlan) record = native.write(nativePlan, plan, page, record, end, batch);
      if (record === end) break;
      isPlanOutdated = this.wasMislocated(page, record, plan);
      if (isPlanOutdated) break;
      const rowStart = batch.out.length;
      try {
        let own = plan;
        if (outgrows(plan, record, page.keys[2 * record] !== ABSENT))
          [own, isPlanOutdated] = this.refit(page, record, cached, batch);
        const need = this.records.encode(own, page, record, batch);
        if (need) {
          batch.out.length = rowStart;
          if (!this.isSettled(batch, page.offsets[record]!, need)) return record;
        }
      } catch (error) {
        if (!(error instanceof BadMessage)) throw error;
        batch.out.length = rowStart;
        batch.reject(page.offsets[record]!, error.column, error.message);
        if (stopAtBad) return record;
      }
      counters.messages++;
      counters.bytes += page.values[2 * record + 1]! - page.values[2 * record]!;
    }
    this.scanRecords = isPlanOutdated ? SHORTEST_SCAN_RECORDS : Math.min(SCAN_FINDINGS, 2 * this.scanRecords);
    return record;
  }

  /** A need is met between jobs, and the next job is told how that went. */
  private isSettled({ verdict, segment, rows }: RowBatch, offset: number, need: Need): boolean {
    if (verdict?.segment !== segment || verdict.offset !== offset) {
      rows.awaited = { segment, offset, need };
      return false;
    }
    if (verdict.complaint) throw new BadMessage(verdict.complaint.column, verdict.complaint.cause);
    return true;
  }

  /** A record without JSON, such as a tombstone, fits in with any shape. */
  private scanStretch(page: RecordPage, first: number, table: Table): { cached: CachedPlan; end: number } {
    const { values, keys } = this;
    let value: Shape | undefined;
    let key: Shape | undefined;
    let end = first;
    for (const last = Math.min(page.count, first + this.scanRecords); end < last; end++) {
      const nextValue = values.shapes[end];
      const nextKey = keys?.shapes[end];
      if ((nextValue && value && nextValue !== value) || (nextKey && key && nextKey !== key)) break;
      value ??= nextValue;
      key ??= nextKey;
    }
    const cached = this.plans.get(page.source.topic, table, {
      value: value ?? PLAIN_JSON,
      key: key ?? PLAIN_JSON,
    });
    const { scans } = cached.plan;
    const fitting = Math.floor(SCAN_FINDINGS / Math.max(scans.value.width, scans.key.width));
    end = Math.min(end, first + Math.max(1, fitting));
    end = this.scan(cached.plan, cached.shapes, page, first, end, fitting > 0 ? this.findings : undefined);
    return { cached, end };
  }

  private scan(
    plan: RowPlan,
    shapes: CachedPlan["shapes"],
    page: RecordPage,
    first: number,
    end: number,
    room?: Record<RecordPart, Int32Array>,
  ): number {
    const { value, key } = plan.scans;
    end = this.values.scan(value, shapes.value, page, first, end, room?.value ?? new Int32Array(value.width));
    this.keys?.scan(key, shapes.key, page, first, end, room?.key ?? new Int32Array(key.width));
    return end;
  }

  private wasMislocated(page: RecordPage, record: number, { scans }: RowPlan): boolean {
    const { values, keys } = this;
    if (!scans.value.isValid(record) && values.relocate(page, record)) return true;
    return keys !== undefined && !scans.key.isValid(record) && keys.relocate(page, record);
  }

  /** Returns a plan for a record with new keys, and whether the cached plan has been replaced by one that has them. */
  private refit(page: RecordPage, record: number, cached: CachedPlan, batch: RowBatch): [RowPlan, boolean] {
    for (let { plan } = cached; ;) {
      const met = keysOf(plan, record, (scan, at) => this.values.jsonAt(page, scan, at));
      plan = this.plans.alone(cached, met);
      this.scan(plan, cached.shapes, page, record, record + 1);
      // A new key may lead to another object whose members matter.
      if (outgrows(plan, record, false)) continue;
      for (const notice of plan.notices) batch.notice(notice);
      return [plan, this.plans.widen(cached, met)];
    }
  }
}
