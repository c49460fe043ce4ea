/** Hands slots to the worker pool, for one run of a task, and knows the topics that they go to. */
import type { SourceConfig } from "../../config/source.js";
import { PADDING_BYTES } from "../../json/findings.js";
import type { Producer, TopicLimits } from "../../kafka/producer/producer.js";
import type { Scope } from "../scope.js";
import type { Slot } from "../slot-pool.js";
import type { WorkerPool } from "../worker-pool.js";
import type { Encoded, EncodeJob, EncodeSettings, TopicNeeded } from "../../workers/encode-slot.js";
import type { TextOfFile } from "../../workers/piece-events.js";
import { fixedTopics } from "../../config/source-topics.js";

/** After this long a topic is described again, in case it has more partitions or takes larger messages. */
const TOPIC_AGE_MS = 300_000;

export class SlotEncoder {
  private readonly settings: EncodeSettings;
  private readonly topics = new Map<string, TopicLimits>();
  private readonly asked = new Map<string, { atMs: number; answer: Promise<void> }>();

  constructor(
    private readonly config: SourceConfig,
    private readonly scope: Scope,
    private readonly pool: WorkerPool,
    private readonly producer: Producer,
  ) {
    const { name, nodeName, topic, events, format, addsHeaders, deadLetterTopic, maxEventBytes } = config;
    const { batchBytes, compression } = config.producer;
    this.settings = {
      name,
      nodeName,
      topic,
      events,
      format,
      addsHeaders,
      deadLetterTopic,
      maxEventBytes,
      batchBytes,
      compression,
    };
  }

  /** Creates the topics that are known beforehand, if they are absent. */
  async prepare(): Promise<void> {
    await Promise.all(fixedTopics(this.config).map((topic) => this.describe(topic)));
  }

  encode(slot: Slot, pieces: TextOfFile[]): Promise<Encoded> {
    return this.scope.outlast(this.run(slot, pieces));
  }

  private async run(slot: Slot, texts: TextOfFile[]): Promise<Encoded> {
    const { settings, topics } = this;
    const pieces = texts.map(({ start, end, position, encoding, isOversized, container, path, log }) => ({
      start,
      end,
      position,
      encoding,
      isOversized,
      container,
      path,
      log,
    }));
    slot.input.reserve(PADDING_BYTES);
    await Promise.all(Array.from(topics.keys(), (topic) => this.describe(topic)));
    for (;;) {
      const text = slot.input.bytes.buffer as SharedArrayBuffer;
      const job: EncodeJob = { settings, topics, text, pieces, batches: slot.output };
      const result = await this.pool.run<Encoded | TopicNeeded>("encode", job);
      if (!("topicNeeded" in result)) return result;
      await this.describe(result.topicNeeded);
    }
  }

  private describe(topic: string): Promise<void> {
    const earlier = this.asked.get(topic);
    if (earlier && performance.now() - earlier.atMs < TOPIC_AGE_MS) return earlier.answer;
    const answer = this.producer
      .describe(topic, { create: true })
      .then((limits) => void this.topics.set(topic, limits));
    this.asked.set(topic, { atMs: performance.now(), answer });
    return answer;
  }
}
