/** Record batch headers: enough to advance a position and to tell committed records from the rest. */
import { Failure } from "../../core/failure.js";
import { nameOf, type TopicPartition } from "../../core/partitions.js";
import { crc32c } from "./crc32c.js";
import { FieldReader } from "./fields.js";
import type { Fetched } from "./requests.js";
import { readInt64 } from "./wire.js";

/** Where each field lies in a batch. */
export const Header = {
  BaseOffset: 0,
  Length: 8,
  LeaderEpoch: 12,
  Magic: 16,
  Crc: 17,
  Attributes: 21,
  LastOffsetDelta: 23,
  BaseTimestamp: 27,
  MaxTimestamp: 35,
  ProducerId: 43,
  ProducerEpoch: 51,
  BaseSequence: 53,
  RecordCount: 57,
  End: 61,
} as const;

export const Attribute = {
  CodecMask: 0x07,
  LogAppendTime: 0x08,
  Transactional: 0x10,
  Control: 0x20,
} as const;

export const LENGTH_COUNTS_FROM = 12;
export const MAGIC = 2;
/** A marker's key is a version, then a type. */
const MARKER_KEY_BYTES = 4;
const MARKER_TYPE_AT = 2;
const ABORT_MARKER = 0;

/** A batch is damaged. It may have been damaged on its way here, so it is worth another fetch. */
export class CorruptBatch extends Failure {
  constructor(message: string) {
    super("fatal", message);
  }

  static at(source: TopicPartition, offset: number, cause: string): CorruptBatch {
    return new CorruptBatch(
      `${nameOf(source)} at offset ${offset}: the record batch is corrupt (${cause}). ` +
        `Repair the broker's log, or move past the batch with "penstock offsets reset".`,
    );
  }
}

export function batchEnd(bytes: Buffer, start: number): number {
  return start + LENGTH_COUNTS_FROM + bytes.readInt32BE(start + Header.Length);
}

/** The offset after the batch's last. Compaction keeps it, even when it removes every record. */
export function offsetAfter(bytes: Buffer, start: number): number {
  return readInt64(bytes, start + Header.BaseOffset) + bytes.readInt32BE(start + Header.LastOffsetDelta) + 1;
}

export function leaderEpochOf(bytes: Buffer, start: number): number {
  return bytes.readInt32BE(start + Header.LeaderEpoch);
}

export function checkCrc(bytes: Buffer, start: number, source: TopicPartition): void {
  const covered = bytes.subarray(start + Header.Attributes, batchEnd(bytes, start));
  if (crc32c(covered) === bytes.readUInt32BE(start + Header.Crc)) return;
  throw CorruptBatch.at(source, readInt64(bytes, start + Header.BaseOffset), "its checksum does not match");
}

export interface CommittedBatches {
  /** The start of each batch that holds committed records at or past the position. */
  starts: number[];
  /** The position after all of the fetch's whole batches, wanted or not. */
  nextOffset: number;
  /** The leader epoch of the last of those, or -1. */
  lastEpoch: number;
}

/** Leaves out transaction markers, aborted and empty batches, and a last batch that is cut short. */
export function committedBatches(fetched: Fetched, position: number): CommittedBatches {
  const bytes = fetched.batches;
  const upcoming = fetched.aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const abortingProducers = new Set<number>();
  const starts: number[] = [];
  let nextOffset = position;
  let lastEpoch = -1;
  let previousAfter = 0;

  for (let start = 0, end; start + Header.Magic < bytes.length; start = end) {
    end = batchEnd(bytes, start);
    checkFraming(bytes, start, end, fetched, nextOffset);
    if (end > bytes.length) break;

    const after = offsetAfter(bytes, start);
    // The checksum leaves out the base offset. One that goes back would pass for a batch already read.
    const baseOffset = readInt64(bytes, start + Header.BaseOffset);
    if (baseOffset < previousAfter || after <= baseOffset || !Number.isSafeInteger(after))
      throw CorruptBatch.at(fetched, nextOffset, "its offsets are out of order");
    previousAfter = after;

    const attributes = bytes.readInt16BE(start + Header.Attributes);
    const isEmpty = bytes.readInt32BE(start + Header.RecordCount) === 0;
    let wanted = after > nextOffset && !isEmpty && !(attributes & Attribute.Control);
    if (attributes & Attribute.Transactional) {
      while ((upcoming.at(-1)?.firstOffset ?? Infinity) < after)
        abortingProducers.add(upcoming.pop()!.producerId);
      const producerId = readInt64(bytes, start + Header.ProducerId);
      if (abortingProducers.has(producerId)) wanted = false;
      if (attributes & Attribute.Control && !isEmpty && isAbortMarker(bytes, start, end, fetched))
        abortingProducers.delete(producerId);
    }
    if (wanted) starts.push(start);
    // Parse workers check the wanted ones. A flipped bit must not make a batch vanish either.
    else checkCrc(bytes, start, fetched);
    nextOffset = Math.max(nextOffset, after);
    lastEpoch = leaderEpochOf(bytes, start);
  }
  return { starts, nextOffset, lastEpoch };
}

/** The key has no fixed place: compaction rewrites a marker with a timestamp delta of several bytes. */
function isAbortMarker(bytes: Buffer, start: number, end: number, source: TopicPartition): boolean {
  const record = new FieldReader(bytes);
  record.at = start + Header.End;
  record.end = end;
  try {
    record.varint(); // Length.
    record.at++; // Attributes.
    record.varint(); // Timestamp delta.
    record.varint(); // Offset delta.
    record.field();
    if (record.fieldEnd - record.fieldStart >= MARKER_KEY_BYTES)
      return bytes.readInt16BE(record.fieldStart + MARKER_TYPE_AT) === ABORT_MARKER;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  throw CorruptBatch.at(source, readInt64(bytes, start + Header.BaseOffset), "its marker is malformed");
}

function checkFraming(
  bytes: Buffer,
  start: number,
  end: number,
  source: TopicPartition,
  offset: number,
): void {
  const magic = bytes[start + Header.Magic]!;
  if (magic < MAGIC) {
    throw new Failure(
      "fatal",
      `${nameOf(source)} at offset ${offset}: the records are in the format of Kafka 0.10 or earlier, ` +
        "which Penstock cannot read. Copy them to a new topic.",
    );
  }
  if (magic > MAGIC || end < start + Header.End)
    throw CorruptBatch.at(source, offset, "its header is malformed");
  // A broker cuts only later batches short: it sends the first whole, or sends nothing.
  if (start === 0 && end > bytes.length) throw CorruptBatch.at(source, offset, "it is cut short");
}
