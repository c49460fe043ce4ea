// Makes a topic and fills it quickly, for the demo and the benchmark.
import { ByteWriter } from "../../src/core/byte-writer.js";
import { Backoff, pause } from "../../src/core/waiting.js";
import { BatchBuilder } from "../../src/kafka/producer/batch-builder.js";
import type { Cluster } from "../../src/kafka/cluster.js";
import { refusal } from "../../src/kafka/protocol/kafkajs.js";
import type { Route } from "../../src/kafka/protocol/requests.js";
import { connectKafka, whileConnected } from "./kafka-client.js";
import { openCluster } from "./own-client.js";

/** The Java producer's default `batch.size`. */
const BATCH_BYTES = 16_384;
const REQUESTS_IN_FLIGHT = 16;
const LEADER_LOOKS = 100;

export interface TopicPlan {
  topic: string;
  partitions: number;
  /** The broker compresses each batch, so the bytes are those of Kafka's own codecs. */
  compression?: string;
  batchBytes?: number;
}

type KeyedMessage = [key: string, value: string | null];

export class Feed {
  private turn = 0;

  private constructor(
    private readonly brokers: string,
    private readonly cluster: Cluster,
    private readonly routes: Route[],
    private readonly plan: TopicPlan,
  ) {}

  static async create(brokers: string, plan: TopicPlan): Promise<Feed> {
    const { topic, partitions, compression = "producer" } = plan;
    const configEntries = [{ name: "compression.type", value: compression }];
    await whileConnected(connectKafka(brokers).admin(), (admin) =>
      admin.createTopics({
        topics: [{ topic, numPartitions: partitions, configEntries }],
        waitForLeaders: false,
      }),
    );
    const cluster = openCluster(brokers);
    const backoff = new Backoff(20, 300);
    for (let look = 0; look < LEADER_LOOKS; look++) {
      const routes = await cluster.routes({ topics: [topic] });
      const served = [...(await cluster.tryOffsets(routes, "latest")).values()].filter(
        (end) => typeof end === "number",
      );
      if (served.length === partitions) return new Feed(brokers, cluster, routes, plan);
      await pause(backoff.nextMs(), new AbortController().signal);
    }
    throw new Error(`The topic ${topic} got no leaders.`);
  }

  /** Sends messages `from` up to `to`. Batches go to the partitions in turn. */
  async send(
    from: number,
    to: number,
    message: (index: number) => string | Buffer | KeyedMessage,
  ): Promise<void> {
    let next = from;
    const keepSending = async (): Promise<void> => {
      while (next < to) {
        const builder = new BatchBuilder(new ByteWriter(new ArrayBuffer(BATCH_BYTES + 1024)), Date.now());
        do {
          const made = message(next++);
          if (!Array.isArray(made)) builder.add(null, Buffer.from(made));
          else builder.add(Buffer.from(made[0]), made[1] === null ? null : Buffer.from(made[1]));
        } while (next < to && builder.byteLength < (this.plan.batchBytes ?? BATCH_BYTES));
        const route = this.routes[this.turn++ % this.routes.length]!;
        const [produced] = await this.cluster.produce(route.leader, [{ ...route, batch: builder.finish() }]);
        if (produced!.errorCode !== 0) throw refusal(produced!.errorCode, `store records in ${route.topic}`);
      }
    };
    await Promise.all(Array.from({ length: REQUESTS_IN_FLIGHT }, keepSending));
  }

  /** Deletes the topic. */
  async remove(): Promise<void> {
    this.cluster.close();
    await whileConnected(connectKafka(this.brokers).admin(), (admin) =>
      admin.deleteTopics({ topics: [this.plan.topic] }),
    );
  }
}
