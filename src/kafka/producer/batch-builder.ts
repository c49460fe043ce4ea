/** Builds record batches straight from bytes, with no object for each record. */
import { crc32c } from "../protocol/crc32c.js";
import type { Compression } from "../../config/producer.js";
import type { ByteWriter } from "../../core/byte-writer.js";
import { Attribute, Header, LENGTH_COUNTS_FROM, MAGIC } from "../protocol/batches.js";
import { CODECS } from "../codecs/codecs.js";
import { type Field, fieldBytes, varintBytes, writeField, writeVarint } from "../protocol/fields.js";

export interface RecordHeader {
  name: Uint8Array;
  value: Uint8Array | null;
}

/** Whom the broker knows a batch's sender as. */
export interface ProducerIdentity {
  producerId: number;
  epoch: number;
}

const NO_HEADERS: readonly RecordHeader[] = [];
const MAX_VARINT_BYTES = 5;

function seal(batch: Buffer): void {
  batch.writeUInt32BE(crc32c(batch.subarray(Header.Attributes)), Header.Crc);
}

export class BatchBuilder {
  count = 0;
  private readonly start: number;

  /** The batch starts at the writer's end. All of its records get the same time. */
  constructor(
    private readonly out: ByteWriter,
    private readonly timestampMs: number,
  ) {
    this.start = out.length;
    out.reserve(Header.End);
    out.length += Header.End;
  }

  get byteLength(): number {
    return this.out.length - this.start;
  }

  /** What `byteLength` would be with this record added. Topics limit the size of a whole batch. */
  byteLengthWith(key: Uint8Array | null, value: Field, headers = NO_HEADERS): number {
    const bodyBytes = this.bodyBytes(key, value, headers);
    return this.byteLength + varintBytes(bodyBytes) + bodyBytes;
  }

  /** A null value is a tombstone. */
  add(key: Uint8Array | null, value: Field, headers = NO_HEADERS): void {
    const { out } = this;
    const bodyBytes = this.bodyBytes(key, value, headers);
    out.reserve(MAX_VARINT_BYTES + bodyBytes);
    writeVarint(out, bodyBytes);
    out.byte(0); // Attributes.
    out.byte(0); // Time since the batch's.
    writeVarint(out, this.count++);
    writeField(out, key);
    writeField(out, value);
    writeVarint(out, headers.length);
    for (const header of headers) {
      writeField(out, header.name);
      writeField(out, header.value);
    }
  }

  /**
   * Writes the header, for no producer in particular, and returns a view of the batch, which ends at the
   * writer's end. Compression never makes it longer: records that do not shrink stay as they are.
   */
  finish(compression: Compression = "none"): Buffer {
    const codec = this.compress(compression);
    const batch = this.out.bytes.subarray(this.start, this.out.length);
    batch.fill(0, 0, Header.ProducerId).fill(0xff, Header.ProducerId, Header.RecordCount);
    batch.writeInt32BE(batch.length - LENGTH_COUNTS_FROM, Header.Length);
    batch[Header.Magic] = MAGIC;
    batch.writeInt16BE(codec, Header.Attributes);
    batch.writeInt32BE(this.count - 1, Header.LastOffsetDelta);
    batch.writeBigInt64BE(BigInt(this.timestampMs), Header.BaseTimestamp);
    batch.writeBigInt64BE(BigInt(this.timestampMs), Header.MaxTimestamp);
    batch.writeInt32BE(this.count, Header.RecordCount);
    seal(batch);
    return batch;
  }

  /** Returns the id of the codec that the records are now in. */
  private compress(compression: Compression): number {
    if (compression === "none") return 0;
    const { out } = this;
    const recordsStart = this.start + Header.End;
    const packed = CODECS[compression].compress(out.bytes.subarray(recordsStart, out.length));
    if (packed.length >= out.length - recordsStart) return 0;
    out.length = recordsStart;
    out.copy(packed, 0, packed.length);
    return CODECS[compression].id;
  }

  private bodyBytes(key: Uint8Array | null, value: Field, headers: readonly RecordHeader[]): number {
    let bytes =
      2 + varintBytes(this.count) + fieldBytes(key) + fieldBytes(value) + varintBytes(headers.length);
    for (const header of headers) bytes += fieldBytes(header.name) + fieldBytes(header.value);
    return bytes;
  }
}

const SEQUENCES = 2 ** 31;

/** Marks a finished batch, in place, as one producer's. Returns the sequence of the partition's next batch. */
export function stampBatch(
  batch: Buffer,
  { producerId, epoch }: ProducerIdentity,
  sequence: number,
  transactional: boolean,
): number {
  const attributes = batch.readInt16BE(Header.Attributes) & ~Attribute.Transactional;
  batch.writeInt16BE(attributes | (transactional ? Attribute.Transactional : 0), Header.Attributes);
  batch.writeBigInt64BE(BigInt(producerId), Header.ProducerId);
  batch.writeInt16BE(epoch, Header.ProducerEpoch);
  batch.writeInt32BE(sequence, Header.BaseSequence);
  seal(batch);
  return (sequence + batch.readInt32BE(Header.RecordCount)) % SEQUENCES;
}
