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
}

/** The offsets that one transaction covers: `from` up to, but not including, `offset`. */
export interface OffsetRange extends Position {
  from: number;
}

/** A partition's name in messages, and its key in maps. A topic's name cannot hold a slash. */
export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`;
}

export function byName<T extends TopicPartition>(items: Iterable<T>): Map<string, T> {
  return new Map(Array.from(items, (item) => [nameOf(item), item]));
}

export function byTopic<T extends TopicPartition>(items: Iterable<T>): [topic: string, items: T[]][] {
  return [...groupBy(items, (item) => item.topic)];
}
