/** All that the HTTP routes need from a node, be it one of a cluster or a standalone process. */
import type { TaskStatus } from "../actors/task.js";
import type { LagSummary, SinkLag } from "./lag/figures.js";

/** A connector's keys as they were sent: secrets in the clear, and placeholders not filled in. */
export type RawConfig = Record<string, string>;

export type ConnectorKind = "source" | "sink" | "unknown";
export type TargetState = "RUNNING" | "PAUSED" | "STOPPED";

export interface Condition {
  state: TargetState | "UNASSIGNED" | "FAILED" | "RESTARTING";
  /** The node's advertised `host:port`. */
  workerId: string;
  /** Why it failed. */
  trace?: string;
  /** Why a running task is retrying, while it is. */
  trouble?: string;
  /** When it failed or began to retry, since the epoch. */
  sinceMs?: number;
  /** Which quota holds a running task back, while one does. */
  throttling?: string;
}

export interface Connector {
  name: string;
  kind: ConnectorKind;
  config: RawConfig;
  condition: Condition;
  /** By rising id. A stopped connector has none. */
  tasks: (Condition & { id: number })[];
}

/** As Connect writes it: `{kafka_topic, kafka_partition}` and `{kafka_offset}` for a sink. */
export interface ConnectorOffset {
  partition: Record<string, unknown>;
  /** Null asks that the partition's offset be forgotten. */
  offset: Record<string, unknown> | null;
}

/** What one task has done since it started on its node. */
export interface TaskFigures extends TaskStatus {
  connector: string;
  id: number;
  workerId: string;
  /** When the figures were taken, since the epoch, by that node's clock. */
  takenMs: number;
}

/** A request that was not carried out. The message goes to the client, so it holds no secret. */
export class Refusal extends Error {
  constructor(
    /** 400 a wrong request or state, 404 no such thing, 409 a clash, 500 a failure, 503 not now. */
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Any call may reject with a Refusal. The routes answer 404 for an unknown connector or task before they call. */
export interface ConnectorView {
  /** Kafka's. Null while it is not known. */
  clusterId(): Promise<string | null>;
  /** Why this node cannot do its work at present, if it cannot. */
  healthProblem(): string | undefined;
  /** Every connector of the cluster, with every change that any node has acknowledged. */
  list(): Promise<Connector[]>;
  offsets(name: string): Promise<ConnectorOffset[]>;
  /** The topics that it has used since they were last reset. */
  topics(name: string): Promise<string[]>;
  /** `node`: this node's tasks, as of now. `cluster`: the other nodes' too, as last heard. */
  figures(scope: "node" | "cluster"): Promise<TaskFigures[]>;
  /** The sinks whose lag this node reads. No other node reads theirs. */
  lags(): SinkLag[];
  /** Every sink's by its name, as last heard. */
  lagSummaries(): Map<string, LagSummary>;
  /** The worker ids of the cluster's nodes. None while this node is not one of them. */
  nodes(): string[];
}

/** Each call resolves once the change is stored, and shows in `list` if it is to a config. */
export interface ConnectorControl {
  /**
   * Creates the connector or replaces its config. `edit` is given the stored config, and returns a valid one or
   * throws. It is called again if another change gets in first. `initialState` applies only to a new connector.
   */
  configure(
    name: string,
    edit: (stored: RawConfig | undefined) => RawConfig,
    initialState?: TargetState,
  ): Promise<void>;
  remove(name: string): Promise<void>;
  setTarget(name: string, state: TargetState): Promise<void>;
  /** Restarts the connector itself if `connector` is set, and the tasks with these ids. */
  restart(name: string, what: { connector: boolean; tasks: number[] }): Promise<void>;
  /** Without `offsets`, forgets them all. Refuses with 400 unless the connector is stopped and the offsets fit it. */
  alterOffsets(name: string, offsets?: ConnectorOffset[]): Promise<void>;
  resetTopics(name: string): Promise<void>;
}
