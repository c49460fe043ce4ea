/** What a source task has done, beside what every task keeps. */
import type { Change } from "../../files/file-table.js";
import type { Tail } from "../../files/tail.js";
import { Health, type Tally } from "../health.js";
import { LagTrend } from "../lag-trend.js";
import { lagOf, type TaskStatus } from "../task.js";

export class Progress extends Health {
  /** The latest run's, which the status goes on showing between runs. */
  tail: Tail | undefined;
  unreadable: string[] = [];
  private readonly batchesByTopic = new Map<string, number>();
  /** It is given a sample whenever someone looks. */
  private readonly trend = new LagTrend();

  override get status(): TaskStatus {
    const status = super.status;
    const files = this.tail?.progress() ?? [];
    this.trend.add({ atMs: Date.now(), done: this.counters.bytes, lag: lagOf({ partitions: [], files }) });
    return {
      ...status,
      trouble: status.trouble ?? this.tail?.trouble,
      files,
      lagGrowth: this.trend.growth,
      unreadable: this.unreadable,
      topics: [...this.batchesByTopic],
    };
  }

  committed(changes: Change[], tally: Tally, commitMs: number): void {
    this.tail!.committed(changes);
    if (tally.counters.messages > 0) this.recover();
    this.countCommit(tally, commitMs);
  }

  sentTo(topic: string): void {
    this.batchesByTopic.set(topic, (this.batchesByTopic.get(topic) ?? 0) + 1);
  }
}
