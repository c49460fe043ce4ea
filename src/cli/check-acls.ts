/** The ACLs that a sink, a source and a node need. Each check throws one Failure that names all it lacks. */
import type { SinkConfig } from "../config/sink.js";
import { fixedTopics, transactionalIdOf } from "../config/source-topics.js";
import type { SourceConfig } from "../config/source.js";
import type { WorkerConfig } from "../config/worker.js";
import { Failure } from "../core/failure.js";
import { groupBy } from "../core/group-by.js";
import { type Acl, findMissingAcls, type MissingAcl, topicAcls } from "../kafka/acls.js";
import type { Cluster } from "../kafka/cluster.js";

export async function requireSinkAcls(
  cluster: Cluster,
  { subscription, groupId }: SinkConfig,
): Promise<void> {
  const topics =
    "topics" in subscription
      ? subscription.topics
      : new Set((await cluster.routes(subscription)).map(({ topic }) => topic));
  await requireAcls(cluster, [
    ...[...topics].flatMap((topic) => topicAcls(topic, "Read")),
    { resource: "group", name: groupId, operation: "Read" },
  ]);
}

export function requireSourceAcls(cluster: Cluster, config: SourceConfig): Promise<void> {
  const { offsets, exactlyOnce, tasksMax } = config;
  return requireAcls(cluster, [
    ...writing(fixedTopics(config)),
    ...(offsets.kind === "topic" ? topicAcls(offsets.topic, "Read", "Write", "Create") : []),
    ...Array.from({ length: exactlyOnce ? tasksMax : 0 }, (_, task): Acl => ({
      resource: "transactional id",
      name: transactionalIdOf(config, task),
      operation: "Write",
    })),
  ]);
}

export function requireWriteAcls(cluster: Cluster, topics: string[]): Promise<void> {
  return requireAcls(cluster, writing(topics));
}

/** A node only sees to it that the offsets' topic exists. Its sources use that under their own user. */
export function requireNodeAcls(cluster: Cluster, worker: WorkerConfig): Promise<void> {
  const { groupId, configTopic, statusTopic } = worker.cluster;
  return requireAcls(cluster, [
    ...[configTopic, statusTopic].flatMap(({ topic }) => topicAcls(topic, "Read", "Write", "Create")),
    ...topicAcls(worker.sourceOffsets.topic, "Describe", "Create"),
    { resource: "group", name: groupId, operation: "Read" },
  ]);
}

function writing(topics: string[]): Acl[] {
  return topics.flatMap((topic) => topicAcls(topic, "Write", "Create"));
}

async function requireAcls(cluster: Cluster, needed: Acl[]): Promise<void> {
  const missing = await findMissingAcls(cluster, needed);
  if (missing.length === 0) return;
  const byResource = groupBy(missing, ({ resource, name }) => `the ${resource} ${name}`);
  const phrases = Array.from(byResource, ([resource, acls]) => describe(resource, acls));
  throw new Failure("mistake", `Kafka's ACLs are missing for this user. Grant it ${phrases.join("; ")}.`);
}

function describe(resource: string, acls: MissingAcl[]): string {
  const certain = new Set(acls.filter(({ ifAbsent }) => !ifAbsent).map(({ operation }) => operation));
  const proviso = acls.some(({ ifAbsent }) => ifAbsent) ? ", and Create unless it exists" : "";
  return `${new Intl.ListFormat("en-GB").format(certain)} on ${resource}${proviso}`;
}
