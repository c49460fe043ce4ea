/** Reads sinks' lag on a timer, apart from their tasks, which may be waiting, failed, paused or on other nodes. */
import type { KafkaSettings } from "../../config/kafka.js";
import type { SinkConfig } from "../../config/sink.js";
import { groupBy } from "../../core/group-by.js";
import { byName } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import { Cluster } from "../../kafka/cluster.js";
import type { SinkLag } from "./figures.js";
import { SinkLagReader } from "./sink-reader.js";

const READ_EVERY_MS = 5000;

export class LagMonitor {
  private readonly clients = new Map<string, SharedClient>();

  constructor(
    private readonly onRead: () => void = () => undefined,
    private readonly everyMs = READ_EVERY_MS,
  ) {}

  /** Reads these sinks from now on, and no others. With none, it holds no connection and no timer. */
  watch(sinks: SinkConfig[]): void {
    const wanted = groupBy(sinks, ({ kafka }) =>
      JSON.stringify({ ...kafka, clientId: 0, requestTimeoutMs: 0 }),
    );
    for (const [key, client] of this.clients) {
      if (wanted.has(key)) continue;
      client.close();
      this.clients.delete(key);
    }
    for (const [key, own] of wanted) {
      if (!this.clients.has(key))
        this.clients.set(key, new SharedClient(own[0]!.kafka, this.everyMs, this.onRead));
      this.clients.get(key)!.watch(own);
    }
  }

  /** As last read. It never waits for Kafka. */
  lags(): SinkLag[] {
    return [...this.clients.values()].flatMap(({ readers }) => readers.map(({ lag }) => lag));
  }
}

/** The sinks of one cluster and one user. They share connections, and the requests for the ends of the logs. */
class SharedClient {
  readers: SinkLagReader[] = [];
  private readonly cluster: Cluster;
  private readonly closed = new AbortController();
  private running: Promise<void> | undefined;

  constructor(
    kafka: KafkaSettings,
    private readonly everyMs: number,
    private readonly onRead: () => void,
  ) {
    this.cluster = new Cluster(kafka);
  }

  watch(sinks: SinkConfig[]): void {
    // A config is read again at each pause or restart, which must not cost a sink its figures.
    const identityOf = ({ name, groupId, subscription, consumer, flushIntervalMs }: SinkConfig): string =>
      JSON.stringify([name, groupId, subscription, consumer.startFrom, flushIntervalMs]);
    const known = new Map(this.readers.map((reader) => [identityOf(reader.config), reader]));
    this.readers = sinks.map((sink) => known.get(identityOf(sink)) ?? new SinkLagReader(sink, this.cluster));
    this.running ??= this.run();
  }

  close(): void {
    this.closed.abort();
    this.cluster.close();
  }

  private async run(): Promise<void> {
    for (const { signal } = this.closed; !signal.aborted; await pause(this.everyMs, signal)) {
      await this.read().catch((error: unknown) => this.readers.forEach((reader) => reader.fail(error)));
      if (!signal.aborted) this.onRead();
    }
  }

  private async read(): Promise<void> {
    const routed = await succeeding(this.readers, (reader) => reader.findRoutes());
    const routes = [...byName(routed.flatMap((reader) => reader.routes)).values()];
    const [earliest, stable] = await Promise.all([
      this.cluster.tryOffsets(routes, "earliest"),
      this.cluster.tryOffsets(routes, "stable"),
    ]);
    await succeeding(routed, (reader) => reader.read({ earliest, stable }));
  }
}

/** Takes a step for each, and returns those for which it worked. One sink's missing grant is no other's concern. */
async function succeeding(
  readers: SinkLagReader[],
  step: (reader: SinkLagReader) => Promise<void>,
): Promise<SinkLagReader[]> {
  const outcomes = await Promise.allSettled(readers.map(step));
  return readers.filter((reader, i) => {
    const outcome = outcomes[i]!;
    if (outcome.status === "rejected") reader.fail(outcome.reason);
    return outcome.status === "fulfilled";
  });
}
