/**
 * Sends ready-built batches with acks=all. While a producer lives, each partition gets its batches once and
 * in order, through leader moves and lost connections. Its first failure ends it: every waiting and later
 * call rejects with that failure, and the caller makes another producer.
 */
import type { ProducerSettings } from "../../config/producer.js";
import { Failure, messageOf } from "../../core/failure.js";
import type { TopicPartition } from "../../core/partitions.js";
import { lifeWithin, onAbort } from "../../core/waiting.js";
import type { ProducerIdentity } from "./batch-builder.js";
import { Cluster } from "../cluster.js";
import { BrokerRefusal, Code, isRefusal, WriteFailure } from "../protocol/errors.js";
import { type RetryPolicy, withRetries } from "../retry.js";
import { initProducerRequest } from "./producer-requests.js";
import { SendQueue } from "./send-queue.js";
import { ensureTopic, topicConfigs, topicRoutes } from "../topics.js";
import { Transactions } from "./transactions.js";

/** The brokers' own default, assumed for a topic whose settings this user may not see. */
const USUAL_MAX_BATCH_BYTES = 1_048_588;

export interface TopicLimits {
  partitionCount: number;
  /** Compare it with `BatchBuilder.byteLengthWith`. A record that passes it alone cannot be sent. */
  maxBatchBytes: number;
}

export class Producer {
  private readonly life: AbortController;
  private readonly cluster: Cluster;
  private readonly retryPolicy: RetryPolicy;
  private readonly transactions: Transactions | undefined;
  private readonly unacknowledged = new Set<Promise<void>>();
  private queue: SendQueue | undefined;
  private phase: "idle" | "open" | "ending" = "idle";
  private requestTrouble: Failure | undefined;

  private constructor(
    private readonly settings: ProducerSettings,
    signal: AbortSignal,
    transactionalId: string | undefined,
  ) {
    this.cluster = new Cluster(settings.kafka);
    this.life = lifeWithin(signal);
    onAbort(this.life.signal, () => this.cluster.close());
    this.retryPolicy = {
      signal: this.life.signal,
      timeoutMs: settings.deliveryTimeoutMs,
      onRetry: (failure) => {
        if (failure instanceof BrokerRefusal) return;
        // Until something has been sent, giving up costs nothing, and the caller can say that Kafka is down.
        if (!this.queue) throw failure;
        this.requestTrouble = failure;
      },
    };
    this.transactions =
      transactionalId === undefined
        ? undefined
        : new Transactions(this.cluster, transactionalId, settings.transactionTimeoutMs, this.retryPolicy);
  }

  /**
   * The signal ends the producer and all of its waits, so one that is to drain at a stop needs a later signal.
   * With a transactional id, earlier producers of that id are fenced, and their transactions have ended,
   * by the time this returns. Read stored offsets only then.
   */
  static async open(
    settings: ProducerSettings,
    signal: AbortSignal,
    transactionalId?: string,
  ): Promise<Producer> {
    const producer = new Producer(settings, signal, transactionalId);
    await producer.closeOnFailure(() => producer.start());
    return producer;
  }

  /** Aborts, with the cause as its reason, when the producer has failed or been closed. */
  get ended(): AbortSignal {
    return this.life.signal;
  }

  /** The outage that is being ridden out, if there is one. */
  get trouble(): Failure | undefined {
    return this.queue?.trouble ?? this.requestTrouble ?? this.cluster.silence;
  }

  /** Asks the brokers anew. `create` makes an absent topic with their defaults. A failure here ends nothing. */
  async describe(topic: string, { create = false } = {}): Promise<TopicLimits> {
    const { cluster, ended } = this;
    const { maxRequestBytes } = this.settings;
    try {
      return await withRetries(this.retryPolicy, async () => {
        if (create) await ensureTopic(cluster, { topic }, ended);
        const routes = await topicRoutes(cluster, topic, ended);
        const stated = (await topicConfigs(cluster, topic, ["max.message.bytes"]))?.get("max.message.bytes");
        const topicMaxBytes = Number(stated ?? maxRequestBytes ?? USUAL_MAX_BATCH_BYTES);
        return {
          partitionCount: routes.length,
          maxBatchBytes: Math.min(topicMaxBytes, maxRequestBytes ?? Infinity),
        };
      });
    } finally {
      this.requestTrouble = undefined;
    }
  }

  /**
   * Resolves once all in-sync replicas hold the batch. Until then its memory is the producer's, which writes
   * into the header. The caller bounds what is waiting. The result may be ignored in favour of `flush`.
   */
  send(to: TopicPartition, batch: Buffer): Promise<void> {
    const alive = !this.ended.aborted;
    if (alive && this.transactions && this.phase !== "open") throw new Error("No transaction is open.");
    const sending = alive ? this.queue!.send(to, batch) : Promise.reject(this.ended.reason as Error);
    const forget = (): boolean => this.unacknowledged.delete(sending);
    this.unacknowledged.add(sending);
    sending.then(forget, forget);
    return sending;
  }

  /** Waits for every batch that has been sent so far. */
  async flush(): Promise<void> {
    await Promise.all(this.unacknowledged);
    this.ended.throwIfAborted();
  }

  /** Costs nothing: Kafka hears of a transaction with its first batch, and its time-out runs from then. */
  begin(): void {
    this.ended.throwIfAborted();
    if (!this.transactions || this.phase !== "idle") throw new Error("A transaction cannot begin now.");
    this.phase = "open";
  }

  /**
   * Flushes and commits. After the fault `commit-unknown` or `fenced`, or an aborted signal, the transaction
   * may have committed. After any other failure it has not.
   */
  commit(): Promise<void> {
    return this.end("commit");
  }

  abort(): Promise<void> {
    return this.end("abort");
  }

  /** Waits for nothing. An open transaction is aborted by the id's next producer, or by its time-out. */
  close(): void {
    this.life.abort(new Failure("outage", "The producer was closed."));
  }

  private async start(): Promise<void> {
    const { cluster, transactions } = this;
    const identity = await (transactions?.register() ?? this.registerIdempotent());
    const { deliveryTimeoutMs } = this.settings;
    const fail = (error: unknown): void => void this.fail(error);
    this.queue = new SendQueue(
      { cluster, transactions, deliveryTimeoutMs, signal: this.ended, fail },
      identity,
    );
  }

  private async registerIdempotent(): Promise<ProducerIdentity> {
    const { transactionTimeoutMs } = this.settings;
    try {
      return await withRetries(this.retryPolicy, () =>
        this.cluster.askAny((connection) =>
          connection.send("register a producer", (served) =>
            initProducerRequest(served, null, transactionTimeoutMs),
          ),
        ),
      );
    } catch (error) {
      if (!isRefusal(error, Code.ClusterAuthorizationFailed)) throw error;
      throw new WriteFailure(
        "no-grant",
        "Kafka does not let this user produce. Grant it Write on the topic, and before Kafka 2.8 IdempotentWrite on the cluster.",
      );
    }
  }

  private async end(result: "commit" | "abort"): Promise<void> {
    const { transactions, queue } = this;
    this.ended.throwIfAborted();
    if (!transactions || !queue || this.phase !== "open") throw new Error("No transaction is open.");
    this.phase = "ending";
    // Before an abort too: a batch that arrived after it would count as the next transaction's.
    await this.flush();
    await this.closeOnFailure(async () => {
      try {
        await transactions.end(queue.identity, result);
      } catch (error) {
        const cause = await transactions.explain(error, queue.identity);
        const fenced = cause instanceof WriteFailure && cause.fault === "fenced";
        if (result === "abort" || fenced || !transactions.inDoubt(error)) throw cause;
        const message = `It is not known whether Kafka committed a transaction of ${transactions.id}. ${messageOf(cause)}`;
        throw new WriteFailure("commit-unknown", message, { cause });
      }
    });
    try {
      const { identity } = queue;
      queue.endTransaction(transactions.hasUnansweredEnd ? await transactions.register(identity) : identity);
    } catch (error) {
      await this.fail(error); // The transaction has ended all the same. The next call hears of this.
    }
    this.phase = "idle";
    this.requestTrouble = undefined;
  }

  private async closeOnFailure(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      await this.fail(error);
      throw this.ended.reason;
    }
  }

  private async fail(error: unknown): Promise<void> {
    this.life.abort((await this.transactions?.explain(error, this.queue?.identity)) ?? error);
  }
}
