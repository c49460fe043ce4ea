/** What a parse worker does with a slot. The results depend on the job alone, and on the schemas that it names. */
import { LRUCache } from "lru-cache";
import { ByteWriter } from "../core/byte-writer.js";
import { Turns } from "../core/waiting.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import { MAX_BATCH_BYTES, RecordReader } from "../kafka/consumer/record-reader.js";
import type { Table } from "../postgres/catalog.js";
import { PageEncoder } from "../rows/page-encoder.js";
import type { RowSettings } from "../rows/plan.js";
import { type EncodedRows, type RecordPlace, RowBatch, type Verdict } from "../rows/row-batch.js";
import { type Cursor, type Segment, startOf } from "./segments.js";

export interface SlotJob {
  batches: SharedArrayBuffer;
  segments: Segment[];
  from: Cursor;
}

export interface EncodeJob extends SlotJob {
  settings: RowSettings;
  /** Lets a worker keep what it has compiled from the settings. */
  settingsId: string;
  /** By topic. */
  tables: Map<string, Table>;
  /** On the first record, if an earlier job ended before it. */
  verdict: Verdict | undefined;
  output: SharedArrayBuffer;
  /** The job ends at the first batch boundary after this many bytes of rows. */
  targetBytes: number;
  /** It ends at this many rows too, even within a batch. */
  mostRows: number;
  stopAtBadMessage: boolean;
  /** Asks for the index, which it takes to single out rows. */
  indexed: boolean;
}

export interface ExtractJob extends SlotJob {
  /** In order. */
  places: RecordPlace[];
}

/** The rows of a slot, or of as much of it as fits. */
export interface Part extends EncodedRows {
  /** The job's own memory, unless the rows outgrew it. */
  output: SharedArrayBuffer;
  rowBytes: number;
  /** Where the next part starts. After the last, its segment is past the slot's. */
  next: Cursor;
}

/** Whatever the batches expand to, a part stays within about these bounds. */
const PART_MESSAGE_BYTES = 16 << 20;
const PART_REJECTIONS = 4096;
const WITHIN_BATCH_ROW_BYTES = 32 << 20;

const OVERSIZED_BATCH =
  `the record batch decompresses to more than ${MAX_BATCH_BYTES >> 20} MiB, so none of its messages can be read. ` +
  "Lower the producer's batch.size.";

/** An encoder serves one run of one task. The worker is not told when that ends. */
const encoders = new LRUCache<string, { encoder: PageEncoder; jobs: Turns }>({
  max: 256,
  ttl: 60_000,
  ttlAutopurge: true,
});
/** There is more than one reader only while some job waits for a schema. */
let spareReader: RecordReader | undefined;

export function encodeSlot(job: EncodeJob): Promise<Part> {
  const { settingsId, settings } = job;
  const own = encoders.get(settingsId) ?? { encoder: new PageEncoder(settings), jobs: new Turns() };
  encoders.set(settingsId, own);
  // A run's jobs share its encoder, so none may start while another waits. Other tasks' jobs may.
  return own.jobs.take(() => withReader((reader) => encodePart(reader, own.encoder, job)));
}

/** The records at some places, as they were received. A place with no record, as after compaction, is left out. */
export function extractRecords(job: ExtractJob): Promise<KafkaRecord[]> {
  return withReader((reader) => findRecords(reader, job));
}

async function withReader<T>(work: (reader: RecordReader) => T | Promise<T>): Promise<T> {
  const reader = spareReader ?? new RecordReader();
  spareReader = undefined;
  try {
    return await work(reader);
  } finally {
    spareReader = reader;
  }
}

/** Reads page after page, and yields the segment of each. */
function* pages(reader: RecordReader, { batches, segments, from }: SlotJob): Generator<number> {
  const bytes = Buffer.from(batches);
  for (let segment = from.segment; segment < segments.length; segment++) {
    const source = segments[segment]!;
    reader.open(source, bytes, segment === from.segment ? from : startOf(segments, segment), source.end);
    while (!reader.finished) {
      reader.nextPage();
      yield segment;
    }
  }
}

async function encodePart(reader: RecordReader, encoder: PageEncoder, job: EncodeJob): Promise<Part> {
  const batch = new RowBatch(new ByteWriter(job.output), job.indexed, job.verdict);
  const { out, rows } = batch;
  let next = startOf(job.segments, job.segments.length);
  for (const segment of pages(reader, job)) {
    const { page, oversized } = reader;
    batch.segment = segment;
    if (oversized) {
      batch.reject(oversized.offset, null, OVERSIZED_BATCH);
      rows.counters.messages++;
    } else {
      reader.cutPage(Math.min(page.count, job.mostRows - rows.rowCount));
      reader.cutPage(await encoder.locate(page));
      reader.cutPage(encoder.encode(page, job.tables.get(page.source.topic)!, batch, job.stopAtBadMessage));
    }
    const isFull =
      rows.awaited !== undefined ||
      rows.rowCount >= job.mostRows ||
      rows.rejections.length >= (job.stopAtBadMessage ? 1 : PART_REJECTIONS) ||
      (reader.betweenBatches
        ? out.length >= job.targetBytes || rows.counters.bytes >= PART_MESSAGE_BYTES
        : out.length >= Math.max(job.targetBytes, WITHIN_BATCH_ROW_BYTES));
    if (isFull) {
      next = reader.finished ? startOf(job.segments, segment + 1) : { segment, ...reader.cursor };
      break;
    }
  }
  return { ...rows, output: out.bytes.buffer as SharedArrayBuffer, rowBytes: out.length, next };
}

function findRecords(reader: RecordReader, job: ExtractJob): KafkaRecord[] {
  const records: KafkaRecord[] = [];
  let next = 0;
  const isWanted = (segment: number, offset: number): boolean => {
    for (let place; (place = job.places[next]); next++) {
      const order = place.segment - segment || place.offset - offset;
      if (order > 0) break;
      if (order === 0) return true;
    }
    return false;
  };
  for (const segment of pages(reader, job)) {
    const { page, oversized } = reader;
    if (oversized && isWanted(segment, oversized.offset)) records.push(oversized);
    for (let record = 0; record < page.count; record++) {
      if (isWanted(segment, page.offsets[record]!)) records.push(page.record(record));
    }
    if (next === job.places.length || records.length === job.places.length) break;
  }
  return records;
}
