/** One scanned record, as its plan sees it. One object turns from record to record, so that none needs its own. */
import { Kind } from "../json/findings.js";
import type { RecordPage } from "../kafka/consumer/record-page.js";
import { ABSENT } from "../kafka/protocol/fields.js";
import { BadMessage } from "./bad-message.js";
import type { ColumnPlan } from "./column-plan.js";
import type { Documents, JsonSpan } from "./documents.js";
import { WHOLE } from "./path-scan.js";
import type { Place, RowPlan } from "./plan.js";

export class RecordView {
  plan!: RowPlan;
  page!: RecordPage;
  record = 0;
  bytes!: Buffer;
  /** The findings in values, and where this record's start. */
  findings!: Int32Array;
  base = 0;

  constructor(
    private readonly values: Documents,
    private readonly keys: Documents | undefined,
  ) {}

  turnTo(plan: RowPlan, page: RecordPage, record: number): void {
    const { value } = plan.scans;
    this.record = record;
    this.base = value.baseOf(record);
    // Storing a reference costs far more than comparing it.
    if (this.plan !== plan) this.plan = plan;
    if (this.page !== page) this.page = page;
    if (this.bytes !== page.arena.bytes) this.bytes = page.arena.bytes;
    if (this.findings !== value.findings) this.findings = value.findings;
  }

  get offset(): number {
    return this.page.offsets[this.record]!;
  }

  /** An envelope around null is no key either. */
  get hasKey(): boolean {
    if (this.page.keys[2 * this.record] === ABSENT) return false;
    const { key } = this.plan.scans;
    return (
      !this.keys?.shapes[this.record]?.isPayload ||
      key.findings[key.baseOf(this.record) + WHOLE] !== Kind.Null
    );
  }

  /** Whether `$key` alone means the JSON that the key stands for. Many workers name JsonConverter for plain text. */
  get isKeyDecoded(): boolean {
    const kind = this.keys?.format.kind;
    const { key } = this.plan.scans;
    // By name and with no converter, a key in quotes is a JSON string, as the same field of the value would be.
    const found = kind === "either" ? key.findings[key.baseOf(this.record) + WHOLE] : undefined;
    if (found === Kind.PlainString || found === Kind.EscapedString) return true;
    return kind === "registry" || kind === "primitive" || this.keys?.shapes[this.record]?.isPayload === true;
  }

  valueKind(finding: number): Kind {
    return this.findings[this.base + finding] as Kind;
  }

  /** It holds until the next call. */
  valueJson(finding: number): JsonSpan {
    return this.values.jsonAt(this.page, this.plan.scans.value, this.base + finding);
  }

  /** What is not JSON counts as a string. */
  kindAt({ scan, finding, field }: Place): Kind {
    if (scan) return scan.findings[scan.baseOf(this.record) + finding] as Kind;
    return field.path.source === "key" && !this.hasKey ? Kind.Missing : Kind.PlainString;
  }

  /** Where the field lies in the arena, which gives a message's fields their order. */
  startOf({ scan, finding }: Place): number {
    const start = scan ? scan.findings[scan.baseOf(this.record) + finding + 1]! : 0;
    return start < 0 ? ~start : start;
  }

  jsonAt({ scan, finding }: Place): string {
    if (!scan) return '""';
    const { bytes, start, end } = this.values.jsonAt(this.page, scan, scan.baseOf(this.record) + finding);
    return bytes.toString("utf8", start, end);
  }

  firstPresent<P extends Place>(places: P[]): P | undefined {
    for (const place of places) if (this.kindAt(place) !== Kind.Missing) return place;
    return undefined;
  }

  /** Throws if the record has a key that is not the JSON that its converter promises. */
  checkKey(reader: ColumnPlan | null): void {
    const { keys, page, record } = this;
    if (
      !keys ||
      page.keys[2 * record] === ABSENT ||
      (keys.shapes[record] && this.plan.scans.key.isValid(record))
    )
      return;
    const problem = keys.explain(page, record);
    if (reader) throw BadMessage.in(reader, `reads the key, which ${problem}`);
    const remedy = keys.format.isJson ? "" : " If keys are plain text, name their column in db.key.columns.";
    throw new BadMessage(null, `the key ${problem}${remedy}`);
  }

  /** Whether a change event's `before` has other values than its `after` in key columns that the record's key lacks. */
  changesKey(): boolean {
    return this.plan.form.columns.some(({ sources, deleteSources }) => {
      const before = this.firstPresent(deleteSources);
      if (before?.field.path.source !== "value" || this.kindAt(before) === Kind.Null) return false;
      const after = this.firstPresent(sources);
      return !after || this.jsonAt(before) !== this.jsonAt(after);
    });
  }

  /** Whether a record without a value has something for each key column. */
  namesRow(): boolean {
    const { form, keys } = this.plan;
    return form.columns.every(
      ({ own, deleteSources }) => !keys.includes(own.name) || this.firstPresent(deleteSources),
    );
  }
}
