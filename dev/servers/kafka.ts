// A real Apache Kafka cluster on loopback, in KRaft mode or, for an old version, with ZooKeeper.
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../test/support/wait.js";
import { connectKafka, whileConnected } from "../support/kafka-client.js";
import { isKafkaBefore, javaArguments, kafkaTool } from "./kafka-jars.js";
import { truncateSegments } from "./log-segments.js";
import { makeOwnedFolder, removeOwnedFolder } from "../support/owned.js";
import { type Proxy, startProxy } from "./proxy.js";
import { allFinished, freePort, LOOPBACK, Server } from "./server.js";
import { addScramUser, raiseLeaderEpoch, startZooKeeper, untilUnregistered } from "./zookeeper.js";

export type Properties = Record<string, string | number | boolean>;

export interface KafkaOptions {
  /** 1 by default. Several brokers get a separate controller, so any of them can be killed. */
  brokers?: number;
  /** Server properties, which override ours. */
  properties?: Properties;
  /** Further listeners, by name. The PLAINTEXT one always stays. */
  listeners?: Record<string, "PLAINTEXT" | "SSL" | "SASL_PLAINTEXT" | "SASL_SSL">;
  /** The `host:port` that a listener advertises in place of its own, by name. With several brokers, by id first. */
  advertised?: Record<string, string> | ((id: number) => Record<string, string>);
  /** Passwords by user name, for both SCRAM mechanisms. */
  scramUsers?: Record<string, string>;
  /** Makes the brokers check ACLs. */
  authorizer?: boolean;
  /** Gives each of several brokers a `controllerLink`. */
  controllerLinks?: boolean;
}

export interface Broker {
  /** From 1. */
  id: number;
  /** The `host:port` of the PLAINTEXT listener. */
  address: string;
  /** The `host:port` of each listener, by name. */
  listeners: Record<string, string>;
  /** The proxy through which it reaches the controller or ZooKeeper, if `controllerLinks` asked for one. */
  controllerLink: Proxy | undefined;
  /** Its `log.dirs`. */
  dataFolder: string;
  /** SIGKILL. The data stays. */
  kill(): Promise<void>;
  /** Starts a killed broker on the same ports, and returns once it serves. */
  start(): Promise<void>;
}

export interface KafkaCluster {
  /** A value for `bootstrap.servers`. */
  bootstrap: string;
  brokers: Broker[];
  /**
   * Kills every broker, takes the batch that holds `offset` and all later ones out of each replica, and starts the
   * brokers again. As after an unclean election, a new leader epoch then gives those offsets to other messages.
   */
  cutLog(topic: string, partition: number, offset: number): Promise<void>;
  /** Ends every node and deletes the data. */
  stop(): Promise<void>;
}

const SEPARATE_CONTROLLER_ID = 100;
/** Only from then on can KRaft do all that the tests ask for, SCRAM included. */
const WITH_ZOOKEEPER = isKafkaBefore("3.5");
const AUTHORIZER = WITH_ZOOKEEPER
  ? "kafka.security.authorizer.AclAuthorizer"
  : "org.apache.kafka.metadata.authorizer.StandardAuthorizer";
const SCRAM_MECHANISMS = ["SCRAM-SHA-256", "SCRAM-SHA-512"];

function commonProperties(brokerCount: number): Properties {
  const replicas = Math.min(brokerCount, 3);
  const inSyncReplicas = Math.min(brokerCount, 2);
  return {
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

/** How a node finds its controller, or ZooKeeper. */
function quorumProperties(id: number, controllerId: number, address: string, sessionMs: number): Properties {
  if (WITH_ZOOKEEPER)
    return {
      "broker.id": id,
      "zookeeper.connect": address,
      "zookeeper.session.timeout.ms": sessionMs,
      "zookeeper.connection.timeout.ms": 60_000,
    };
  return {
    "node.id": id,
    "controller.listener.names": "CONTROLLER",
    "controller.quorum.voters": `${controllerId}@${address}`,
  };
}

export async function startKafka(options: KafkaOptions = {}): Promise<KafkaCluster> {
  const { brokers: brokerCount = 1, scramUsers = {} } = options;
  const combined = brokerCount === 1 && !WITH_ZOOKEEPER;
  const protocols = { PLAINTEXT: "PLAINTEXT", ...options.listeners };
  const clusterId = randomBytes(16).toString("base64url");
  const controller = { CONTROLLER: await freeAddress() };
  const folder = makeOwnedFolder("kafka");
  const nodes: { server: Server; settingsFile: string }[] = [];
  const companions: { stop(): Promise<void> }[] = [];

  async function addNode(id: number, quorumAddress: string, properties: Properties): Promise<Server> {
    const nodeFolder = join(folder, String(id));
    const common = commonProperties(brokerCount);
    const sessionMs = Number({ ...common, ...options.properties }["broker.session.timeout.ms"]);
    const settingsFile = writeNodeSettings(nodeFolder, {
      ...common,
      ...quorumProperties(id, combined ? 1 : SEPARATE_CONTROLLER_ID, quorumAddress, sessionMs),
      "log.dirs": join(nodeFolder, "data"),
      "listener.security.protocol.map": listOf({ CONTROLLER: "PLAINTEXT", ...protocols }, ":"),
      ...(options.authorizer && { "authorizer.class.name": AUTHORIZER }),
      ...properties,
      ...options.properties,
    });
    const server = new Server({
      name: `Kafka node ${id}`,
      command: "java",
      // The codecs unpack their native libraries into the temporary folder, where a kill would leave them.
      args: [`-Djava.io.tmpdir=${nodeFolder}`, ...(await javaArguments("kafka.Kafka", [settingsFile]))],
      logFile: join(nodeFolder, "server.log"),
      readyText: WITH_ZOOKEEPER ? `[KafkaServer id=${id}] started` : "Kafka Server started",
    });
    nodes.push({ server, settingsFile });
    return server;
  }

  async function addBroker(id: number): Promise<Broker> {
    const address = await freeAddress();
    const listeners: Record<string, string> = { PLAINTEXT: address };
    for (const name of Object.keys(protocols)) listeners[name] ??= await freeAddress();
    const controllerLink = options.controllerLinks ? await startProxy(controller.CONTROLLER) : undefined;
    if (controllerLink) companions.push(controllerLink);
    const advertised = typeof options.advertised === "function" ? options.advertised(id) : options.advertised;
    const server = await addNode(id, controllerLink?.address ?? controller.CONTROLLER, {
      ...(!WITH_ZOOKEEPER && { "process.roles": combined ? "broker,controller" : "broker" }),
      listeners: listOf(combined ? { ...listeners, ...controller } : listeners, "://"),
      "advertised.listeners": listOf({ ...listeners, ...advertised }, "://"),
    });
    let wasKilled = false;
    return {
      id,
      address,
      listeners,
      controllerLink,
      dataFolder: join(folder, String(id), "data"),
      kill() {
        wasKilled = true;
        return server.stop();
      },
      async start() {
        if (WITH_ZOOKEEPER && wasKilled) await untilUnregistered(controller.CONTROLLER, id);
        wasKilled = false;
        await server.start();
      },
    };
  }

  async function prepareZooKeeper(): Promise<void> {
    companions.push(await startZooKeeper(join(folder, "zookeeper"), controller.CONTROLLER));
    for (const [user, password] of Object.entries(scramUsers)) {
      const credentials = Object.fromEntries(SCRAM_MECHANISMS.map((name) => [name, `password=${password}`]));
      await addScramUser(
        controller.CONTROLLER,
        user,
        writeNodeSettings(join(folder, `user-${user}`), credentials),
      );
    }
  }

  async function formatStorage(): Promise<void> {
    const credentials = Object.entries(scramUsers).flatMap(([user, password]) =>
      SCRAM_MECHANISMS.map((mechanism) => `--add-scram=${mechanism}=[name=${user},password="${password}"]`),
    );
    const format = ["format", `--cluster-id=${clusterId}`, ...credentials];
    await allFinished(
      nodes.map(({ settingsFile }) =>
        kafkaTool("kafka.tools.StorageTool", [...format, "--config", settingsFile]),
      ),
    );
  }

  async function stop(): Promise<void> {
    await Promise.all(nodes.map(({ server }) => server.stop()));
    await Promise.all(companions.map((companion) => companion.stop()));
    await removeOwnedFolder(folder);
  }

  try {
    if (!combined && !WITH_ZOOKEEPER) {
      await addNode(SEPARATE_CONTROLLER_ID, controller.CONTROLLER, {
        "process.roles": "controller",
        listeners: listOf(controller, "://"),
      });
    }
    const brokers: Broker[] = [];
    for (let id = 1; id <= brokerCount; id++) brokers.push(await addBroker(id));
    await (WITH_ZOOKEEPER ? prepareZooKeeper() : formatStorage());
    await allFinished(nodes.map(({ server }) => server.start()));
    const bootstrap = brokers.map(({ address }) => address).join(",");
    if (brokerCount > 1) await createInternalTopics(bootstrap);
    const cutLog: KafkaCluster["cutLog"] = async (topic, partition, offset) => {
      await allFinished(brokers.map((broker) => broker.kill()));
      const replicas = brokers.map(({ dataFolder }) => join(dataFolder, `${topic}-${partition}`));
      for (const replica of replicas.filter(existsSync)) truncateSegments(replica, offset);
      await allFinished(brokers.map((broker) => broker.start()));
      if (WITH_ZOOKEEPER)
        return void (await until(
          () => raiseLeaderEpoch(bootstrap, topic, partition).then(() => true),
          "a new epoch",
        ));
      if (!isKafkaBefore("4.0")) return;
      // KRaft before 4.0 leaves a broker that was killed along with its controller in its old epoch.
      await allFinished(nodes.map(({ server }) => server.stop("SIGTERM")));
      await allFinished(nodes.map(({ server }) => server.start()));
    };
    return { bootstrap, brokers, cutLog, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
