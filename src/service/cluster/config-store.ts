/** The cluster's connectors, in the config topic. Any node writes there, and the topic's order settles races. */
import { randomUUID } from "node:crypto";
import type { WorkerConfig } from "../../config/worker.js";
import { Failure } from "../../core/failure.js";
import type { Log } from "../../core/log.js";
import { Backoff, pause, Turns } from "../../core/waiting.js";
import { TopicLog } from "../../kafka/topic-log.js";
import { entryOf, keyOf, logTrouble, ownRecords, type StoredRecord, textOf } from "./records.js";
import { CONNECTOR_KEY, type Definition, Revisions, type StoredConnector } from "./revisions.js";

/** Gets the stored connector and the revision that its result will have. Null deletes, and undefined keeps. */
export type Edit = (
  stored: StoredConnector | undefined,
  revision: number,
) => StoredConnector | null | undefined;

export class ConfigStore {
  /** Set by `open`. */
  topic!: TopicLog;
  private readonly revisions = new Revisions();
  /** The keys that this node is writing, and whether each came into force. */
  private readonly attempts = new Map<string, boolean>();
  /** So that this node's changes do not race each other. */
  private readonly changes = new Turns();

  constructor(
    private readonly worker: WorkerConfig,
    private readonly log: Log,
    private readonly onChange: () => void,
  ) {}

  async open(signal: AbortSignal): Promise<void> {
    const { kafka, cluster } = this.worker;
    const onRecord = ownRecords("config.storage.topic", this.log, (record) => this.take(record));
    const onTrouble = logTrouble(cluster.configTopic.topic, this.log);
    this.topic?.close(); // An earlier attempt's.
    this.topic = await TopicLog.open({ kafka, ...cluster.configTopic, onRecord, onTrouble }, signal);
    await this.topic.readToEnd();
    if (this.topic.partitionCount > 1) {
      throw new Failure(
        "mistake",
        `The topic ${cluster.configTopic.topic} has ${this.topic.partitionCount} partitions, so its records have no ` +
          "single order. Set config.storage.topic to a topic with one partition, or to a new one.",
      );
    }
    this.requireReadable();
  }

  get(name: string): Definition | undefined {
    const found = this.revisions.inForce.get(name);
    return found?.connector ? { ...found.connector, name, revision: found.revision } : undefined;
  }

  /** By name. */
  all(): Definition[] {
    return [...this.revisions.inForce.keys()].sort().flatMap((name) => this.get(name) ?? []);
  }

  isDeleted(name: string): boolean {
    return this.revisions.inForce.get(name)?.connector === null;
  }

  /** A node that cannot read a connector could neither run nor place its tasks, so it must not take part. */
  requireReadable(): void {
    for (const { name, connector } of this.revisions.inForce.values()) {
      if (connector !== undefined) continue;
      throw new Failure(
        "mistake",
        `The topic ${this.worker.cluster.configTopic.topic} holds the connector ${name} in a format that this ` +
          "version cannot read. Run the newer Penstock that wrote it.",
      );
    }
  }

  /** Returns once the edit is in force. If another node's gets in first, the edit is reapplied on top of it. */
  change(name: string, edit: Edit, signal: AbortSignal): Promise<void> {
    return this.changes.take(async () => {
      const backoff = new Backoff(5, 200);
      while (!(await this.attempt(name, edit, signal))) await pause(backoff.nextMs(), signal);
    });
  }

  private async attempt(name: string, edit: Edit, signal: AbortSignal): Promise<boolean> {
    await this.topic.readToEnd(signal);
    this.requireReadable();
    const before = this.revisions.inForce.get(name);
    const revision = (before?.revision ?? 0) + 1;
    const connector = edit(before?.connector ?? undefined, revision);
    if (connector === undefined) return true;
    const key = keyOf(CONNECTOR_KEY, name, revision, randomUUID());
    this.attempts.set(key, false);
    try {
      await this.topic.append([entryOf(key, textOf({ connector }))]);
      await this.topic.readToEnd(signal);
      this.deleteOutranked();
      return this.attempts.get(key)!;
    } finally {
      this.attempts.delete(key);
    }
  }

  /** Newest first, so that no loser outlasts its winner. What a failure leaves, the next change deletes. */
  private deleteOutranked(): void {
    const keys = [...this.revisions.outranked].reverse();
    this.topic.append(keys.map((key) => entryOf(key, null))).catch(() => undefined);
  }

  private take(record: StoredRecord): void {
    if (!this.revisions.apply(record)) return;
    if (this.attempts.has(record.key)) this.attempts.set(record.key, true);
    this.onChange();
  }
}
