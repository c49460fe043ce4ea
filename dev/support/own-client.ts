// Penstock's own Kafka client, with its default settings, for development code.
import type { KafkaSettings } from "../../src/config/kafka.js";
import { loadWorker } from "../../src/config/load.js";
import { Cluster } from "../../src/kafka/cluster.js";

/** `brokers` is a list like `bootstrap.servers`. */
export function kafkaAt(brokers: string): KafkaSettings {
  return loadWorker(undefined, { CONNECT_BOOTSTRAP_SERVERS: brokers }).worker.kafka;
}

export function openCluster(brokers: string): Cluster {
  return new Cluster(kafkaAt(brokers));
}

export function usingCluster<T>(brokers: string, work: (cluster: Cluster) => Promise<T>): Promise<T> {
  return Cluster.using(kafkaAt(brokers), work);
}
