/** Finds, describes and creates the topics that we write to. */
import { Failure } from "../core/failure.js";
import { pause, unlessAborted } from "../core/waiting.js";
import type { Cluster } from "./cluster.js";
import { Code, isRefusal, WriteFailure } from "./protocol/errors.js";
import { refusal } from "./protocol/kafkajs.js";
import { withRetries } from "./retry.js";
import type { Route } from "./protocol/requests.js";
import { type ApiVersions, negotiate } from "./protocol/versions.js";
import type { Request } from "./protocol/wire.js";

const TOPIC_RESOURCE = 2;
const BROKERS_DEFAULT = -1;
const CREATE_TIMEOUT_MS = 20_000;

/** A broker hears of a new topic a moment after the controller has made it. */
const MISSING_TOPIC_LOOKS = 10;
const LOOK_AGAIN_MS = 200;

const UNFIT_PLAN = [
  Code.InvalidTopic,
  Code.InvalidPartitions,
  Code.InvalidReplicationFactor,
  Code.InvalidConfig,
  Code.PolicyViolation,
] as number[];

const DENIED: number[] = [Code.TopicAuthorizationFailed, Code.ClusterAuthorizationFailed];

/** A count that is absent or -1 is the broker's default. */
export interface TopicPlan {
  topic: string;
  partitions?: number;
  replicationFactor?: number;
  configs?: Record<string, string>;
}

export function noWriteGrant(topic: string): WriteFailure {
  return new WriteFailure(
    "no-grant",
    `Kafka does not let this user write to the topic ${topic}. Grant it Write and Describe on the topic.`,
  );
}

async function findRoutes(cluster: Cluster, topic: string, signal: AbortSignal): Promise<Route[]> {
  try {
    return await unlessAborted(cluster.routes({ topics: [topic] }), signal);
  } catch (error) {
    throw isRefusal(error, Code.TopicAuthorizationFailed) ? noWriteGrant(topic) : error;
  }
}

/** The partitions of a topic that must exist. */
export async function topicRoutes(cluster: Cluster, topic: string, signal: AbortSignal): Promise<Route[]> {
  for (let look = 0; look < MISSING_TOPIC_LOOKS; look++) {
    const routes = await findRoutes(cluster, topic, signal);
    if (routes.length > 0) return routes;
    await pause(LOOK_AGAIN_MS, signal);
  }
  throw new WriteFailure("no-topic", `The topic ${topic} does not exist. Create it.`);
}

/** Some of a topic's settings. It is undefined if this user may not see them. */
export async function topicConfigs(
  cluster: Cluster,
  topic: string,
  names: string[],
): Promise<Map<string, string> | undefined> {
  const { errorCode, configs } = await cluster.askAny((connection) =>
    connection.send("describe a topic", (served) => describeConfigsRequest(served, topic, names)),
  );
  if (errorCode === Code.TopicAuthorizationFailed) return undefined;
  if (errorCode !== Code.None) throw refusal(errorCode, `describe the settings of the topic ${topic}`);
  return configs;
}

/** Creates the topic if it is absent, and says whether this call did. One that exists needs no Create grant. */
export async function ensureTopic(cluster: Cluster, plan: TopicPlan, signal: AbortSignal): Promise<boolean> {
  const { topic } = plan;
  if ((await findRoutes(cluster, topic, signal)).length > 0) return false;
  const isCreator = await requestTopic(cluster, plan, false, signal);
  await withRetries({ signal, timeoutMs: CREATE_TIMEOUT_MS }, async () => {
    if ((await findRoutes(cluster, topic, signal)).length === 0)
      throw new Failure("outage", `Kafka has created the topic ${topic}, but does not list it yet.`);
  });
  return isCreator;
}

/** Says whether the topic exists, and fails as `ensureTopic` would. It creates nothing. */
export async function rehearseTopic(
  cluster: Cluster,
  plan: TopicPlan,
  signal: AbortSignal,
): Promise<boolean> {
  if ((await findRoutes(cluster, plan.topic, signal)).length > 0) return true;
  return !(await requestTopic(cluster, plan, true, signal));
}

/** False if the user's ACLs forbid it, whether or not the topic exists. It creates nothing. */
export async function mayCreateTopic(cluster: Cluster, topic: string): Promise<boolean> {
  return !DENIED.includes((await askToCreate(cluster, { topic }, true)).errorCode);
}

function askToCreate(
  cluster: Cluster,
  plan: TopicPlan,
  validateOnly: boolean,
): Promise<{ errorCode: number; explanation: string }> {
  return cluster.askAny(async (connection) => {
    const reply = await connection.send("create a topic", (served) =>
      createTopicRequest(served, plan, validateOnly),
    );
    // With ZooKeeper only one broker can do it. A plain outage sends the question on to the next.
    if (reply.errorCode !== Code.NotController) return reply;
    throw new Failure("outage", `Kafka has no controller to create the topic ${plan.topic}.`);
  });
}

/** False if the topic exists already. */
async function requestTopic(
  cluster: Cluster,
  plan: TopicPlan,
  validateOnly: boolean,
  signal: AbortSignal,
): Promise<boolean> {
  const { topic } = plan;
  const { errorCode, explanation } = await unlessAborted(askToCreate(cluster, plan, validateOnly), signal);
  if (DENIED.includes(errorCode)) {
    throw new WriteFailure(
      "no-topic",
      `The topic ${topic} does not exist, and this user may not create it. Create it, or grant the user Create on the topic.`,
    );
  }
  if (UNFIT_PLAN.includes(errorCode)) {
    throw new WriteFailure(
      "no-topic",
      `Kafka refused to create the topic ${topic}: ${explanation.replace(/\.$/, "")} (error ${errorCode}). ` +
        "Correct its name, partitions or replication factor, or create it yourself.",
    );
  }
  if (errorCode !== Code.None && errorCode !== Code.TopicAlreadyExists)
    throw refusal(errorCode, `create the topic ${topic}`);
  return errorCode === Code.None;
}

/** Version 4, from Kafka 2.4, is the first to take the broker's defaults. */
function createTopicRequest(
  served: ApiVersions,
  { topic, partitions = BROKERS_DEFAULT, replicationFactor = BROKERS_DEFAULT, configs = {} }: TopicPlan,
  validateOnly: boolean,
): Request<{ errorCode: number; explanation: string }> {
  return {
    ...negotiate(served, "CreateTopics", 2, 4),
    flexible: false,
    write(wire) {
      wire.int32(1).string(topic).int32(partitions).int16(replicationFactor);
      wire.int32(0); // No replicas are placed by hand.
      wire.structs(Object.entries(configs), ([name, value]) => wire.string(name).string(value));
      wire.int32(CREATE_TIMEOUT_MS).int8(Number(validateOnly));
    },
    read(wire) {
      wire.throttleTime();
      wire.int32(); // The count of one topic.
      wire.string();
      return { errorCode: wire.int16(), explanation: wire.string() };
    },
  };
}

function describeConfigsRequest(
  served: ApiVersions,
  topic: string,
  names: string[],
): Request<{ errorCode: number; configs: Map<string, string> }> {
  return {
    ...negotiate(served, "DescribeConfigs", 1, 2),
    flexible: false,
    write(wire) {
      wire.int32(1).int8(TOPIC_RESOURCE).string(topic);
      wire.structs(names, (name) => wire.string(name)).int8(0); // No synonyms.
    },
    read(wire) {
      wire.throttleTime();
      wire.int32(); // The count of one topic.
      const errorCode = wire.int16();
      wire.string(); // The error in words.
      wire.skip(1); // The resource's type.
      wire.string();
      const configs = wire.structs((): [string, string] => {
        const entry: [string, string] = [wire.string(), wire.string()];
        wire.skip(7); // Read-only, source, sensitive, and an empty list of synonyms.
        return entry;
      });
      return { errorCode, configs: new Map(configs) };
    },
  };
}
