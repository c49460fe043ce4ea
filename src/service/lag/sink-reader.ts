/** Reads one sink's lag from Kafka alone. In every delivery mode the group's offsets follow the stored ones. */
import { LagTrend } from "../../actors/lag-trend.js";
import { lagOf } from "../../actors/task.js";
import type { SinkConfig } from "../../config/sink.js";
import { Failure, messageOf } from "../../core/failure.js";
import { byName, nameOf, type Position } from "../../core/partitions.js";
import type { Cluster } from "../../kafka/cluster.js";
import { Coordinator } from "../../kafka/consumer/coordinator.js";
import { recordTimeMs } from "../../kafka/consumer/record-time.js";
import type { Route } from "../../kafka/protocol/requests.js";
import { topicConfigs } from "../../kafka/topics.js";
import type { PartitionLag, SinkLag } from "./figures.js";

/** The partitions, their retention, and the offsets of a sink that is idle, are asked for only this often. */
const REFRESH_MS = 30_000;
/** Each costs a batch, which counts against the user's quota. Further partitions take turns. */
const MOST_FETCHES = 16;

/** By partition name. */
export type LogEnds = Record<"earliest" | "stable", Map<string, number | Failure>>;

interface Reading extends PartitionLag {
  earliest: number;
  /** The last look at a waiting message: when it was, and what it found. */
  fetched?: { atMs: number; offset: number; timeMs: number | undefined };
}

export class SinkLagReader {
  lag: SinkLag;
  routes: Route[] = [];
  private readonly coordinator: Coordinator;
  private readonly trend: LagTrend;
  private readings = new Map<string, Reading>();
  private stored: Map<string, Position> | undefined;
  private routedMs = -Infinity;
  private failuresInARow = 0;
  private readonly retentions = new Map<string, { atMs: number; retentionMs: number | undefined }>();

  constructor(
    readonly config: SinkConfig,
    private readonly cluster: Cluster,
  ) {
    this.lag = {
      connector: config.name,
      readMs: undefined,
      failure: undefined,
      growth: undefined,
      partitions: [],
    };
    this.coordinator = new Coordinator(cluster, config.groupId);
    this.trend = new LagTrend(config.flushIntervalMs);
  }

  async findRoutes(): Promise<void> {
    if (performance.now() - this.routedMs < REFRESH_MS) return;
    this.routes = await this.cluster.routes(this.config.subscription);
    this.routedMs = performance.now();
    this.stored = undefined;
    const topics = new Set(this.routes.map(({ topic }) => topic));
    for (const topic of this.retentions.keys()) if (!topics.has(topic)) this.retentions.delete(topic);
  }

  /** A partition whose leader did not answer keeps its last figures, and is the failure that this throws. */
  async read(ends: LogEnds): Promise<void> {
    const { routes, readings: before } = this;
    const isIdle = (route: Route): boolean =>
      this.stored?.get(nameOf(route))?.offset === ends.stable.get(nameOf(route));
    if (!routes.every(isIdle)) this.stored = byName(await this.coordinator.committed(routes));

    let failure: Failure | undefined;
    const readings = new Map<string, Reading>();
    const behind: [Route, Reading][] = [];
    for (const route of routes) {
      const name = nameOf(route);
      const last = before.get(name)?.topicId === route.topicId ? before.get(name) : undefined;
      const [earliest, endOffset] = [ends.earliest.get(name), ends.stable.get(name)];
      if (typeof earliest !== "number" || typeof endOffset !== "number") {
        failure ??= [earliest, endOffset].find((each) => each instanceof Failure);
        if (last) readings.set(name, last);
        continue;
      }
      const { topic, partition, topicId } = route;
      const unstored = this.config.consumer.startFrom === "latest" ? endOffset : earliest;
      const offset = this.storedOffset(route) ?? unstored;
      const reading: Reading = { topic, partition, topicId, offset, endOffset, earliest, ageMs: 0 };
      readings.set(name, reading);
      // What came since the last reading is too young to be worth a fetch.
      if (offset >= Math.min(endOffset, last?.endOffset ?? Infinity)) continue;
      if (earliest >= endOffset) {
        reading.ageMs = undefined; // Kafka has deleted all that waited.
        continue;
      }
      Object.assign(reading, { ageMs: last?.ageMs || undefined, fetched: last?.fetched });
      behind.push([route, reading]);
    }
    await this.findAges(behind);
    for (const [, reading] of behind) reading.retentionMs = await this.retentionMs(reading.topic);

    this.readings = readings;
    const partitions = [...readings.values()];
    this.lag = { ...this.lag, partitions };
    if (failure) throw failure;
    this.failuresInARow = 0;
    const done = partitions.reduce((sum, { offset }) => sum + offset, 0);
    this.trend.add({ atMs: Date.now(), done, lag: lagOf({ partitions, files: [] }) });
    this.lag = { ...this.lag, readMs: Date.now(), failure: undefined, growth: this.trend.growth };
  }

  /** A leader's move is ordinary, so only a second failure in a row is shown. */
  fail(error: unknown): void {
    if (++this.failuresInARow > 1) this.lag = { ...this.lag, failure: messageOf(error) };
    this.routedMs = -Infinity;
  }

  /** An offset in an earlier topic of the same name says nothing of this one. */
  private storedOffset(route: Route): number | undefined {
    const stored = this.stored?.get(nameOf(route));
    if (!stored?.topicId || !route.topicId || stored.topicId === route.topicId) return stored?.offset;
    this.routedMs = -Infinity; // It may be the route that is of the earlier topic.
    return undefined;
  }

  /** A sink that stands still needs one fetch for each partition, however long it stands. */
  private async findAges(behind: [Route, Reading][]): Promise<void> {
    const oldest = ({ offset, earliest }: Reading): number => Math.max(offset, earliest);
    const isKnown = (it: Reading): boolean =>
      it.fetched?.offset === oldest(it) && it.fetched.timeMs !== undefined;
    const due = behind
      .filter(([, reading]) => !isKnown(reading))
      .sort(([, a], [, b]) => (a.fetched?.atMs ?? 0) - (b.fetched?.atMs ?? 0))
      .slice(0, MOST_FETCHES);
    for (const [route, reading] of due) {
      const offset = oldest(reading);
      const timeMs = await orUnknown(recordTimeMs(this.cluster, route, offset));
      reading.fetched = { atMs: performance.now(), offset, timeMs };
    }
    for (const [, reading] of behind)
      if (isKnown(reading)) reading.ageMs = Math.max(0, Date.now() - reading.fetched!.timeMs!);
  }

  /** Undefined if the topic deletes nothing by age, or this user may not see its settings. */
  private async retentionMs(topic: string): Promise<number | undefined> {
    const known = this.retentions.get(topic);
    if (known && performance.now() - known.atMs < REFRESH_MS) return known.retentionMs;
    const configs = await orUnknown(topicConfigs(this.cluster, topic, ["cleanup.policy", "retention.ms"]));
    const limitMs = Number(configs?.get("retention.ms"));
    const retentionMs =
      configs?.get("cleanup.policy")?.includes("delete") && limitMs >= 0 ? limitMs : undefined;
    this.retentions.set(topic, { atMs: performance.now(), retentionMs });
    return retentionMs;
  }
}

/** Lag in messages must not depend on the requests that only add to it. */
function orUnknown<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof Failure) return undefined;
    throw error;
  });
}
