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

interface Parcel {
  batch: Buffer;
  deadline: NodeJS.Timeout;
  resolve: () => void;
  reject: (reason: unknown) => void;
}

interface Line extends TopicPartition {
  /** Not yet acknowledged, oldest first. The first `sent` of them have gone to `route`. */
  parcels: Parcel[];
  sent: number;
  inFlight: number;
  /** Dropped at a failure. Replies then count for nothing, and once all are in, the line starts over. */
  route: Route | undefined;
  topicId: string | null;
  enrolled: boolean;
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
  /** Must abort the signal, at once or soon. The queue sends nothing more. */
  fail: (error: unknown) => void;
}

export class SendQueue {
  private readonly lines = new Map<string, Line>();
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
      for (const parcel of [...this.lines.values()].flatMap((line) => line.parcels.splice(0))) {
        clearTimeout(parcel.deadline);
        parcel.reject(context.signal.reason);
      }
    });
  }

  /** Why some batch is being sent again, if one is. */
  get trouble(): Failure | undefined {
    return [...this.lines.values()].find((line) => line.trouble)?.trouble;
  }

  send(to: TopicPartition, batch: Buffer): Promise<void> {
    const { transactions, deliveryTimeoutMs } = this.context;
    const line = this.lineOf(to);
    line.nextSequence = stampBatch(batch, this.identity, line.nextSequence, transactions !== undefined);
    return new Promise((resolve, reject) => {
      const deadline = setTimeout(() => this.stop(this.overdue(line)), deliveryTimeoutMs);
      line.parcels.push({ batch, deadline, resolve, reject });
      this.pumpSoon();
    });
  }

  /** Call it between transactions, with nothing waiting. A new epoch's sequences start from 0. */
  endTransaction(identity: ProducerIdentity): void {
    if (identity !== this.identity) this.lines.clear();
    this.identity = identity;
    for (const line of this.lines.values()) line.enrolled = false;
  }

  private lineOf({ topic, partition }: TopicPartition): Line {
    const name = nameOf({ topic, partition });
    const line = this.lines.get(name) ?? {
      topic,
      partition,
      parcels: [],
      sent: 0,
      inFlight: 0,
      route: undefined,
      topicId: null,
      enrolled: !this.context.transactions,
      nextSequence: 0,
      acknowledgedAtMs: -Infinity,
      trouble: undefined,
    };
    this.lines.set(name, line);
    return line;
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
    const busy = [...this.lines.values()].filter((line) => line.parcels.length > 0);
    const isReady = (line: Line): boolean => line.route !== undefined && line.enrolled;
    const unready = busy.filter((line) => !isReady(line) && line.inFlight === 0);
    if (unready.length > 0 && !this.preparing) void this.prepare(unready);

    for (const [leader, lines] of groupBy(busy.filter(isReady), (line) => line.route!.leader)) {
      // The longest unheard go first, so that a full request starves no partition.
      lines.sort((a, b) => a.sent - b.sent || a.acknowledgedAtMs - b.acknowledgedAtMs || 0);
      while ((this.requestsInFlight.get(leader) ?? 0) < MAX_IN_FLIGHT) {
        const load = nextLoad(lines);
        if (load.length === 0) break;
        void this.transmit(leader, load);
      }
    }
  }

  /** Finds the lines' leaders, and adds them to the transaction. */
  private async prepare(lines: Line[]): Promise<void> {
    const { signal, transactions } = this.context;
    this.preparing = true;
    try {
      if (lines.every((line) => line.trouble)) await pause(this.backoff.nextMs(), signal);
      const lost = lines.filter((line) => !line.route);
      for (const [topic, ofTopic] of byTopic(lost)) await this.findLeaders(topic, ofTopic);
      const newcomers = lines.filter((line) => !line.enrolled);
      if (newcomers.length > 0) await transactions?.enrol(this.identity, newcomers);
      for (const line of newcomers) line.enrolled = true;
    } catch (error) {
      if (!mayPass(error)) return this.stop(error);
      for (const line of lines) line.trouble = error;
    } finally {
      this.preparing = false;
    }
    this.pumpSoon();
  }

  private async findLeaders(topic: string, lines: Line[]): Promise<void> {
    const routes = byName(await topicRoutes(this.context.cluster, topic, this.context.signal));
    for (const line of lines) {
      const route = routes.get(nameOf(line));
      if (isRecreated(line.topicId, route?.topicId))
        return this.stop(new Failure("outage", `The topic ${topic} was deleted and recreated.`));
      if (route && route.leader >= 0)
        Object.assign(line, { route, topicId: line.topicId ?? route.topicId, sent: 0 });
      else line.trouble = new Failure("outage", `No broker is serving ${nameOf(line)}.`);
    }
  }

  private async transmit(leader: number, load: Load): Promise<void> {
    const { cluster, transactions } = this.context;
    const count = (change: number): void => {
      this.requestsInFlight.set(leader, (this.requestsInFlight.get(leader) ?? 0) + change);
      for (const { line } of load) line.inFlight += change;
    };
    count(1);
    try {
      const batches = load.map(({ line, parcel }) => ({ ...line.route!, batch: parcel.batch }));
      const replies = byName(await cluster.produce(leader, batches, transactions?.id));
      for (const { line, parcel } of load) this.settle(line, parcel, replies.get(nameOf(line))!.errorCode);
    } catch (error) {
      if (!mayPass(error)) return this.stop(error);
      for (const { line } of load) startOver(line, error);
    }
    count(-1);
    this.pumpSoon();
  }

  private settle(line: Line, parcel: Parcel, errorCode: number): void {
    if (!line.route) return;
    if (parcel !== line.parcels[0])
      return startOver(line, new Failure("outage", `Kafka answered out of order for ${nameOf(line)}.`));
    if (errorCode !== Code.None && errorCode !== Code.DuplicateSequence) {
      const failure = explainRefusal(errorCode, line, parcel.batch);
      startOver(line, failure);
      if (!mayPass(failure)) this.stop(failure);
      return;
    }
    line.parcels.shift();
    line.sent--;
    line.acknowledgedAtMs = performance.now();
    if (line.trouble) this.backoff.reset();
    line.trouble = undefined;
    clearTimeout(parcel.deadline);
    parcel.resolve();
  }

  private overdue(line: Line): Failure {
    const message = `Kafka did not acknowledge records for ${nameOf(line)} within ${this.context.deliveryTimeoutMs} ms.`;
    return new Failure("outage", `${message} ${line.trouble?.message ?? ""}`.trim(), { cause: line.trouble });
  }

  private stop(error: unknown): void {
    if (this.stopped) return;
    this.stopped = true;
    this.context.fail(error);
  }
}

type Load = { line: Line; parcel: Parcel }[];

/** Takes the batches of one request: the next of each line that may send one. */
function nextLoad(lines: Line[]): Load {
  const load: Load = [];
  const nowMs = performance.now();
  let bytes = 0;
  for (const line of lines) {
    const parcel = line.parcels[line.sent];
    const window = nowMs - line.acknowledgedAtMs < REMEMBERED_MS ? MAX_IN_FLIGHT : 1;
    if (!parcel || line.sent >= window) continue;
    line.sent++;
    load.push({ line, parcel });
    bytes += parcel.batch.length;
    if (bytes >= REQUEST_BYTES) break;
  }
  return load;
}

function startOver(line: Line, failure: Failure): void {
  if (line.route) line.trouble = failure;
  line.route = undefined;
  line.acknowledgedAtMs = -Infinity;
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
