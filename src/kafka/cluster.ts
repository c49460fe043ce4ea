/** A Kafka cluster: its brokers, our connections to them, and where each partition is served. */
import type { KafkaSettings } from "../config/kafka.js";
import type { Subscription } from "../config/subscription.js";
import { Failure } from "../core/failure.js";
import { groupBy } from "../core/group-by.js";
import { nameOf } from "../core/partitions.js";
import { BrokerConnection } from "./connection.js";
import { BrokerRefusal, Code } from "./protocol/errors.js";
import { refusal } from "./protocol/kafkajs.js";
import { type Produced, produceRequest } from "./producer/producer-requests.js";
import {
  type Fetched,
  type FetchLimits,
  fetchRequest,
  listOffsetsRequest,
  type Metadata,
  metadataRequest,
  type Moment,
  type Route,
} from "./protocol/requests.js";
import { type Address, addressText } from "./socket.js";
import { LeaderWatch, MetadataCrossCheck } from "./stale-metadata.js";

/** A broker answers a connection's requests in order, so those that wait get a connection each. */
export type Lane = "quick" | "fetch" | "stream" | "produce" | "group";

export class Cluster {
  private readonly connections = new Map<string, BrokerConnection>();
  private brokers = new Map<number, Address>();
  private lastAnswered: Address | undefined;
  private readonly crossCheck = new MetadataCrossCheck((broker) => (this.lastAnswered = broker));
  private readonly leaders = new LeaderWatch((topics) => this.routes({ topics }));
  private closed = false;

  static async using<T>(settings: KafkaSettings, work: (cluster: Cluster) => Promise<T>): Promise<T> {
    const cluster = new Cluster(settings);
    try {
      return await work(cluster);
    } finally {
      cluster.close();
    }
  }

  constructor(private readonly settings: KafkaSettings) {}

  /** Set while some broker is slow to answer. Only for a client that makes no fetches and joins no group. */
  get silence(): Failure | undefined {
    return Array.from(this.connections.values(), ({ silence }) => silence).find(Boolean);
  }

  get hasAnswered(): boolean {
    return this.lastAnswered !== undefined;
  }

  /** The subscribed partitions as they are now, in order. A topic that does not exist has none. */
  async routes(subscription: Subscription): Promise<Route[]> {
    const named = "topics" in subscription ? subscription.topics : null;
    const first = await this.askAny((connection) => describeTopics(connection, named));
    const metadata = await this.crossCheck.newest(first, this.lastAnswered!, (broker) =>
      describeTopics(this.connection(broker, "quick"), named),
    );
    this.brokers = new Map(metadata.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    const pattern = "regex" in subscription ? new RegExp(subscription.regex) : undefined;
    const routes = metadata.topics
      .filter(({ topic, internal }) => !pattern || (!internal && pattern.test(topic)))
      .flatMap(({ topic, errorCode, routes }) => {
        if (errorCode === Code.None || errorCode === Code.UnknownTopicOrPartition) return routes;
        throw refusal(errorCode, `describe the topic ${topic}`);
      })
      .sort((a, b) => a.topic.localeCompare(b.topic, "en") || a.partition - b.partition);
    this.leaders.note(routes);
    return routes;
  }

  async id(): Promise<string> {
    const { clusterId } = await this.askAny((connection) =>
      connection.send("describe the cluster", (served) => metadataRequest(served, [])),
    );
    return clusterId;
  }

  /** Offsets by partition name. A partition that cannot be reached has its failure instead. */
  async tryOffsets(routes: Route[], moment: Moment): Promise<Map<string, number | Failure>> {
    const offsets = new Map<string, number | Failure>();
    const ask = async ([leader, led]: [number, Route[]]): Promise<void> => {
      try {
        const listed = await this.leader(leader, led, "quick").send("list offsets", (served) =>
          listOffsetsRequest(served, led, moment),
        );
        for (const { errorCode, offset, ...partition } of listed) {
          const name = nameOf(partition);
          offsets.set(name, errorCode ? refusal(errorCode, `list the offsets of ${name}`) : offset);
        }
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        for (const route of led) offsets.set(nameOf(route), error);
      }
    };
    await Promise.all(
      Array.from(
        groupBy(routes, (route) => route.leader),
        ask,
      ),
    );
    return offsets;
  }

  /** Offsets by partition name. A time after the last record gives -1. */
  async offsets(routes: Route[], moment: Moment): Promise<Map<string, number>> {
    const offsets = new Map<string, number>();
    for (const [name, offset] of await this.tryOffsets(routes, moment)) {
      if (offset instanceof Failure) throw offset;
      offsets.set(name, offset);
    }
    return offsets;
  }

  /** On the lane `stream`, ask each leader once at a time, and be done with a reply before the one after next. */
  async fetch(
    leader: number,
    wanted: (Route & { offset: number })[],
    limits: FetchLimits,
    lane: "fetch" | "stream" = "fetch",
  ): Promise<Fetched[]> {
    this.leaders.check(wanted);
    return await this.leader(leader, wanted, lane).send(
      "serve records",
      (served) => fetchRequest(served, wanted, limits),
      this.settings.requestTimeoutMs + limits.maxWaitMs,
    );
  }

  /** Sends batches to the broker that leads their partitions. Requests on one connection keep their order. */
  async produce(
    leader: number,
    batches: (Route & { batch: Buffer })[],
    transactionalId?: string,
  ): Promise<Produced[]> {
    return await this.leader(leader, batches, "produce").send("store records", (served) =>
      produceRequest(served, batches, this.settings.requestTimeoutMs, transactionalId),
    );
  }

  /** Puts a question that any broker can answer to each in turn, until one does. */
  async askAny<T>(ask: (connection: BrokerConnection) => Promise<T>): Promise<T> {
    const known = [this.lastAnswered ?? [], ...this.brokers.values(), ...this.settings.brokers].flat();
    const candidates = new Map(known.map((address) => [addressText(address), address]));
    const failures: Failure[] = [];
    for (const address of candidates.values()) {
      try {
        const answer = await ask(this.connection(address, "quick"));
        this.lastAnswered = address;
        return answer;
      } catch (error) {
        if (!(error instanceof Failure) || error instanceof BrokerRefusal) throw error;
        failures.push(error);
      }
    }
    throw failures.find((failure) => failure.kind === "mistake") ?? failures[0]!;
  }

  connection(address: Address, lane: Lane): BrokerConnection {
    if (this.closed) throw new Failure("outage", "The connection to Kafka was closed.");
    const key = `${lane} ${addressText(address)}`;
    let connection = this.connections.get(key);
    if (!connection || connection.closed) {
      connection = new BrokerConnection(
        this.settings,
        { host: address.host, port: address.port },
        lane === "stream",
      );
      this.connections.set(key, connection);
    }
    return connection;
  }

  /** Fails the lane's requests in flight, so that later ones do not queue behind them. */
  closeLane(lane: Lane): void {
    for (const [key, connection] of this.connections) if (key.startsWith(lane)) connection.close();
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections.values()) connection.close();
  }

  leader(nodeId: number, led: Route[], lane: Lane): BrokerConnection {
    const address = this.brokers.get(nodeId);
    if (address) return this.connection(address, lane);
    throw new Failure("outage", `No broker is serving ${led.map(nameOf).join(", ")}.`);
  }
}

/** A broker that has just started may answer before it has heard of any broker or topic. */
async function describeTopics(connection: BrokerConnection, topics: string[] | null): Promise<Metadata> {
  const metadata = await connection.send("describe topics", (served) => metadataRequest(served, topics));
  if (metadata.brokers.length > 0) return metadata;
  throw new Failure("outage", "Kafka lists no brokers yet. It may be starting.");
}
