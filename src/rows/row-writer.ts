/** Writes one record's row: finds each column's value, and has a format write it. */
import { eventSettingsOf } from "../config/mapping.js";
import { ByteWriter } from "../core/byte-writer.js";
import { Kind } from "../json/findings.js";
import { parseJson } from "../json/values.js";
import type { CopyFormat } from "../postgres/loader.js";
import { Mark } from "../postgres/merge/marks.js";
import { writeAvroNumber } from "./avro-numbers.js";
import { BadMessage } from "./bad-message.js";
import { BinaryFormat, NeedsText } from "./binary-format.js";
import { type ColumnPlan, planBuiltIn } from "./column-plan.js";
import { MAX_MESSAGE_BYTES } from "./documents.js";
import type { RowFormat } from "./format.js";
import { notices } from "./notices.js";
import { WHOLE } from "./path-scan.js";
import { Placeholder } from "./placeholder.js";
import type { PlannedColumn, RowForm, RowPlan, RowSettings, Source } from "./plan.js";
import type { RecordView } from "./record-view.js";
import type { RowBatch, RowRun } from "./row-batch.js";
import { Strings } from "./strings.js";
import { TextFallback } from "./text-fallback.js";
import { TextFormat } from "./text-format.js";

const { Missing, Null, PlainString } = Kind;
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
const [TRUE, FALSE, NOTHING] = [Buffer.from("t"), Buffer.from("f"), Buffer.alloc(0)];
const BACKSLASH = 0x5c;
const COMPACT_DATE_BYTES = "20240131".length;
const [TOMBSTONE_FLAG, MARKS] = [planBuiltIn("bool"), planBuiltIn("text")];

function unwritten(): Omit<RowRun, "rowCount"> {
  const layout = { id: "", table: "", columns: [], keys: [], marksAbsent: false };
  return { layout, format: "text", end: 0, hasMarks: false };
}

export class RowWriter {
  private readonly strings: Strings;
  private readonly formats: Record<CopyFormat, RowFormat>;
  private format: RowFormat;
  readonly fallback = new TextFallback();
  private readonly placeholder: Placeholder | undefined;
  private readonly deletes: boolean;
  private readonly number = new ByteWriter(new ArrayBuffer(32));
  private topic = { name: "", bytes: NOTHING };
  /** One for each column of the row being written, if any is marked. */
  private marks: Buffer | undefined;
  /** The record's rows that are written, but not yet kept. An update that moves its row has two. */
  private readonly written = [unwritten(), unwritten()];
  private writtenCount = 0;

  constructor(
    { nulHandling, mapping, merge }: RowSettings,
    private readonly view: RecordView,
  ) {
    this.strings = new Strings(nulHandling);
    this.formats = { text: new TextFormat(this.strings), binary: new BinaryFormat(this.strings) };
    this.format = this.formats.text;
    const events = eventSettingsOf(mapping);
    this.placeholder = events && new Placeholder(events.placeholder);
    this.deletes = merge?.deletes ?? false;
  }

  /** Call it first for each record. */
  forget(): void {
    this.writtenCount = 0;
  }

  /** Returns whether any path into the message led anywhere. */
  write(plan: RowPlan, batch: RowBatch, isDelete: boolean): boolean {
    const { out } = batch;
    const form = plan.omittable.length === 0 ? plan.form : this.formFor(plan);
    const format =
      form.format === "binary" && this.fallback.allowsBinary(form.layout.table) ? "binary" : "text";
    const rowStart = out.length;
    this.format = format === "text" ? this.formats.text : this.formats.binary;
    let isMatched: boolean;
    try {
      isMatched = this.row(out, plan, form, isDelete);
    } catch (error) {
      if (!(error instanceof NeedsText)) throw error;
      out.length = rowStart;
      this.fallback.begin(form.layout.table);
      return this.write(plan, batch, isDelete);
    }
    if (this.marks && !form.layout.marksAbsent) batch.notice(notices.placeholderAppended(plan.table));
    const row = this.written[this.writtenCount++]!;
    row.layout = form.layout;
    row.format = format;
    row.end = out.length;
    row.hasMarks = this.marks !== undefined;
    return isMatched;
  }

  /** Adds the record's rows to the batch, once nothing more can make it a bad message. */
  keep(batch: RowBatch): void {
    for (let i = 0; i < this.writtenCount; i++) batch.addRow(this.written[i]!, this.view.offset);
  }

  private formFor(plan: RowPlan): RowForm {
    const omitted = plan.omittable.filter(({ sources }) => !this.view.firstPresent(sources));
    return omitted.length === 0 ? plan.form : plan.formWithout(omitted);
  }

  private row(out: ByteWriter, plan: RowPlan, { columns, layout }: RowForm, isDelete: boolean): boolean {
    const { format, view, placeholder } = this;
    const { findings, base, bytes } = view;
    let isMatched = false;
    this.marks = undefined;
    format.beginRow(out, columns.length + (this.deletes ? 1 : 0) + (layout.marksAbsent ? 1 : 0));
    for (let i = 0; i < columns.length; i++) {
      const { usual } = columns[i]!;
      const at = usual === undefined || isDelete ? -1 : base + usual.finding;
      const kind = at < 0 ? Missing : (findings[at] as Kind);
      if (kind > Null && placeholder === undefined) {
        isMatched = true;
        const start = findings[at + 1]!;
        if (start >= 0) format.json(out, usual!.column, kind, bytes, start, findings[at + 2]!);
        else this.value(out, usual!, kind);
      } else if (this.cell(out, plan, columns, i, isDelete)) isMatched = true;
    }
    if (this.deletes)
      format.json(out, TOMBSTONE_FLAG, isDelete ? Kind.True : Kind.False, isDelete ? TRUE : FALSE, 0, 1);
    if (layout.marksAbsent && this.marks) format.string(out, MARKS, this.marks);
    else if (layout.marksAbsent) this.null(out, MARKS);
    format.endRow(out, columns.length === 0);
    return isMatched;
  }

  /** Writes any column's value, and returns whether it came from the message. */
  private cell(
    out: ByteWriter,
    plan: RowPlan,
    columns: PlannedColumn[],
    i: number,
    isDelete: boolean,
  ): boolean {
    const { format, view } = this;
    const { usual, sources, deleteSources } = columns[i]!;
    const offered = isDelete ? deleteSources : sources;
    const source = usual && !isDelete ? usual : view.firstPresent(offered);
    if (source && source.scan !== plan.scans.value) {
      this.recordField(out, source);
      return plan.isKeyedByRecord;
    }
    const kind = source ? view.valueKind(source.finding) : Missing;
    if (kind <= Null && source?.fallback && !isDelete) {
      const { kind, json } = source.fallback;
      format.json(out, source.column, kind, json, 0, json.length);
    } else if (source && kind !== Missing && kind < PlainString) {
      this.value(out, source, kind);
    } else if (source && kind !== Missing) {
      const { bytes, start, end } = view.valueJson(source.finding);
      if (this.placeholder?.matches(kind, bytes, start, end)) this.mark(out, columns, i, Mark.Unchanged);
      else format.json(out, source.column, kind, bytes, start, end);
    } else {
      this.absent(out, columns, i, offered, isDelete);
      return false;
    }
    return true;
  }

  /** Writes a field of the value that is present, and is no placeholder. */
  private value(out: ByteWriter, { column, finding }: Source, kind: Kind): void {
    const { format, view } = this;
    if (kind === Null) return this.null(out, column);
    const at = view.base + finding;
    const avroAt = ~view.findings[at + 1]!;
    if (
      avroAt >= 0 &&
      format === this.formats.binary &&
      writeAvroNumber(out, column, view.findings[at + 2]!, view.page.arena, avroAt)
    )
      return;
    const { bytes, start, end } = view.valueJson(finding);
    format.json(out, column, kind, bytes, start, end);
  }

  private absent(
    out: ByteWriter,
    columns: PlannedColumn[],
    i: number,
    sources: Source[],
    isDelete: boolean,
  ): void {
    const { own, whenAbsent } = columns[i]!;
    for (const { field } of sources) if (field.path.source === "key") this.view.checkKey(own);
    if (isDelete || whenAbsent === "null") return this.null(out, own);
    if (typeof whenAbsent === "string") return this.mark(out, columns, i, Mark.Absent);
    const { constant } = whenAbsent;
    if (own.family === "json" && own.arrayDelimiter === null)
      this.format.json(out, own, Kind.Object, constant, 0, constant.length);
    else this.format.string(out, own, constant);
  }

  private mark(out: ByteWriter, columns: PlannedColumn[], i: number, mark: Mark): void {
    (this.marks ??= Buffer.alloc(columns.length, Mark.Present))[i] = mark.charCodeAt(0);
    this.null(out, columns[i]!.own);
  }

  private recordField(out: ByteWriter, source: Source): void {
    const { page, record } = this.view;
    const { column } = source;
    switch (column.path.source) {
      case "topic":
        if (this.topic.name !== page.source.topic)
          this.topic = { name: page.source.topic, bytes: Buffer.from(page.source.topic) };
        return this.rawBytes(out, column, this.topic.bytes);
      case "partition":
        return this.count(out, column, page.source.partition);
      case "offset":
        return this.count(out, column, page.offsets[record]!);
      case "timestamp":
        return this.count(out, column, page.timestampsMs[record]!);
      case "literal":
        return column.path.value === null
          ? this.null(out, column)
          : this.jsonString(out, column, source.text);
      case "header":
        if (!page.findHeader(record, source.text)) return this.null(out, column);
        return this.rawBytes(
          out,
          column,
          page.arena.bytes.subarray(page.header.fieldStart, page.header.fieldEnd),
        );
      default:
        return this.key(out, source);
    }
  }

  private key(out: ByteWriter, { column, scan, finding, field }: Source): void {
    const { view } = this;
    const { page, record, bytes } = view;
    const start = page.keys[2 * record]!;
    const end = page.keys[2 * record + 1]!;
    if (end - start > MAX_MESSAGE_BYTES)
      throw BadMessage.in(column, "cannot hold a key of more than 16 MiB.");
    if (!scan && !view.isKeyDecoded) {
      const raw = bytes.subarray(start, end);
      if (!field.changes) return this.rawBytes(out, column, raw);
      return this.jsonString(
        out,
        column,
        Buffer.from(JSON.stringify(this.strings.checked(column, raw).toString())),
      );
    }
    view.checkKey(column);
    const keys = view.plan.scans.key;
    const { findings } = keys;
    const at = keys.baseOf(record) + (scan ? finding : WHOLE);
    this.format.json(out, column, findings[at] as Kind, bytes, findings[at + 1]!, findings[at + 2]!);
  }

  private jsonString(out: ByteWriter, column: ColumnPlan, json: Buffer): void {
    const kind = json.includes(BACKSLASH) ? Kind.EscapedString : Kind.PlainString;
    this.format.json(out, column, kind, json, 0, json.length);
  }

  private null(out: ByteWriter, column: ColumnPlan): void {
    this.format.json(out, column, Kind.Null, NOTHING, 0, 0);
  }

  /** Kafka marks an absent timestamp with a negative one. */
  private count(out: ByteWriter, column: ColumnPlan, value: number): void {
    if (value < 0) return this.null(out, column);
    // Past 2^53 the last digits are lost. A producer that stamps records in nanoseconds gets there.
    if (value > Number.MAX_SAFE_INTEGER)
      throw BadMessage.in(column, `cannot hold ${column.path.text}, which is out of range: about ${value}.`);
    this.number.length = 0;
    this.number.digits(value, 1);
    this.format.json(out, column, Kind.Integer, this.number.bytes, 0, this.number.length);
  }

  /** Bytes that need not be JSON count as a string. A json column keeps them as JSON if they are. */
  private rawBytes(out: ByteWriter, column: ColumnPlan, bytes: Buffer): void {
    const isScalar = column.arrayDelimiter === null;
    if (isScalar && column.base === "bytea") return this.format.bytes(out, bytes);
    const text = this.strings.checked(column, bytes);
    if (isScalar && isNumber(column, text))
      return this.format.json(out, column, Kind.Decimal, text, 0, text.length);
    if (!isScalar || column.family !== "json") return this.format.string(out, column, text);
    const json =
      parseJson(text.toString()) === undefined ? Buffer.from(JSON.stringify(text.toString())) : text;
    this.format.json(out, column, Kind.Object, json, 0, json.length);
  }
}

/** Keys and headers have no way to tell a number from a string, and PostgreSQL would misread an epoch time. */
function isNumber({ family, epochUnit }: ColumnPlan, text: Buffer): boolean {
  if (family !== "time" || (epochUnit === undefined && text.length <= COMPACT_DATE_BYTES)) return false;
  return JSON_NUMBER.test(text.toString("latin1"));
}
