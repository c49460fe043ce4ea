/** How far a sink is behind, as read from Kafka, and the sums that are made of it. */
import type { LagGrowth } from "../../actors/lag-trend.js";
import { partitionLag, type PartitionProgress } from "../../actors/task.js";
import { byName, byTopic, nameOf } from "../../core/partitions.js";

export interface PartitionLag extends PartitionProgress {
  /** The first offset that Kafka still has. */
  earliest?: number;
  /** The age of the message at `offset`, if known. It is 0 while the sink keeps up. */
  ageMs?: number;
  /** The topic's `retention.ms`, while messages wait in one that deletes by age. */
  retentionMs?: number;
}

export interface SinkLag {
  connector: string;
  /** When every partition was last read, since the epoch. */
  readMs: number | undefined;
  /** Why the figures are old or missing, if they are. */
  failure: string | undefined;
  growth: LagGrowth | undefined;
  partitions: PartitionLag[];
}

export interface TopicLag {
  topic: string;
  partitions: number;
  lag: number;
  ageMs: number | undefined;
  marginMs: number | undefined;
  /** Offsets that Kafka deleted before they were loaded. */
  deleted: number;
}

/** Small enough for the status topic, and unchanged while a sink is idle. */
export interface LagSummary extends Pick<SinkLag, "failure" | "growth"> {
  lag: number | undefined;
  /** Those with the most lag. */
  topics: TopicLag[];
}

const MOST_TOPICS = 1000;

/** How long until Kafka may delete the oldest message that waits. */
export function marginMsOf({ ageMs, retentionMs }: PartitionLag): number | undefined {
  return ageMs === undefined || retentionMs === undefined ? undefined : retentionMs - ageMs;
}

export function summaryOf({ readMs, failure, growth, partitions }: SinkLag): LagSummary {
  const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);
  const topics = byTopic(partitions).map(([topic, own]): TopicLag => {
    const ages = own.flatMap(({ ageMs }) => ageMs ?? []);
    const margins = own.flatMap((each) => marginMsOf(each) ?? []);
    return {
      topic,
      partitions: own.length,
      lag: sum(own.map(partitionLag)),
      ageMs: ages.length < own.length && !ages.some(Boolean) ? undefined : Math.max(...ages),
      marginMs: margins.length > 0 ? Math.min(...margins) : undefined,
      deleted: sum(own.map(({ offset, earliest = 0 }) => Math.max(0, earliest - offset))),
    };
  });
  return {
    failure,
    growth,
    lag: readMs === undefined && topics.length === 0 ? undefined : sum(topics.map(({ lag }) => lag)),
    topics: topics.sort((a, b) => b.lag - a.lag).slice(0, MOST_TOPICS),
  };
}

/** Adds what the tasks have seen and committed since. Each partition comes once, with its task, or 0 if it has none. */
export function withProgress(
  read: PartitionLag[],
  tasks: { id: number; partitions: PartitionProgress[] }[],
): (PartitionLag & { task: number })[] {
  const partitions = byName(read.map((each) => ({ ...each, task: 0 })));
  for (const { id: task, partitions: held } of tasks) {
    for (const own of held) {
      const known = partitions.get(nameOf(own)) ?? own;
      if (known.topicId !== own.topicId) continue;
      const offset = Math.max(known.offset, own.offset);
      const endOffset = Math.max(known.endOffset, own.endOffset);
      const nothingWaits = offset >= endOffset && { ageMs: 0, retentionMs: undefined };
      partitions.set(nameOf(own), { ...known, task, offset, endOffset, ...nothingWaits });
    }
  }
  return [...partitions.values()];
}
