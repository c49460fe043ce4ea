/** The sinks whose lag this node reads. Each sink has one such node, so a sum over the nodes counts it once. */
import type { SinkConfig } from "../../config/sink.js";
import type { WorkerConfig } from "../../config/worker.js";
import type { SinkLag } from "../lag/figures.js";
import { LagMonitor } from "../lag/monitor.js";
import type { Placement } from "./placement.js";
import type { Definition } from "./revisions.js";
import { admit, tasksOf } from "./task-assignments.js";

/** The node of the sink's first task or, while it has none, the cluster's first. */
export function lagNodeOf(definition: Definition, { nodes, tasks }: Placement): string | undefined {
  return (tasksOf(definition, tasks).find(({ id }) => id === 0) ?? nodes[0])?.node;
}

export class SinkLags {
  private readonly monitor: LagMonitor;
  /** A string says why this node cannot read the config. */
  private sinks = new Map<string, { revision: number; config: SinkConfig | string }>();
  private isClosed = false;

  constructor(
    private readonly worker: WorkerConfig,
    private readonly node: string,
    onRead: () => void,
  ) {
    this.monitor = new LagMonitor(onRead);
  }

  follow(definitions: Definition[], placement: Placement): void {
    if (this.isClosed) return;
    const own = definitions.filter((it) => it.kind === "sink" && lagNodeOf(it, placement) === this.node);
    const before = this.sinks;
    this.sinks = new Map();
    for (const { name, revision, config: raw } of own) {
      const known = before.get(name);
      const config = known?.revision === revision ? known.config : admit(raw, this.worker);
      if (typeof config === "string" || config.kind === "sink") this.sinks.set(name, { revision, config });
    }
    this.monitor.watch(
      [...this.sinks.values()].flatMap(({ config }) => (typeof config === "string" ? [] : config)),
    );
  }

  all(): SinkLag[] {
    const unreadable = [...this.sinks].flatMap(([connector, { config: failure }]) =>
      typeof failure === "string"
        ? { connector, failure, readMs: undefined, growth: undefined, partitions: [] }
        : [],
    );
    return [...this.monitor.lags(), ...unreadable];
  }

  close(): void {
    this.isClosed = true;
    this.sinks.clear();
    this.monitor.watch([]);
  }
}
