/** A pool worker's job: frames a slot's text, checks and encodes each event, and builds the record batches. */
import type { SourceConfig } from "../../config/source.js";
import { ByteWriter } from "../../core/byte-writer.js";
import { bytesInFile } from "../../files/encoding.js";
import { forEachFrame, splitLine } from "../../files/framing.js";
import type { Text } from "../../files/pieces.js";
import { partitionFor } from "../../kafka/partitioner.js";
import type { TopicLimits } from "../../kafka/producer.js";
import { EventEncoder } from "../../schemas/event-encoder.js";
import { Batcher, type PlacedBatch } from "./batcher.js";
import { topicOf } from "./topics.js";

export type EncodeSettings = Pick<
  SourceConfig,
  "name" | "nodeName" | "topic" | "events" | "deadLetterTopic" | "maxEventBytes"
> &
  Pick<SourceConfig["producer"], "batchBytes" | "compression">;

export interface TextOfFile extends Text {
  path: string;
  log: string;
}

export interface EncodeJob {
  settings: EncodeSettings;
  topics: Map<string, TopicLimits>;
  text: SharedArrayBuffer;
  pieces: TextOfFile[];
  batches: SharedArrayBuffer;
}

export interface Encoded {
  /** The job's own, unless that was too small. */
  memory: SharedArrayBuffer;
  batches: PlacedBatch[];
  events: number;
  bytes: number;
  deadLetters: number;
  firstComplaint: string | undefined;
  /** Where a bad event ended the job, for want of a dead-letter topic. */
  stoppedAt: { piece: number; at: number } | undefined;
}

/** The job is to be given again, with this topic's limits. */
export interface TopicNeeded {
  topicNeeded: string;
}

const OPEN_ARRAY = 0x5b;
/** Room for a batch's header and a dead letter's. */
const DEAD_LETTER_OVERHEAD_BYTES = 256;

/** A pool serves one task, so its threads only ever see one connector's settings. */
let encoder: EventEncoder | undefined;

export async function encodeEvents(job: EncodeJob): Promise<Encoded | TopicNeeded> {
  encoder ??= new EventEncoder(job.settings.events);
  return await new Job(job, encoder).run();
}

export function oversized(maxEventBytes: number): string {
  return `the event is larger than source.max.event.bytes, ${maxEventBytes}.`;
}

/** A file that is one JSON array would otherwise be told only that its first line is cut short. */
export function problemOf({ problem }: EventEncoder, firstByte: number | undefined): string {
  return firstByte === OPEN_ARRAY ? `${problem} Write events one after another, not in an array.` : problem;
}

type Step = "next" | "schema-needed" | "end";

class Job {
  private readonly text: Buffer;
  private readonly batcher: Batcher;
  private readonly value = new ByteWriter(new ArrayBuffer(1024));
  private readonly tally = { events: 0, bytes: 0, deadLetters: 0 };
  private firstComplaint: string | undefined;
  private stoppedAt: Encoded["stoppedAt"];
  private topicNeeded: string | undefined;
  private piece!: TextOfFile;
  /** The last place in the piece whose position in the file is known. */
  private known = { at: 0, position: 0 };
  /** Where the piece's events go, by subject. `partition` is for those without a key. */
  private readonly routes = new Map<string, TopicLimits & { topic: string; partition: number }>();

  constructor(
    private readonly job: EncodeJob,
    private readonly encoder: EventEncoder,
  ) {
    this.text = Buffer.from(job.text);
    this.batcher = new Batcher(new ByteWriter(job.batches), job.settings);
  }

  async run(): Promise<Encoded | TopicNeeded> {
    for (const piece of this.job.pieces) {
      this.piece = piece;
      this.known = { at: piece.start, position: piece.position };
      this.routes.clear();
      const step = piece.isOversized
        ? this.reject(piece.start, piece.end, oversized(this.job.settings.maxEventBytes))
        : await this.encodePiece(piece);
      if (step === "end") break;
    }
    const { topicNeeded, firstComplaint, stoppedAt } = this;
    const built = this.batcher.finish();
    return topicNeeded === undefined
      ? { ...built, ...this.tally, firstComplaint, stoppedAt }
      : { topicNeeded };
  }

  private async encodePiece({ start, end }: TextOfFile): Promise<Step> {
    const spans: number[] = [];
    forEachFrame(this.text.subarray(start, end), (from, to) => spans.push(start + from, start + to));
    return await this.encodeSpans(spans, true);
  }

  private async encodeSpans(spans: number[], maySplit: boolean): Promise<Step> {
    for (let index = 0; index < spans.length; index += 2) {
      const start = spans[index]!;
      const end = spans[index + 1]!;
      let outcome = this.encode(start, end);
      for (; outcome === "schema-needed"; outcome = this.encode(start, end)) await this.encoder.loadSchema();
      if (typeof outcome !== "string") {
        const parts: number[] = [];
        if (maySplit) splitLine(this.text, start, end, (from, to) => parts.push(from, to));
        outcome =
          parts.length > 2 ? await this.encodeSpans(parts, false) : this.reject(start, end, outcome.problem);
      }
      if (outcome === "end") return outcome;
    }
    return "next";
  }

  private encode(start: number, end: number): Step | { problem: string } {
    const { encoder, value } = this;
    const { maxEventBytes } = this.job.settings;
    if (end - start > maxEventBytes) return { problem: oversized(maxEventBytes) };
    value.length = 0;
    const outcome = encoder.encode(this.text, start, end, value);
    if (outcome !== "encoded")
      return outcome === "rejected" ? { problem: problemOf(encoder, this.text[start]) } : outcome;

    const route = this.routes.get(encoder.subject) ?? this.findRoute(encoder.subject);
    if (!route) return "end";
    const { topic, partitionCount, maxBatchBytes } = route;
    const key = encoder.hasKey ? encoder.key.bytes.subarray(0, encoder.key.length) : null;
    const partition = key ? partitionFor(key, partitionCount) : route.partition;
    if (
      !this.batcher.add(
        topic,
        partition,
        maxBatchBytes,
        key,
        new Uint8Array(value.view.buffer, 0, value.length),
      )
    ) {
      return {
        problem: `its message of ${value.length} bytes is too large for the topic ${topic}, which takes batches of ${maxBatchBytes}.`,
      };
    }
    this.tally.events++;
    this.tally.bytes += end - start;
    return "next";
  }

  private findRoute(subject: string): ReturnType<typeof this.routes.get> {
    const topic = topicOf(this.job.settings.topic, subject);
    const limits = this.job.topics.get(topic);
    if (limits) this.routes.set(subject, { ...limits, topic, partition: this.partitionOfLog(limits) });
    else this.topicNeeded = topic;
    return this.routes.get(subject);
  }

  /** Kafka keeps order only within a partition, so a log stays with one through all its rotations. */
  private partitionOfLog({ partitionCount }: TopicLimits): number {
    return partitionFor(Buffer.from(`${this.job.settings.nodeName} ${this.piece.log}`), partitionCount);
  }

  private reject(start: number, end: number, problem: string): Step {
    const { piece, known } = this;
    const { deadLetterTopic, name, nodeName } = this.job.settings;
    const position = known.position + bytesInFile(this.text, known.at, start, piece.encoding);
    this.known = { at: start, position };
    this.firstComplaint ??= `${piece.path} at byte ${position}: ${problem}`;
    if (deadLetterTopic === undefined) {
      this.stoppedAt = { piece: this.job.pieces.indexOf(piece), at: start };
      return "end";
    }
    const limits = this.job.topics.get(deadLetterTopic)!;
    const fields = {
      connector: name,
      node: nodeName,
      file: piece.path,
      position: String(position),
      cause: problem,
    };
    const roomBytes =
      limits.maxBatchBytes - DEAD_LETTER_OVERHEAD_BYTES - Buffer.byteLength(JSON.stringify(fields));
    const isCut = piece.isOversized || end - start > roomBytes;
    const headers = Object.entries({ ...fields, ...(isCut && { truncated: "true" }) }).map(
      ([field, text]) => ({
        name: Buffer.from(`penstock.${field}`),
        value: Buffer.from(text),
      }),
    );
    const shown = this.text.subarray(start, Math.min(end, start + Math.max(0, roomBytes)));
    // If not even the headers fit, Kafka's refusal stops the task. The event is never just dropped.
    const maxBatchBytes = roomBytes < 0 ? Infinity : limits.maxBatchBytes;
    this.batcher.add(deadLetterTopic, this.partitionOfLog(limits), maxBatchBytes, null, shown, headers);
    this.tally.deadLetters++;
    this.tally.bytes += end - start;
    return "next";
  }
}
