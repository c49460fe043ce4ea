import type { SinkConfig } from "../../config/sink.js";
import type { Log } from "../../core/log.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { GroupMember } from "../../kafka/consumer/group.js";
import type { Slot } from "../slot-pool.js";
import type { WorkerPool } from "../worker-pool.js";
import type { WriteStrategy } from "./write-strategy.js";
import type { Progress } from "./progress.js";

/** What a sink task keeps from one run to the next. All else is made anew after a failure. */
export interface SinkContext {
  config: SinkConfig;
  taskId: number;
  log: Log;
  cluster: Cluster;
  member: GroupMember;
  pool: Pick<WorkerPool, "run">;
  slotMemory: Slot[];
  progress: Progress;
  strategy: WriteStrategy;
}
