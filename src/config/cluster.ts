/** What makes several `penstock serve` nodes one cluster. */
import { MIN_HEARTBEATS_PER_SESSION, sessionTimes } from "./consumer.js";
import { integer, type Keys, text } from "./reading/keys.js";
import type { Reader } from "./reading/reader.js";
import { inTopicName, PARTITIONS_KEY, REPLICAS_KEY, type StorageTopic, topicName } from "./topics.js";

export const CLUSTER_KEYS = {
  "group.id": {
    type: text,
    default: "penstock",
    importance: "high",
    doc: "The consumer group of the nodes of `penstock serve`. Those with the same one form a [cluster](service.md).",
  },
  "config.storage.topic": {
    type: topicName,
    otherwise: "`<group.id>-configs`",
    importance: "medium",
    doc: "The compacted topic for the connectors' configs. It has one partition, and is created if absent.",
  },
  "config.storage.replication.factor": REPLICAS_KEY,
  "status.storage.topic": {
    type: topicName,
    otherwise: "`<group.id>-status`",
    importance: "medium",
    doc: "The compacted topic for the tasks' statuses and figures. It is created if absent.",
  },
  "status.storage.partitions": PARTITIONS_KEY,
  "status.storage.replication.factor": REPLICAS_KEY,
  "session.timeout.ms": {
    type: integer(MIN_HEARTBEATS_PER_SESSION),
    default: "10000",
    importance: "low",
    doc: "How long the cluster waits for a silent node before it moves that node's tasks.",
  },
  "heartbeat.interval.ms": {
    type: integer(1),
    default: "2000",
    importance: "low",
    doc: "How often a node reports to the group, and so how soon it learns that another has come or gone. Cut to a third of the session timeout if it is longer.",
  },
  "rebalance.timeout.ms": {
    type: integer(1),
    default: "20000",
    importance: "low",
    doc: "How long a rebalance waits for each node to rejoin.",
  },
} satisfies Keys;

export interface ClusterSettings {
  groupId: string;
  configTopic: StorageTopic;
  statusTopic: StorageTopic;
  sessionTimeoutMs: number;
  heartbeatIntervalMs: number;
  rebalanceTimeoutMs: number;
}

export function readCluster(reader: Reader, offsetTopic: string): ClusterSettings {
  const { values, places } = reader.read(CLUSTER_KEYS);
  const groupId = values["group.id"];
  const stem = inTopicName(groupId);
  const configTopic = values["config.storage.topic"] ?? `${stem}-configs`;
  const statusTopic = values["status.storage.topic"] ?? `${stem}-status`;
  const shared =
    (configTopic === offsetTopic && places["config.storage.topic"]) ||
    ([configTopic, offsetTopic].includes(statusTopic) &&
      (places["status.storage.topic"] ?? places["config.storage.topic"]));
  if (shared)
    reader.findings.problem(
      shared,
      "Configs, statuses and offsets cannot share a topic.",
      "Give each its own.",
    );
  return {
    groupId,
    configTopic: {
      topic: configTopic,
      partitions: 1,
      replicationFactor: values["config.storage.replication.factor"],
    },
    statusTopic: {
      topic: statusTopic,
      partitions: values["status.storage.partitions"],
      replicationFactor: values["status.storage.replication.factor"],
    },
    ...sessionTimes(values),
    rebalanceTimeoutMs: values["rebalance.timeout.ms"],
  };
}
