import type { KafkaSection } from "./kafka.js";
import { choice, integer, type Keys, text, type ValueType } from "./reading/keys.js";
import { type Findings, InvalidValue } from "./reading/problems.js";
import type { Section } from "./reading/reader.js";

export interface ConsumerSettings {
  startFrom: "earliest" | "latest" | "none";
  sessionTimeoutMs: number;
  heartbeatIntervalMs: number;
  rebalanceTimeoutMs: number;
  metadataMaxAgeMs: number;
  fetchMaxBytes: number;
  partitionFetchMaxBytes: number;
  fetchMaxWaitMs: number;
  /** The wait grows to this while nothing comes. */
  idleFetchMaxWaitMs: number;
}

const IDLE_FETCH_MAX_WAIT_MS = 5000;

/** So that one or two lost heartbeats do not cost a task its partitions. */
export const MIN_HEARTBEATS_PER_SESSION = 3;

const committedOnly: ValueType<true> = {
  name: "STRING",
  choices: ["read_committed"],
  parse(value) {
    if (value.toLowerCase() === "read_committed") return true;
    throw new InvalidValue(
      "Only committed records are read: an aborted transaction's never become rows.",
      "Remove this key, or set it to read_committed.",
    );
  },
};

export const CONSUMER_KEYS = {
  "group.id": {
    type: text,
    otherwise: "`connect-<name>`",
    importance: "low",
    doc: "The consumer group. Each connector needs its own.",
  },
  "auto.offset.reset": {
    type: choice("earliest", "latest", "none"),
    default: "earliest",
    importance: "medium",
    doc: "Where to start in a partition that has no stored offset. `none` fails instead.",
  },
  "isolation.level": {
    type: committedOnly,
    default: "read_committed",
    importance: "low",
    doc: "Records of aborted transactions are never loaded.",
  },
  "session.timeout.ms": {
    type: integer(MIN_HEARTBEATS_PER_SESSION),
    default: "10000",
    importance: "low",
    doc: "How long the group waits for a silent task before it moves that task's partitions.",
  },
  "heartbeat.interval.ms": {
    type: integer(1),
    default: "3000",
    importance: "low",
    doc: "How often a task reports to the group, and so how soon it learns of a rebalance. Cut to a third of the session timeout if it is longer.",
  },
  "max.poll.interval.ms": {
    type: integer(1),
    default: "30000",
    importance: "low",
    doc: "How long a rebalance waits for each task to rejoin.",
  },
  "metadata.max.age.ms": {
    type: integer(1),
    default: "5000",
    importance: "low",
    doc: "How often to look for new partitions and newly matching topics.",
  },
  "fetch.max.bytes": {
    type: integer(1),
    default: String(4 * 1024 * 1024),
    importance: "low",
    doc: "The most that one fetch asks of a broker. A larger record batch still arrives whole.",
  },
  "max.partition.fetch.bytes": {
    type: integer(1),
    default: String(4 * 1024 * 1024),
    importance: "low",
    doc: "The most that one fetch asks of a partition.",
  },
  "fetch.max.wait.ms": {
    type: integer(0),
    default: "500",
    importance: "low",
    doc: "How long a broker holds a fetch while it has nothing new. Unless it is set, it grows to 5 s while the topics are idle, which delays no message. Must be less than `request.timeout.ms`.",
  },
} satisfies Keys;

export type ConsumerSection = Section<typeof CONSUMER_KEYS>;

export function sessionTimes(
  values: Record<"session.timeout.ms" | "heartbeat.interval.ms", number>,
): Pick<ConsumerSettings, "sessionTimeoutMs" | "heartbeatIntervalMs"> {
  const sessionTimeoutMs = values["session.timeout.ms"];
  const longestHeartbeatMs = Math.floor(sessionTimeoutMs / MIN_HEARTBEATS_PER_SESSION);
  return {
    sessionTimeoutMs,
    heartbeatIntervalMs: Math.min(values["heartbeat.interval.ms"], longestHeartbeatMs),
  };
}

export function consumerSettings({ values, places }: ConsumerSection): ConsumerSettings {
  return {
    startFrom: values["auto.offset.reset"],
    ...sessionTimes(values),
    rebalanceTimeoutMs: values["max.poll.interval.ms"],
    metadataMaxAgeMs: values["metadata.max.age.ms"],
    fetchMaxBytes: values["fetch.max.bytes"],
    partitionFetchMaxBytes: values["max.partition.fetch.bytes"],
    fetchMaxWaitMs: values["fetch.max.wait.ms"],
    idleFetchMaxWaitMs: places["fetch.max.wait.ms"] ? values["fetch.max.wait.ms"] : IDLE_FETCH_MAX_WAIT_MS,
  };
}

export function checkFetchWait(consumer: ConsumerSection, kafka: KafkaSection, findings: Findings): void {
  const place = consumer.places["fetch.max.wait.ms"] ?? kafka.places["request.timeout.ms"];
  if (place && consumer.values["fetch.max.wait.ms"] >= kafka.values["request.timeout.ms"]) {
    findings.problem(
      place,
      "Every fetch from an idle topic would time out.",
      "Make request.timeout.ms longer than fetch.max.wait.ms.",
    );
  }
}
