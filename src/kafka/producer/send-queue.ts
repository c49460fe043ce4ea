/**
 * Carries one producer epoch's batches to their leaders, several requests deep, and sends them again until
 * each is acknowledged. Sequence numbers let a broker drop a repeat, and refuse a batch that comes too soon.
 */
import { Failure } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import { byName, byTopic, isRecreated, nameOf, type TopicPartition } from "../../core/partitions.js";
import { Backoff, onAbort, pause } from "../../core/waiting.js";
import { type ProducerIdentity, stampBatch } from "./batch-builder.js";
import type { Cluster } from "../cluster.js";
import { Code, WriteFailure } from "../protocol/errors.js";
import { refusal } from "../protocol/kafkajs.js";
import { mayPass } from "../retry.js";
import type { Route } from "../protocol/requests.js";
import { noWriteGrant, topicRoutes } from "../topics.js";
import type { Transactions } from "./transactions.js";

/** A broker recognises repeats of a producer's last five batches in a partition, and no older ones. */
const MAX_IN_FLIGHT = 5;
/** A request takes no further batch once it is this large. */
const REQUEST_BYTES = 4 << 20;
/**
 * A broker that knows nothing of a producer, or has forgotten it, takes any sequence: a second batch could
 * pass a first that failed. So batches overlap only this long after an acknowledgement.
 */
const REMEMBERED_MS = 10_000;

interface PendingBatch {
  batch: Buffer;
  deadline: NodeJS.Timeout;
  resolve: () => void;
  reject: (reason: unknown) => void;
}

interface PartitionQueue extends TopicPartition {
  /** Not yet acknowledged, oldest first. The first `sent` of them have gone to `route`. */
  batches: PendingBatch[];
  sent: number;
  inFlight: number;
  /** Dropped at a failure. Replies then count for nothing, and once all are in, the partition starts over. */
  route: Route | undefined;
  topicId: string | null;
  /** It has been added to the open transaction, or the producer has none. */
  isAdded: boolean;
  nextSequence: number;
  acknowledgedAtMs: number;
  trouble: Failure | undefined;
}

export interface QueueContext {
  cluster: Cluster;
  transactions: Transactions | undefined;
  deliveryTimeoutMs: number;
  /** Its reason rejects every batch that is still waiting. */
  signal: AbortSignal;
  /** Must abort the signal, at once or soon. Nothing more is sent. */
  fail: (error: unknown) => void;
}

export class SendQueue {
  private readonly queues = new Map<string, PartitionQueue>();
  private readonly requestsInFlight = new Map<number, number>();
  private readonly backoff = new Backoff(20, 1000);
  private preparing = false;
  private pumpDue = false;
  private stopped = false;

  constructor(
    private readonly context: QueueContext,
    public identity: ProducerIdentity,
  ) {
    onAbort(context.signal, () => {
      this.stopped = true;
      for (const pending of [...this.queues.values()].flatMap((queue) => queue.batches.splice(0))) {
        clearTimeout(pending.deadline);
        pending.reject(context.signal.reason);
      }
    });
  }

  /** Why some batch is being sent again, if one is. */
  get trouble(): Failure | undefined {
    return [...this.queues.values()].find((queue) => queue.trouble)?.trouble;
  }

  send(to: TopicPartition, batch: Buffer): Promise<void> {
    const { transactions, deliveryTimeoutMs } = this.context;
    const queue = this.queueOf(to);
    queue.nextSequence = stampBatch(batch, this.identity, queue.nextSequence, transactions !== undefined);
    return new Promise((resolve, reject) => {
      const deadline = setTimeout(() => this.stop(this.overdue(queue)), deliveryTimeoutMs);
      queue.batches.push({ batch, deadline, resolve, reject });
      this.pumpSoon();
    });
  }

  /** Call it between transactions, with nothing waiting. A new epoch's sequences start from 0. */
  endTransaction(identity: ProducerIdentity): void {
    if (identity !== this.identity) this.queues.clear();
    this.identity = identity;
    for (const queue of this.queues.values()) queue.isAdded = false;
  }

  private queueOf({ topic, partition }: TopicPartition): PartitionQueue {
    const name = nameOf({ topic, partition });
    const queue = this.queues.get(name) ?? {
      topic,
      partition,
      batches: [],
      sent: 0,
      inFlight: 0,
      route: undefined,
      topicId: null,
      isAdded: !this.context.transactions,
      nextSequence: 0,
      acknowledgedAtMs: -Infinity,
      trouble: undefined,
    };
    this.queues.set(name, queue);
    return queue;
  }

  /** Batches that are handed over together share a request. */
  private pumpSoon(): void {
    if (this.pumpDue) return;
    this.pumpDue = true;
    queueMicrotask(() => {
      this.pumpDue = false;
      if (!this.stopped) this.pump();
    });
  }

  private pump(): void {
    const busy = [...this.queues.values()].filter((queue) => queue.batches.length > 0);
    const isReady = (queue: PartitionQueue): boolean => queue.route !== undefined && queue.isAdded;
    const unready = busy.filter((queue) => !isReady(queue) && queue.inFlight === 0);
    if (unready.length > 0 && !this.preparing) void this.prepare(unready);

    for (const [leader, queues] of groupBy(busy.filter(isReady), (queue) => queue.route!.leader)) {
      // The longest unheard go first, so that a full request starves no partition.
      queues.sort((a, b) => a.sent - b.sent || a.acknowledgedAtMs - b.acknowledgedAtMs || 0);
      while ((this.requestsInFlight.get(leader) ?? 0) < MAX_IN_FLIGHT) {
        const taken = takeRequestBatches(queues);
        if (taken.length === 0) break;
        void this.transmit(leader, taken);
      }
    }
  }

  /** Finds the partitions' leaders, and adds them to the transaction. */
  private async prepare(queues: PartitionQueue[]): Promise<void> {
    const { signal, transactions } = this.context;
    this.preparing = true;
    try {
      if (queues.every((queue) => queue.trouble)) await pause(this.backoff.nextMs(), signal);
      const lost = queues.filter((queue) => !queue.route);
      for (const [topic, ofTopic] of byTopic(lost)) await this.findLeaders(topic, ofTopic);
      const toAdd = queues.filter((queue) => !queue.isAdded);
      if (toAdd.length > 0) await transactions?.addPartitions(this.identity, toAdd);
      for (const queue of toAdd) queue.isAdded = true;
    } catch (error) {
      if (!mayPass(error)) return this.stop(error);
      for (const queue of queues) queue.trouble = error;
    } finally {
      this.preparing = false;
    }
    this.pumpSoon();
  }

  private async findLeaders(topic: string, queues: PartitionQueue[]): Promise<void> {
    const routes = byName(await topicRoutes(this.context.cluster, topic, this.context.signal));
    for (const queue of queues) {
      const route = routes.get(nameOf(queue));
      if (isRecreated(queue.topicId, route?.topicId))
        return this.stop(new Failure("outage", `The topic ${topic} was deleted and recreated.`));
      if (route && route.leader >= 0)
        Object.assign(queue, { route, topicId: queue.topicId ?? route.topicId, sent: 0 });
      else queue.trouble = new Failure("outage", `No broker is serving ${nameOf(queue)}.`);
    }
  }

  private async transmit(leader: number, taken: RequestBatches): Promise<void> {
    const { cluster, transactions } = this.context;
    const count = (change: number): void => {
      this.requestsInFlight.set(leader, (this.requestsInFlight.get(leader) ?? 0) + change);
      for (const { queue } of taken) queue.inFlight += change;
    };
    count(1);
    try {
      const batches = taken.map(({ queue, pending }) => ({ ...queue.route!, batch: pending.batch }));
      const replies = byName(await cluster.produce(leader, batches, transactions?.id));
      for (const { queue, pending } of taken)
        this.settle(queue, pending, replies.get(nameOf(queue))!.errorCode);
    } catch (error) {
      if (!mayPass(error)) return this.stop(error);
      for (const { queue } of taken) startOver(queue, error);
    }
    count(-1);
    this.pumpSoon();
  }

  private settle(queue: PartitionQueue, pending: PendingBatch, errorCode: number): void {
    if (!queue.route) return;
    if (pending !== queue.batches[0])
      return startOver(queue, new Failure("outage", `Kafka answered out of order for ${nameOf(queue)}.`));
    if (errorCode !== Code.None && errorCode !== Code.DuplicateSequence) {
      const failure = explainRefusal(errorCode, queue, pending.batch);
      startOver(queue, failure);
      if (!mayPass(failure)) this.stop(failure);
      return;
    }
    queue.batches.shift();
    queue.sent--;
    queue.acknowledgedAtMs = performance.now();
    if (queue.trouble) this.backoff.reset();
    queue.trouble = undefined;
    clearTimeout(pending.deadline);
    pending.resolve();
  }

  private overdue(queue: PartitionQueue): Failure {
    const message = `Kafka did not acknowledge records for ${nameOf(queue)} within ${this.context.deliveryTimeoutMs} ms.`;
    return new Failure("outage", `${message} ${queue.trouble?.message ?? ""}`.trim(), {
      cause: queue.trouble,
    });
  }

  private stop(error: unknown): void {
    if (this.stopped) return;
    this.stopped = true;
    this.context.fail(error);
  }
}

type RequestBatches = { queue: PartitionQueue; pending: PendingBatch }[];

/** Takes the batches of one request: the next of each partition that may send one. */
function takeRequestBatches(queues: PartitionQueue[]): RequestBatches {
  const taken: RequestBatches = [];
  const nowMs = performance.now();
  let bytes = 0;
  for (const queue of queues) {
    const pending = queue.batches[queue.sent];
    const window = nowMs - queue.acknowledgedAtMs < REMEMBERED_MS ? MAX_IN_FLIGHT : 1;
    if (!pending || queue.sent >= window) continue;
    queue.sent++;
    taken.push({ queue, pending });
    bytes += pending.batch.length;
    if (bytes >= REQUEST_BYTES) break;
  }
  return taken;
}

function startOver(queue: PartitionQueue, failure: Failure): void {
  if (queue.route) queue.trouble = failure;
  queue.route = undefined;
  queue.acknowledgedAtMs = -Infinity;
}

function explainRefusal(code: number, to: TopicPartition, batch: Buffer): Failure {
  const doing = `store records in ${nameOf(to)}`;
  switch (code) {
    case Code.TopicAuthorizationFailed:
      return noWriteGrant(to.topic);
    case Code.MessageTooLarge:
    case Code.RecordListTooLarge:
      return new WriteFailure(
        "too-large",
        `Kafka refused to ${doing}: a batch of ${batch.length} bytes is too large. Raise the topic's max.message.bytes.`,
      );
    case Code.InvalidRecord:
      return new WriteFailure(
        "invalid",
        `Kafka refused to ${doing}: it finds a record invalid. If the topic is compacted, give every record a key.`,
      );
    case Code.InvalidTimestamp:
      return new WriteFailure(
        "invalid",
        `Kafka refused to ${doing}: their time is too far from the broker's. Correct this machine's clock.`,
      );
    case Code.UnsupportedForMessageFormat:
    case Code.UnsupportedCompressionType:
      return new WriteFailure("unsupported", refusal(code, doing).message);
    default:
      return refusal(code, doing);
  }
}
