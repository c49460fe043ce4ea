/** What some records have become: runs of COPY rows, each for one table and list of columns, and all else. */
import type { ByteWriter } from "../core/byte-writer.js";
import type { Complaint } from "../postgres/dead-letters.js";
import type { TableChange } from "../postgres/evolve.js";
import type { CopyFormat, RowLayout } from "../postgres/loader.js";
import type { Notice } from "./notices.js";

export interface RecordPlace {
  segment: number;
  offset: number;
}

export type Rejection = RecordPlace & Complaint;

/** Rows that can go into one COPY. `end` is that of their bytes, which start where those of the run before end. */
export interface RowRun {
  layout: RowLayout;
  format: CopyFormat;
  rowCount: number;
  end: number;
  /** Whether any of them lacks a value that the stored row may have. */
  hasMarks: boolean;
}

/** What must happen, outside any COPY, before a record is done with. */
export type Need = TableChange | "truncate";

/** What came of that: the record is bad, or needs nothing more. */
export type Verdict = RecordPlace & { complaint: Complaint | undefined };

export interface RowCounters {
  messages: number;
  bytes: number;
  tombstones: number;
  deletes: number;
  unmatched: number;
  unknownFields: number;
  skippedEvents: number;
}

/** Plain data, which crosses threads. */
export interface EncodedRows {
  runs: RowRun[];
  rowCount: number;
  /** For each row: where it ends, and where its record lies. */
  index: { ends: number[]; segments: number[]; offsets: number[] } | undefined;
  rejections: Rejection[];
  counters: RowCounters;
  notices: Map<Notice["key"], Notice>;
  /** The topics that had change events without a record key. */
  keylessTopics: string[];
  /** Set if the rows end before a record that has a need. */
  awaited: (RecordPlace & { need: Need }) | undefined;
}

const MOST_NOTICES = 100;

export class RowBatch {
  readonly rows: EncodedRows;
  /** Of the records being added. */
  segment = 0;
  private open: RowRun | undefined;

  constructor(
    readonly out: ByteWriter,
    isIndexed: boolean,
    readonly verdict?: Verdict,
  ) {
    this.rows = {
      runs: [],
      rowCount: 0,
      index: isIndexed ? { ends: [], segments: [], offsets: [] } : undefined,
      rejections: [],
      counters: {
        messages: 0,
        bytes: 0,
        tombstones: 0,
        deletes: 0,
        unmatched: 0,
        unknownFields: 0,
        skippedEvents: 0,
      },
      notices: new Map(),
      keylessTopics: [],
      awaited: undefined,
    };
  }

  /** Takes the bytes up to `end` as one row. */
  addRow({ layout, format, end, hasMarks }: Omit<RowRun, "rowCount">, offset: number): void {
    this.extendRun(layout, format, 1, end).hasMarks ||= hasMarks;
    if (this.rows.index) this.indexRow(end, offset);
  }

  /** Takes one row or more, without marks, for the records from `offsets[first]` on. */
  addRows(
    layout: RowLayout,
    format: CopyFormat,
    ends: Int32Array,
    offsets: Float64Array,
    first: number,
  ): void {
    this.extendRun(layout, format, ends.length, ends.at(-1)!);
    if (this.rows.index) ends.forEach((end, row) => this.indexRow(end, offsets[first + row]!));
  }

  reject(offset: number, column: string | null, cause: string): void {
    this.rows.rejections.push({ segment: this.segment, offset, column, cause });
  }

  keyless(topic: string): void {
    if (!this.rows.keylessTopics.includes(topic)) this.rows.keylessTopics.push(topic);
  }

  notice(notice: Notice): void {
    if (this.rows.notices.size < MOST_NOTICES && !this.rows.notices.has(notice.key))
      this.rows.notices.set(notice.key, notice);
  }

  private extendRun(layout: RowLayout, format: CopyFormat, rowCount: number, end: number): RowRun {
    let run = this.open;
    if (run?.format !== format || (run.layout !== layout && run.layout.id !== layout.id))
      this.rows.runs.push((run = this.open = { layout, format, rowCount: 0, end, hasMarks: false }));
    run.rowCount += rowCount;
    run.end = end;
    this.rows.rowCount += rowCount;
    return run;
  }

  private indexRow(end: number, offset: number): void {
    const { ends, segments, offsets } = this.rows.index!;
    ends.push(end);
    segments.push(this.segment);
    offsets.push(offset);
  }
}
