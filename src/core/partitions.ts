/** How Kafka's partitions and offsets are named everywhere. Offsets are exact up to 2^53. */
import { groupBy } from "./group-by.js";

export interface TopicPartition {
  topic: string;
  partition: number;
}

/** The next offset to read. `topicId` tells a topic from an earlier one of the same name. */
export interface Position extends TopicPartition {
  offset: number;
  topicId: string | null;
  /** The leader epoch of the last batch that was read, where known. It shows whether the log was truncated since. */
  lastEpoch?: number;
}

/** Tells one state table from every other, and from an earlier one of its name. */
export interface StateIdentity {
  /** A digest of the database's name, the sink table's and `db.state.name`. */
  target: string;
  oid: number;
  /** A digest that changes when PostgreSQL restarts or fails over, or the database is recreated. */
  server: string;
}

/** A consumer group's committed offset. */
export interface GroupOffset extends Position {
  /** Set if it only copies a row of this state table. */
  mirrorOf?: StateIdentity;
}

/** The offsets that one transaction covers: `from` up to, but not including, `offset`. */
export interface OffsetRange extends Position {
  from: number;
}

/** A partition's name in messages, and its key in maps. A topic's name cannot hold a slash. */
export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`;
}

/** Whether two ids under one topic name show that it was recreated. A broker before Kafka 2.8 leaves the id out. */
export function isRecreated(topicId: string | null, laterTopicId: string | null | undefined): boolean {
  return topicId !== null && (laterTopicId ?? topicId) !== topicId;
}

export function byName<T extends TopicPartition>(items: Iterable<T>): Map<string, T> {
  return new Map(Array.from(items, (item) => [nameOf(item), item]));
}

export function byTopic<T extends TopicPartition>(items: Iterable<T>): [topic: string, items: T[]][] {
  return [...groupBy(items, (item) => item.topic)];
}
