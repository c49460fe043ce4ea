/** Sorts one job's records into batches, by partition, and lays the finished ones out in shared memory. */
import type { ProducerSettings } from "../config/producer.js";
import { type ByteRange, ByteWriter } from "../core/byte-writer.js";
import type { TopicPartition } from "../core/partitions.js";
import { BatchBuilder, type RecordHeader } from "../kafka/producer/batch-builder.js";

export interface PlacedBatch extends TopicPartition {
  start: number;
  end: number;
}

interface OpenBatch extends TopicPartition {
  draft: ByteWriter;
  builder: BatchBuilder;
}

/** Drafts that this thread's earlier jobs are done with. */
const spareDrafts: ByteWriter[] = [];
const MOST_SPARE_DRAFTS = 16;

export class Batcher {
  private readonly openBatches = new Map<string, Map<number, OpenBatch>>();
  private readonly placed: PlacedBatch[] = [];
  private readonly timestampMs = Date.now();
  private last: OpenBatch | undefined;

  constructor(
    private readonly out: ByteWriter,
    private readonly settings: Pick<ProducerSettings, "batchBytes" | "compression">,
  ) {}

  /** False if the record would pass `maxBatchBytes` even alone. */
  add(
    topic: string,
    partition: number,
    maxBatchBytes: number,
    key: Uint8Array | null,
    value: Uint8Array | ByteRange,
    headers?: RecordHeader[],
  ): boolean {
    const open =
      this.last?.partition === partition && this.last.topic === topic
        ? this.last
        : this.openBatchOf(topic, partition);
    if (
      open.builder.byteLengthWith(key, value, headers) > Math.min(this.settings.batchBytes, maxBatchBytes)
    ) {
      this.place(open);
      if (open.builder.byteLengthWith(key, value, headers) > maxBatchBytes) return false;
    }
    open.builder.add(key, value, headers);
    return true;
  }

  /** Each partition's batches are in order. */
  finish(): { memory: SharedArrayBuffer; batches: PlacedBatch[] } {
    for (const ofTopic of this.openBatches.values()) {
      for (const open of ofTopic.values()) {
        this.place(open);
        if (spareDrafts.length < MOST_SPARE_DRAFTS) spareDrafts.push(open.draft);
      }
    }
    return { memory: this.out.bytes.buffer as SharedArrayBuffer, batches: this.placed };
  }

  private openBatchOf(topic: string, partition: number): OpenBatch {
    const ofTopic = this.openBatches.get(topic) ?? new Map<number, OpenBatch>();
    this.openBatches.set(topic, ofTopic);
    if (!ofTopic.has(partition)) {
      const draft = spareDrafts.pop() ?? new ByteWriter(new ArrayBuffer(1024));
      ofTopic.set(partition, { topic, partition, draft, builder: this.begin(draft) });
    }
    return (this.last = ofTopic.get(partition)!);
  }

  private begin(draft: ByteWriter): BatchBuilder {
    draft.length = 0;
    return new BatchBuilder(draft, this.timestampMs);
  }

  private place(open: OpenBatch): void {
    if (open.builder.count === 0) return;
    const { out } = this;
    const batch = open.builder.finish(this.settings.compression);
    const start = out.length;
    out.reserve(batch.length);
    out.copy(batch, 0, batch.length);
    this.placed.push({ topic: open.topic, partition: open.partition, start, end: out.length });
    open.builder = this.begin(open.draft);
  }
}
