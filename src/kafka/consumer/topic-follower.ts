/** Reads every committed record of one small topic, from its start and for as long as its signal lasts. */
import { EventEmitter, once } from "node:events";
import { Failure, isOutage } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import { isRecreated, nameOf } from "../../core/partitions.js";
import { Backoff, pause, unlessAborted } from "../../core/waiting.js";
import { committedBatches } from "../protocol/batches.js";
import type { Cluster } from "../cluster.js";
import { Code } from "../protocol/errors.js";
import { refusal } from "../protocol/kafkajs.js";
import { withRetries } from "../retry.js";
import type { KafkaRecord } from "./record-page.js";
import { RecordReader } from "./record-reader.js";
import type { Fetched, FetchLimits, Route } from "../protocol/requests.js";
import { topicRoutes } from "../topics.js";

const LIMITS: FetchLimits = { maxWaitMs: 2000, maxBytes: 4 << 20, partitionMaxBytes: 1 << 20 };

export class TopicFollower {
  trouble: Failure | undefined;
  private troubledSinceMs = 0;
  /** The settings have worked, so a refusal or a missing topic now is a change that may be undone. */
  private hasFetched = false;
  /** What `onRecord` threw. Fetching again would give it the same records twice. */
  private readerError: unknown;
  private routes: Route[] = [];
  private topicId: string | null = null;
  /** The next offset to read, by partition. */
  private readonly positions = new Map<number, number>();
  private readonly reader = new RecordReader();
  private readonly news = new EventEmitter().setMaxListeners(0);
  private readonly backoff = new Backoff(20, 2000);
  /** One fetch loop for each leader, which end together. */
  private round = new AbortController();

  constructor(
    private readonly cluster: Cluster,
    private readonly topic: string,
    private readonly onRecord: (record: KafkaRecord) => void,
    private readonly signal: AbortSignal,
    private readonly onTrouble?: (trouble: Failure | undefined) => void,
  ) {}

  get partitionCount(): number {
    return this.routes.length;
  }

  /** Looks up the partitions and their leaders. */
  async locate(): Promise<Route[]> {
    const routes = await topicRoutes(this.cluster, this.topic, this.signal);
    const { topicId } = routes[0]!;
    if (isRecreated(this.topicId, topicId)) throw this.lostRecords("was deleted and recreated");
    this.topicId ??= topicId;
    if (routes.length > this.routes.length) this.round.abort();
    if (routes.length >= this.routes.length) this.routes = routes;
    return this.routes;
  }

  /** Rides out outages and, once it has fetched, mistakes too. It throws any other failure. */
  async follow(): Promise<void> {
    while (!this.signal.aborted) {
      try {
        await this.fetchRound();
      } catch (error) {
        if (!this.mayRideOut(error) || this.signal.aborted) throw error;
        this.noteTrouble(error);
        this.news.emit("news");
        await pause(this.backoff.nextMs(), this.signal);
      }
    }
  }

  /** Waits until all that the topic holds now, in open transactions too, has been read or passed over. */
  async reachEnd(outageMs: number, callerSignal?: AbortSignal): Promise<void> {
    const signal = callerSignal ? AbortSignal.any([this.signal, callerSignal]) : this.signal;
    const [routes, ends] = await withRetries({ signal, timeoutMs: outageMs }, async () => {
      const routes = await this.locate();
      return [routes, await this.cluster.offsets(routes, "latest")] as const;
    });
    const startedMs = performance.now();
    while (routes.some((route) => (this.positions.get(route.partition) ?? 0) < ends.get(nameOf(route))!)) {
      if (this.trouble && performance.now() - Math.max(startedMs, this.troubledSinceMs) >= outageMs)
        throw this.trouble;
      await once(this.news, "news", { signal }).catch(() => signal.throwIfAborted());
    }
  }

  private mayRideOut(error: unknown): error is Failure {
    if (!(error instanceof Failure) || error === this.readerError) return false;
    return error.kind === "outage" || (error.kind === "mistake" && this.hasFetched);
  }

  private noteTrouble(trouble: Failure | undefined): void {
    if (!this.trouble) this.troubledSinceMs = performance.now();
    if (trouble?.message !== this.trouble?.message) this.onTrouble?.(trouble);
    this.trouble = trouble;
  }

  private async fetchRound(): Promise<void> {
    const routes = await this.locate();
    const round = (this.round = new AbortController());
    const leaders = [...groupBy(routes, (route) => route.leader)];
    const unheard = new Set(leaders.map(([leader]) => leader));
    const keepFetching = async ([leader, led]: [number, Route[]]): Promise<void> => {
      // The first fetch does not wait, so that the end of an outage shows at once.
      for (let limits = { ...LIMITS, maxWaitMs: 0 }; !round.signal.aborted; limits = LIMITS) {
        const wanted = led.map((route) => ({ ...route, offset: this.positions.get(route.partition) ?? 0 }));
        for (const fetched of await this.cluster.fetch(leader, wanted, limits)) {
          if (round.signal.aborted) return;
          if (fetched.errorCode === Code.OffsetOutOfRange) await this.skipToStart(led, fetched);
          else this.deliver(fetched);
        }
        unheard.delete(leader);
        if (unheard.size === 0) {
          this.hasFetched = true;
          this.noteTrouble(undefined);
          this.backoff.reset();
        }
        this.news.emit("news");
      }
    };
    try {
      await unlessAborted(Promise.all(leaders.map(keepFetching)), round.signal);
    } catch (error) {
      if (!round.signal.aborted) throw error;
    } finally {
      round.abort();
      this.cluster.closeLane("fetch");
    }
  }

  private deliver(fetched: Fetched): void {
    const { partition, errorCode } = fetched;
    if (errorCode !== Code.None) throw refusal(errorCode, `serve the records of ${nameOf(fetched)}`);
    const offset = this.positions.get(partition) ?? 0;
    const { starts, nextOffset } = committedBatches(fetched, offset);
    const refuse = (at: number): never => {
      throw this.lostRecords(`has a batch too large to read, at offset ${at}`);
    };
    try {
      for (const record of this.reader.records(fetched, starts, offset, refuse)) this.onRecord(record);
    } catch (error) {
      if (!isOutage(error)) this.readerError = error;
      throw error;
    }
    this.positions.set(partition, nextOffset);
  }

  /** A log need not start at 0. But one that no longer holds a position that we reached has lost records. */
  private async skipToStart(led: Route[], fetched: Fetched): Promise<void> {
    const { partition } = fetched;
    const position = this.positions.get(partition) ?? 0;
    if (position > 0) throw this.lostRecords(`no longer holds offset ${position} of partition ${partition}`);
    const route = led.filter((each) => each.partition === partition);
    const start = (await this.cluster.offsets(route, "earliest")).get(nameOf(fetched))!;
    this.positions.set(partition, Math.max(start, this.positions.get(partition) ?? 0));
  }

  private lostRecords(cause: string): Failure {
    return new Failure(
      "fatal",
      `The topic ${this.topic} ${cause}. Check what it holds now, then start Penstock again.`,
    );
  }
}
