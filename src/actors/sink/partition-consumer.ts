/** Fetches from each partition's leader, and copies whole batches of committed records into slots. */
import type { ConsumerSettings } from "../../config/consumer.js";
import type { ByteWriter } from "../../core/byte-writer.js";
import { Failure } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import { byName, nameOf, type Position } from "../../core/partitions.js";
import { Backoff, pause, untilNextBeatMs } from "../../core/waiting.js";
import {
  batchEnd,
  type CommittedBatches,
  committedBatches,
  leaderEpochOf,
  offsetAfter,
} from "../../kafka/protocol/batches.js";
import type { Cluster } from "../../kafka/cluster.js";
import { Code } from "../../kafka/protocol/errors.js";
import { refusal } from "../../kafka/protocol/kafkajs.js";
import { validatePositions, type Validation } from "../../kafka/consumer/leader-epochs.js";
import type { Fetched, Route } from "../../kafka/protocol/requests.js";
import { confirmTopicIds } from "../../kafka/consumer/topic-ids.js";
import { Mailbox } from "../mailbox.js";
import type { Scope } from "../scope.js";
import type { Progress } from "./progress.js";
import { type FilledSlot, type RowSlots, SLOT_OVERFILL } from "./slot.js";

/** All that the partition consumer reacts to. It handles one message at a time. */
type ConsumerMessage =
  | { kind: "fetched"; leader: number; asked: Reading[]; reply: Fetched[] | Failure }
  | { kind: "validated"; leader: number; asked: Reading[]; results: Map<string, Validation | Failure> }
  | { kind: "routed"; routes: Route[] | Failure };

/** A partition being read. `offset` is the next to fetch, and runs ahead of what is committed. */
interface Reading extends Route, Position {
  state: "ready" | "fetching" | "unrouted" | "truncated";
  /** Whether the present leader has said that its log leads up to the position. Nothing is fetched before that. */
  validated: boolean;
  /** Whether the last fetch reached the end of the log. */
  atEnd: boolean;
  /** Whether the last fetch failed. */
  failing: boolean;
}

/** A partition's part of a reply. */
interface FetchedBatches extends CommittedBatches {
  source: Route & Position;
  bytes: Buffer;
}

export interface ConsumerOutlet {
  /** Takes over a filled slot. `caughtUp` says that the logs held nothing more. */
  deliver(filled: FilledSlot, caughtUp: boolean): Promise<void>;
  /** A position no longer fits the log, which only a new claim can settle. */
  reclaim(reason: string): void;
}

/** At the end of the log, waiting this long before the next fetch gathers records into fewer slots. */
const LINGER_MS = 15;
const LEAST_FETCH_BYTES = 512 << 10;
/** A leader's move is ordinary. It becomes trouble when it is not over after this many looks. */
const QUIET_REROUTES = 4;

export class PartitionConsumer {
  private readonly mailbox: Mailbox<ConsumerMessage>;
  private readonly readings: Reading[];
  private readonly busyLeaders = new Set<number>();
  private readonly backoff = new Backoff(50, 2000);
  private rerouting = false;
  private reroutes = 0;
  /** When a fetch last brought something, or failed. */
  private activeAtMs = performance.now();
  private filling: FilledSlot | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
    private readonly slots: RowSlots,
    private readonly progress: Progress,
    starts: (Route & Position)[],
    private readonly outlet: ConsumerOutlet,
  ) {
    this.readings = starts.map((start) => ({
      ...start,
      state: "ready",
      validated: start.lastEpoch === undefined,
      atEnd: false,
      failing: false,
    }));
    // At most one fetch for each partition is under way, and one look at the routes.
    this.mailbox = new Mailbox(starts.length + 1, scope.signal);
  }

  async run(): Promise<never> {
    this.fetchWhatIsReady();
    for (;;) {
      const message = await this.mailbox.receive();
      if (message.kind === "routed") this.follow(message.routes);
      if (message.kind === "validated") this.admit(message);
      const fetches = message.kind === "fetched" ? this.advance(message) : [];
      // The next fetch travels while this one waits for slots.
      this.fetchWhatIsReady();
      for (const batches of fetches) await this.fill(batches);
      await this.deliver(this.readings.every((reading) => reading.atEnd));
    }
  }

  private fetchWhatIsReady(): void {
    const byLeader = groupBy(this.readings, (reading) => reading.leader);
    const maxBytes = Math.max(LEAST_FETCH_BYTES, Math.floor(this.settings.fetchMaxBytes / byLeader.size));
    for (const [leader, led] of byLeader) {
      const ready = led.filter((reading) => reading.state === "ready");
      if (ready.length === 0 || this.busyLeaders.has(leader)) continue;
      // A broker fills its reply in the order asked, so each partition gets a turn at the front.
      const asked = [...ready.splice(this.progress.fetchCount++ % ready.length), ...ready];
      for (const reading of asked) reading.state = "fetching";
      this.busyLeaders.add(leader);
      if (asked.some((reading) => !reading.validated)) this.scope.spawn(this.validate(leader, asked));
      else this.scope.spawn(this.fetch(leader, asked, Math.min(maxBytes, this.settings.fetchMaxBytes)));
    }
  }

  private async validate(leader: number, asked: Reading[]): Promise<void> {
    const results = await this.scope.wait(validatePositions(this.cluster, asked));
    await this.mailbox.send({ kind: "validated", leader, asked, results });
  }

  private admit({ leader, asked, results }: ConsumerMessage & { kind: "validated" }): void {
    this.busyLeaders.delete(leader);
    for (const reading of asked) {
      const result = results.get(nameOf(reading))!;
      if (result instanceof Failure) {
        this.reroute([reading], result);
      } else if (result.kind === "intact" || result.kind === "unknown") {
        Object.assign(reading, { state: "ready", validated: true });
      } else {
        reading.state = "truncated";
        this.outlet.reclaim(`The log of ${nameOf(reading)} was truncated below offset ${reading.offset}.`);
      }
    }
  }

  private async fetch(leader: number, asked: Reading[], maxBytes: number): Promise<void> {
    const { fetchMaxWaitMs, idleFetchMaxWaitMs, partitionFetchMaxBytes: partitionMaxBytes } = this.settings;
    // A broker answers as soon as it has a record, so a longer wait only spares an idle task its requests.
    const idleMs = Math.floor(performance.now() - this.activeAtMs);
    const isAtRest = idleMs > idleFetchMaxWaitMs && idleFetchMaxWaitMs > fetchMaxWaitMs;
    const maxWaitMs = isAtRest
      ? untilNextBeatMs(idleFetchMaxWaitMs)
      : Math.min(idleFetchMaxWaitMs, Math.max(fetchMaxWaitMs, idleMs));
    if (!isAtRest && asked.every((reading) => reading.atEnd)) await pause(LINGER_MS, this.scope.signal);
    this.scope.signal.throwIfAborted();
    const reply = await this.orFailure(
      this.cluster
        .fetch(leader, asked, { maxWaitMs, maxBytes, partitionMaxBytes }, "stream")
        .then((fetched) => confirmTopicIds(this.cluster, asked, fetched)),
    );
    await this.mailbox.send({ kind: "fetched", leader, asked, reply });
  }

  /** Moves the positions past a reply. One partition's error leaves the others as they are. */
  private advance({ leader, asked, reply }: ConsumerMessage & { kind: "fetched" }): FetchedBatches[] {
    this.busyLeaders.delete(leader);
    if (reply instanceof Failure) {
      this.reroute(asked, reply);
      return [];
    }
    const fetches: FetchedBatches[] = [];
    const replies = byName(reply);
    for (const reading of asked) {
      reading.state = "ready";
      const fetched = replies.get(nameOf(reading));
      if (!fetched) continue; // A client over its quota gets an empty reply.
      if (fetched.errorCode === Code.OffsetOutOfRange) {
        this.outlet.reclaim(`The log of ${nameOf(reading)} does not hold offset ${reading.offset}.`);
      }
      if (fetched.errorCode !== Code.None) {
        this.reroute([reading], refusal(fetched.errorCode, `serve ${nameOf(reading)}`));
        continue;
      }
      const batches = committedBatches(fetched, reading.offset);
      if (batches.nextOffset > reading.offset) {
        this.activeAtMs = performance.now();
        fetches.push({ ...batches, source: { ...reading }, bytes: fetched.batches });
        reading.lastEpoch = usableEpoch(batches.lastEpoch, reading);
      }
      reading.offset = batches.nextOffset;
      reading.failing = false;
      reading.atEnd = reading.offset >= fetched.stableOffset;
      this.progress.sawEnd(reading, fetched.stableOffset);
    }
    if (this.readings.every((reading) => !reading.failing)) {
      this.reroutes = 0;
      this.backoff.reset();
      this.progress.noteKafkaTrouble(undefined);
    }
    return fetches;
  }

  private reroute(readings: Reading[], cause: Failure): void {
    this.activeAtMs = performance.now();
    for (const reading of readings)
      Object.assign(reading, { state: "unrouted", validated: false, atEnd: false, failing: true });
    if (cause.kind !== "outage") throw cause;
    if (this.rerouting) return;
    this.rerouting = true;
    if (++this.reroutes > QUIET_REROUTES) this.progress.noteKafkaTrouble(cause.message);
    this.scope.spawn(this.findRoutes());
  }

  private async findRoutes(): Promise<void> {
    await pause(this.backoff.nextMs(), this.scope.signal);
    this.scope.signal.throwIfAborted();
    const topics = [...new Set(this.readings.map((reading) => reading.topic))];
    await this.mailbox.send({
      kind: "routed",
      routes: await this.orFailure(this.cluster.routes({ topics })),
    });
  }

  private follow(routes: Route[] | Failure): void {
    this.rerouting = false;
    if (routes instanceof Failure) return this.reroute([], routes);
    const current = byName(routes);
    for (const reading of this.readings.filter(({ state }) => state === "unrouted")) {
      const route = current.get(nameOf(reading));
      if (route?.topicId === reading.topicId) Object.assign(reading, route, { state: "ready" });
      else this.outlet.reclaim(`The topic ${reading.topic} was deleted.`);
    }
  }

  private async fill({
    source,
    bytes,
    starts,
    nextOffset,
    lastEpoch: finalEpoch,
  }: FetchedBatches): Promise<void> {
    const { topic, partition, topicId } = source;
    let from = source.offset;
    let next = 0;
    do {
      const { slot, segments } = (this.filling ??= { slot: await this.slots.acquire(), segments: [] });
      const batches = slot.input;
      const start = batches.length;
      next = this.copyWhatFits(batches, bytes, starts, next);
      const isLast = next === starts.length;
      if (isLast || batches.length > start) {
        // A segment also covers the offsets that hold nothing for us: gaps, markers, aborted records.
        const offset = isLast ? nextOffset : offsetAfter(bytes, starts[next - 1]!);
        const lastEpoch = usableEpoch(isLast ? finalEpoch : leaderEpochOf(bytes, starts[next - 1]!), source);
        segments.push({ topic, partition, topicId, lastEpoch, from, offset, start, end: batches.length });
        from = offset;
      }
      if (!isLast) await this.deliver(false);
    } while (next < starts.length);
  }

  /** Copies batches from `starts[first]` on, neighbours in one go, and returns the first that is left. */
  private copyWhatFits(into: ByteWriter, bytes: Buffer, starts: number[], first: number): number {
    const { fillBytes } = this.slots;
    const takesRest = into.length + bytes.length - (starts[first] ?? 0) <= fillBytes * SLOT_OVERFILL;
    let next = first;
    while (next < starts.length) {
      const runStart = starts[next]!;
      let runEnd = runStart;
      for (; starts[next] === runEnd; next++) {
        const end = batchEnd(bytes, runEnd);
        const isFirstInSlot = into.length === 0 && runEnd === runStart;
        if (!takesRest && !isFirstInSlot && into.length + end - runStart > fillBytes) break;
        runEnd = end;
      }
      if (runEnd === runStart) break;
      into.reserve(runEnd - runStart);
      into.copy(bytes, runStart, runEnd);
    }
    return next;
  }

  private async deliver(caughtUp: boolean): Promise<void> {
    const { filling } = this;
    this.filling = undefined;
    if (filling) await this.outlet.deliver(filling, caughtUp);
  }

  private orFailure<T>(work: Promise<T>): Promise<T | Failure> {
    return this.scope.wait(
      work.catch((error: unknown) => {
        if (error instanceof Failure) return error;
        throw error;
      }),
    );
  }
}

/** A broker that keeps no epochs may leave in a batch whatever its producer wrote there. */
function usableEpoch(epoch: number, { leaderEpoch }: Route): number | undefined {
  return epoch >= 0 && epoch <= leaderEpoch ? epoch : undefined;
}
