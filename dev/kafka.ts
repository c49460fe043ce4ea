// A real Apache Kafka cluster on loopback, in KRaft mode.
import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connectKafka, whileConnected } from "./kafka-client.js";
import { javaArguments, kafkaTool } from "./kafka-jars.js";
import { makeOwnedFolder, removeOwnedFolder } from "./owned.js";
import { allFinished, freePort, LOOPBACK, Server } from "./server.js";

export type Properties = Record<string, string | number | boolean>;

export interface KafkaOptions {
  /** 1 by default. Several brokers get a separate controller, so any of them can be killed. */
  brokers?: number;
  /** Server properties, which override ours. */
  properties?: Properties;
  /** Further listeners, by name. The PLAINTEXT one always stays. */
  listeners?: Record<string, "PLAINTEXT" | "SSL" | "SASL_PLAINTEXT" | "SASL_SSL">;
  /** The `host:port` that a listener of a lone broker advertises in place of its own, by name. */
  advertised?: Record<string, string>;
  /** Further arguments for `kafka-storage format`, such as `--add-scram`. */
  formatArgs?: string[];
}

export interface Broker {
  /** From 1. */
  id: number;
  /** The `host:port` of the PLAINTEXT listener. */
  address: string;
  /** The `host:port` of each listener, by name. */
  listeners: Record<string, string>;
  /** SIGKILL. The data stays. */
  kill(): Promise<void>;
  /** Starts a killed broker on the same ports, and returns once it serves. */
  start(): Promise<void>;
}

export interface KafkaCluster {
  /** A value for `bootstrap.servers`. */
  bootstrap: string;
  brokers: Broker[];
  /** Ends every node and deletes the data. */
  stop(): Promise<void>;
}

const SEPARATE_CONTROLLER_ID = 100;

function commonProperties(brokerCount: number): Properties {
  const replicas = Math.min(brokerCount, 3);
  const inSyncReplicas = Math.min(brokerCount, 2);
  return {
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": false,
    "default.replication.factor": replicas,
    "min.insync.replicas": inSyncReplicas,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "offsets.topic.num.partitions": 3,
    "offsets.topic.replication.factor": replicas,
    "transaction.state.log.num.partitions": 3,
    "transaction.state.log.replication.factor": replicas,
    "transaction.state.log.min.isr": inSyncReplicas,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    // Messages with old timestamps would vanish at the next check. A topic can ask for retention.
    "log.retention.ms": -1,
    "log.initial.task.delay.ms": 500,
    "log.retention.check.interval.ms": 500,
    "log.segment.delete.delay.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 * 1024 * 1024,
    "broker.heartbeat.interval.ms": 500,
    // A lone broker has no successor, so fencing it on a busy machine would only do harm.
    "broker.session.timeout.ms": brokerCount > 1 ? 3000 : 18_000,
    "replica.fetch.backoff.ms": 200,
    "leader.imbalance.check.interval.seconds": 5,
  };
}

async function freeAddress(): Promise<string> {
  return `${LOOPBACK}:${await freePort()}`;
}

function listOf(entries: Record<string, string>, separator: string): string {
  return Object.entries(entries)
    .map((entry) => entry.join(separator))
    .join(",");
}

/** Writes a node's settings into a new folder. Returns the path of that file. */
export function writeNodeSettings(folder: string, properties: Properties): string {
  mkdirSync(folder);
  const file = join(folder, "server.properties");
  const lines = Object.entries(properties).map(
    ([key, value]) => `${key}=${String(value).replaceAll("\\", "\\\\").replaceAll("\n", "\\n")}\n`,
  );
  // Java reads the file as Latin-1.
  const escape = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  writeFileSync(file, lines.join("").replace(/[\u0080-\uffff]/g, escape));
  return file;
}

/** Kafka makes its internal topics at first use, which it cannot do while a broker is down. */
async function createInternalTopics(bootstrap: string): Promise<void> {
  const kafka = connectKafka(bootstrap);
  await allFinished([
    whileConnected(kafka.admin(), (admin) => admin.describeGroups(["penstock-dev"])),
    whileConnected(kafka.producer({ transactionalId: "penstock-dev" }), async (producer) => {
      await (await producer.transaction()).abort();
    }),
  ]);
}

export async function startKafka(options: KafkaOptions = {}): Promise<KafkaCluster> {
  const { brokers: brokerCount = 1, formatArgs = [] } = options;
  const combined = brokerCount === 1;
  const protocols = { PLAINTEXT: "PLAINTEXT", ...options.listeners };
  const clusterId = randomBytes(16).toString("base64url");
  const controller = { CONTROLLER: await freeAddress() };
  const folder = makeOwnedFolder("kafka");
  const nodes: { server: Server; settingsFile: string }[] = [];

  async function addNode(id: number, properties: Properties): Promise<Server> {
    const nodeFolder = join(folder, String(id));
    const settingsFile = writeNodeSettings(nodeFolder, {
      ...commonProperties(brokerCount),
      "log.dirs": join(nodeFolder, "data"),
      "node.id": id,
      "controller.quorum.voters": `${combined ? 1 : SEPARATE_CONTROLLER_ID}@${controller.CONTROLLER}`,
      "listener.security.protocol.map": listOf({ CONTROLLER: "PLAINTEXT", ...protocols }, ":"),
      ...properties,
      ...options.properties,
    });
    const server = new Server({
      name: `Kafka node ${id}`,
      command: "java",
      // The codecs unpack their native libraries into the temporary folder, where a kill would leave them.
      args: [`-Djava.io.tmpdir=${nodeFolder}`, ...(await javaArguments("kafka.Kafka", [settingsFile]))],
      logFile: join(nodeFolder, "server.log"),
      readyText: "Kafka Server started",
    });
    nodes.push({ server, settingsFile });
    return server;
  }

  async function addBroker(id: number): Promise<Broker> {
    const address = await freeAddress();
    const listeners: Record<string, string> = { PLAINTEXT: address };
    for (const name of Object.keys(protocols)) listeners[name] ??= await freeAddress();
    const server = await addNode(id, {
      "process.roles": combined ? "broker,controller" : "broker",
      listeners: listOf(combined ? { ...listeners, ...controller } : listeners, "://"),
      "advertised.listeners": listOf({ ...listeners, ...options.advertised }, "://"),
    });
    return {
      id,
      address,
      listeners,
      kill: () => server.stop(),
      start: () => server.start(),
    };
  }

  async function stop(): Promise<void> {
    await Promise.all(nodes.map(({ server }) => server.stop()));
    await removeOwnedFolder(folder);
  }

  try {
    if (!combined) {
      await addNode(SEPARATE_CONTROLLER_ID, {
        "process.roles": "controller",
        listeners: listOf(controller, "://"),
      });
    }
    const brokers: Broker[] = [];
    for (let id = 1; id <= brokerCount; id++) brokers.push(await addBroker(id));
    const format = ["format", `--cluster-id=${clusterId}`, ...formatArgs];
    await allFinished(
      nodes.map(({ settingsFile }) =>
        kafkaTool("kafka.tools.StorageTool", [...format, "--config", settingsFile]),
      ),
    );
    await allFinished(nodes.map(({ server }) => server.start()));
    const bootstrap = brokers.map(({ address }) => address).join(",");
    if (!combined) await createInternalTopics(bootstrap);
    return { bootstrap, brokers, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
