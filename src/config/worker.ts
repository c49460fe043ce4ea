import { CLUSTER_KEYS, type ClusterSettings, readCluster } from "./cluster.js";
import { CONSUMER_KEYS, type ConsumerSection } from "./consumer.js";
import { CONVERTER_KEYS, type ConverterSection, readConverter } from "./converters.js";
import { KAFKA_KEYS, type KafkaSection, type KafkaSettings, kafkaSettings } from "./kafka.js";
import { KEY_CONVERTER_KEYS, type KeyConverterSection, readKeyConverter } from "./key-converter.js";
import { integer, type KeyGroup, type Keys } from "./reading/keys.js";
import { type ConnectorLimits, LIMIT_KEYS, readLimits } from "./limits.js";
import { OFFSET_KEYS, readSourceOffsets, type SourceOffsetSettings } from "./offsets.js";
import { type ProducerSections, readWorkerProducer, WORKER_PRODUCER_KEYS } from "./producer.js";
import type { Reader } from "./reading/reader.js";
import { REGISTRY_KEYS } from "./registry.js";
import { readRest, REST_KEYS, type RestSettings } from "./rest.js";

export interface WorkerConfig {
  rest: RestSettings;
  limits: ConnectorLimits;
  /** The worker's own connection, without the `consumer.*` keys. */
  kafka: KafkaSettings;
  flushIntervalMs: number;
  sourceOffsets: SourceOffsetSettings;
  cluster: ClusterSettings;
  /** What connectors start from and may override. Only src/config/ reads it. */
  inherited: {
    consumerKafka: KafkaSection;
    consumer: ConsumerSection;
    producer: ProducerSections;
    keyConverter: KeyConverterSection;
    valueConverter: ConverterSection;
  };
}

const COMMIT_KEYS = {
  "offset.flush.interval.ms": {
    type: integer(1),
    default: "1000",
    importance: "medium",
    doc: "How long a busy task goes between commits. One that has caught up commits sooner. A longer interval makes fewer, larger transactions.",
  },
} satisfies Keys;

export const WORKER_KEYS: KeyGroup[] = [
  { title: "Kafka", keys: KAFKA_KEYS },
  { title: "Commits", keys: COMMIT_KEYS },
  { title: "Sources' offsets", keys: OFFSET_KEYS },
  { title: "Cluster", keys: CLUSTER_KEYS },
  { title: "Converters", keys: CONVERTER_KEYS, prefix: "value." },
  { title: "Converters", keys: KEY_CONVERTER_KEYS, prefix: "key." },
  { title: "Schema Registry", keys: REGISTRY_KEYS, prefix: "value.converter." },
  { title: "Schema Registry", keys: REGISTRY_KEYS, prefix: "key.converter." },
  ...REST_KEYS,
  { title: "Connectors created through REST", keys: LIMIT_KEYS },
  { title: "Consumers", keys: CONSUMER_KEYS, prefix: "consumer." },
  { title: "Kafka for consumers", keys: KAFKA_KEYS, prefix: "consumer.", overrides: true },
  ...WORKER_PRODUCER_KEYS,
];

export function readWorker(reader: Reader): WorkerConfig {
  const kafka = reader.read(KAFKA_KEYS);
  const sourceOffsets = readSourceOffsets(reader);
  return {
    rest: readRest(reader, kafka),
    limits: readLimits(reader),
    kafka: kafkaSettings(kafka, reader.findings),
    flushIntervalMs: reader.read(COMMIT_KEYS).values["offset.flush.interval.ms"],
    sourceOffsets,
    cluster: readCluster(reader, sourceOffsets.topic),
    inherited: {
      consumerKafka: reader.read(KAFKA_KEYS, "consumer.", kafka),
      consumer: reader.read(CONSUMER_KEYS, "consumer."),
      producer: readWorkerProducer(reader, kafka),
      keyConverter: readKeyConverter(reader),
      valueConverter: readConverter(reader, "value."),
    },
  };
}
