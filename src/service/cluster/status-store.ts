/** The status topic: what each node says of its share of each connector, and the topics that connectors use. */
import { idleStatus, type TaskStatus, zeroCounters } from "../../actors/task.js";
import type { WorkerConfig } from "../../config/worker.js";
import type { Log } from "../../core/log.js";
import { TopicLog } from "../../kafka/topic-log.js";
import type { LagSummary } from "../lag/figures.js";
import { entryOf, keyOf, logTrouble, ownRecords, type StoredRecord, textOf, valueOf } from "./records.js";

/** Kafka compacts only closed segments, and a node reads the whole topic when it starts. */
const TOPIC_CONFIGS = { "segment.ms": String(4 * 3600_000) };

export interface TaskRecord {
  slot: number;
  /** The connector's revision when the task was started. */
  revision: number;
  state: "UNASSIGNED" | "RUNNING" | "PAUSED" | "FAILED";
  trace?: string;
  failedMs?: number;
  status?: TaskStatus;
}

/** One node's share of one connector. */
export interface Share {
  /** The latest revision that the node has acted on. A task is listed until its thread has ended. */
  revision: number;
  takenMs: number;
  tasks: TaskRecord[];
  /** From the node that reads a sink's lag. */
  lag?: LagSummary;
}

/** A record's key, and its value or null. */
export type StatusChange = [key: string, value: object | null];

export const shareKey = (connector: string, node: string): string => keyOf("share", connector, node);
export const topicKey = (connector: string, topic: string): string => keyOf("topic", connector, topic);

export class StatusStore {
  /** Set by `open`. */
  topic!: TopicLog;
  /** Values are parsed when they are asked for, which most never are. */
  private readonly records = new Map<string, StoredRecord>();

  constructor(
    private readonly worker: WorkerConfig,
    private readonly log: Log,
    private readonly onDelete: (key: string) => void,
  ) {}

  async open(signal: AbortSignal): Promise<void> {
    const { kafka, cluster } = this.worker;
    const onRecord = ownRecords("status.storage.topic", this.log, (record) => this.take(record));
    const onTrouble = logTrouble(cluster.statusTopic.topic, this.log);
    const options = { kafka, ...cluster.statusTopic, configs: TOPIC_CONFIGS, onRecord, onTrouble };
    this.topic?.close(); // An earlier attempt's.
    this.topic = await TopicLog.open(options, signal);
    await this.topic.readToEnd();
  }

  /** Undefined also for a record of a later format. */
  share(connector: string, node: string): Share | undefined {
    const share = this.value<Share>(shareKey(connector, node));
    // A node of an earlier release reports fewer figures.
    for (const task of share?.tasks ?? []) {
      if (task.status)
        task.status = {
          ...idleStatus(false),
          ...task.status,
          counters: { ...zeroCounters(), ...task.status.counters },
        };
    }
    return share;
  }

  /** The topics that the connector has used at that revision or since. */
  topics(connector: string, since: number): string[] {
    return [...this.records.values()]
      .filter(({ parts }) => parts[0] === "topic" && parts[1] === connector)
      .filter(({ key }) => (this.value<{ revision: number }>(key)?.revision ?? -1) >= since)
      .map(({ parts }) => String(parts[2]))
      .sort();
  }

  /** The keys of what nodes that are gone, and connectors that are deleted, have left behind. */
  leftovers(isLive: (node: string) => boolean, isDeleted: (connector: string) => boolean): string[] {
    return [...this.records.values()]
      .filter(({ parts: [kind, connector, node] }) =>
        kind === "share" ? !isLive(String(node)) : kind === "topic" && isDeleted(String(connector)),
      )
      .map(({ key }) => key);
  }

  write(changes: StatusChange[]): Promise<void> {
    return this.topic.append(changes.map(([key, value]) => entryOf(key, value && textOf(value))));
  }

  private value<Value>(key: string): Value | undefined {
    const text = this.records.get(key)?.text;
    return text ? valueOf<Value>(text) : undefined;
  }

  private take(record: StoredRecord): void {
    if (record.text !== null) this.records.set(record.key, record);
    else if (this.records.delete(record.key)) this.onDelete(record.key);
  }
}
