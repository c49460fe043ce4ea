/** A table whose topics are not read, while the task's others are. It outlasts runs. */
import type { Failure } from "../../core/failure.js";
import { nameOf, type TopicPartition } from "../../core/partitions.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import { isCutShort } from "../../postgres/connection.js";
import { hasSqlState, SqlState } from "../../postgres/errors.js";
import { SequenceFault } from "../../postgres/sequences.js";

/** What a table has met, beyond what opening it shows, and so how to tell that it may go on. */
export type Obstacle =
  | { kind: "change"; record: KafkaRecord }
  | { kind: "key"; record: KafkaRecord; partitions: string[] } // Its other partitions still have records of the old key.
  | { kind: "truncate" }
  | { kind: "rows"; retryAtMs: number }; // Only loading them again can tell.

export interface WaitingTable {
  topics: string[];
  cause: Failure;
  obstacle: Obstacle | undefined;
}

export function holdsBack({ topics, obstacle }: WaitingTable, partition: TopicPartition): boolean {
  return obstacle?.kind === "key"
    ? obstacle.partitions.includes(nameOf(partition))
    : topics.includes(partition.topic);
}

export function describeWait({ topics, cause, obstacle }: WaitingTable): string {
  const unread = obstacle?.kind === "key" ? obstacle.partitions : topics;
  return `Not reading ${unread.join(", ")} for now. ${cause.message}`;
}

/** Whether an error in writing to one table would spare the others, unlike a full disk or a deadlock. */
export function isOfOneTable(error: Failure): boolean {
  if (error.kind === "mistake") return !isCutShort(error);
  return error instanceof SequenceFault || hasSqlState(error, SqlState.SequenceExhausted);
}
