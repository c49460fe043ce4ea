/** Where a worker's sources keep their offsets. */
import { resolve } from "node:path";
import type { KafkaSettings } from "./kafka.js";
import { choice, type Keys, text } from "./reading/keys.js";
import type { Reader } from "./reading/reader.js";
import { PARTITIONS_KEY, REPLICAS_KEY, type StorageTopic, topicName } from "./topics.js";

const DEFAULT_TOPIC = "penstock-offsets";

export const OFFSET_KEYS = {
  "offset.storage.file.filename": {
    type: text,
    importance: "medium",
    doc: "A file for the sources' offsets, in place of the topic. One that Kafka Connect wrote is taken up.",
  },
  "offset.storage.topic": {
    type: topicName,
    default: DEFAULT_TOPIC,
    importance: "medium",
    doc: "The compacted topic for the sources' offsets. It is created if absent.",
  },
  "offset.storage.partitions": PARTITIONS_KEY,
  "offset.storage.replication.factor": REPLICAS_KEY,
  "exactly.once.source.support": {
    type: choice("disabled", "preparing", "enabled"),
    default: "disabled",
    importance: "high",
    doc: "`enabled` commits events and offsets in one Kafka transaction, so the offsets must be in the topic. `disabled` and `preparing` deliver at least once.",
  },
} satisfies Keys;

export interface SourceOffsetSettings extends StorageTopic {
  /** If set, it is used and the topic is not. */
  file: string | undefined;
  exactlyOnce: boolean;
}

export type OffsetStorage =
  { kind: "file"; path: string } | ({ kind: "topic"; kafka: KafkaSettings } & StorageTopic);

export function readSourceOffsets(reader: Reader): SourceOffsetSettings {
  const { values, places } = reader.read(OFFSET_KEYS);
  const exactlyOnce = values["exactly.once.source.support"] === "enabled";
  const file = values["offset.storage.file.filename"];
  const filePlace = places["offset.storage.file.filename"];
  if (exactlyOnce && filePlace && places["offset.storage.topic"]) {
    reader.findings.notice(filePlace, "Has no effect while exactly.once.source.support is enabled.");
  } else if (exactlyOnce && filePlace) {
    reader.findings.problem(
      filePlace,
      "A file cannot take part in the transactions of exactly.once.source.support.",
      "Set offset.storage.topic instead. Files are then read from their start.",
    );
  }
  return {
    file: file === undefined || exactlyOnce ? undefined : resolve(file),
    topic: values["offset.storage.topic"],
    partitions: values["offset.storage.partitions"],
    replicationFactor: values["offset.storage.replication.factor"],
    exactlyOnce,
  };
}

/** The topic lies in the cluster that gets the events, since one transaction may have to cover both. */
export function offsetStorage(settings: SourceOffsetSettings, kafka: KafkaSettings): OffsetStorage {
  const { file, topic, partitions, replicationFactor } = settings;
  return file === undefined
    ? { kind: "topic", kafka, topic, partitions, replicationFactor }
    : { kind: "file", path: file };
}
