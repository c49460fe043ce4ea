/** The connectors of `penstock run`, for the routes that only read. */
import { reportsOf, type Supervisor, type TaskReport } from "../actors/supervisor.js";
import type { ConnectorConfig } from "../config/connector.js";
import type { Configuration } from "../config/load.js";
import type { Log } from "../core/log.js";
import { unlessAborted } from "../core/waiting.js";
import { Cluster } from "../kafka/cluster.js";
import {
  type Condition,
  type Connector,
  type ConnectorOffset,
  type ConnectorView,
  Refusal,
  type TaskFigures,
} from "./connectors.js";
import { serveHttp } from "./http/server.js";
import { type LagSummary, type SinkLag, summaryOf } from "./lag/figures.js";
import { LagMonitor } from "./lag/monitor.js";
import { readOffsets } from "./offsets.js";

const CLUSTER_ID_TIMEOUT_MS = 2000;
const OFFSETS_TIMEOUT_MS = 30_000;

/** `tasks` is the caller's, and grows as it starts them. */
export async function serveStandalone(
  configuration: Configuration,
  tasks: readonly Supervisor[],
  log: Log,
): ReturnType<typeof serveHttp> {
  const monitor = new LagMonitor();
  const view = new Standalone(configuration, tasks, monitor);
  const server = await serveHttp({ worker: configuration.worker, log, view });
  monitor.watch(configuration.connectors.filter((config) => config.kind === "sink"));
  return {
    close() {
      monitor.watch([]);
      return server.close();
    },
  };
}

class Standalone implements ConnectorView {
  private readonly workerId: string;
  private knownClusterId: string | null = null;

  constructor(
    private readonly configuration: Configuration,
    private readonly tasks: readonly Supervisor[],
    private readonly monitor: LagMonitor,
  ) {
    this.workerId = configuration.worker.rest.workerId;
  }

  async clusterId(): Promise<string | null> {
    if (this.knownClusterId !== null) return this.knownClusterId;
    const ask = (cluster: Cluster): Promise<string> =>
      unlessAborted(cluster.id(), AbortSignal.timeout(CLUSTER_ID_TIMEOUT_MS));
    const id = await Cluster.using(this.configuration.worker.kafka, ask).catch(() => null);
    return (this.knownClusterId ??= id);
  }

  /** The process ends when a task fails. */
  healthProblem(): undefined {
    return undefined;
  }

  async list(): Promise<Connector[]> {
    const { workerId, configuration } = this;
    const reports = await reportsOf(this.tasks);
    return configuration.connectors.map(({ name, kind, tasksMax }) => ({
      name,
      kind,
      config: configuration.written.get(name)!,
      condition: { state: "RUNNING", workerId },
      tasks: Array.from({ length: tasksMax }, (_, id) => {
        const report = reports.find((each) => each.connector === name && each.id === id);
        return { id, workerId, ...conditionOf(report) };
      }),
    }));
  }

  async offsets(name: string): Promise<ConnectorOffset[]> {
    const signal = AbortSignal.timeout(OFFSETS_TIMEOUT_MS);
    try {
      return await unlessAborted(readOffsets(this.configOf(name), signal), signal);
    } catch (error) {
      throw error === signal.reason ? new Refusal(503, "The offsets' server does not answer.") : error;
    }
  }

  async topics(name: string): Promise<string[]> {
    const used = (await reportsOf(this.tasks))
      .filter(({ connector, counters }) => connector === name && counters.messages > 0)
      .flatMap(({ partitions, topics = [] }) => [
        ...partitions.filter(({ offset }) => offset > 0).map(({ topic }) => topic),
        ...topics.map(([topic]) => topic),
      ]);
    return [...new Set(used)];
  }

  async figures(): Promise<TaskFigures[]> {
    return (await reportsOf(this.tasks)).map((report) => ({
      ...report,
      workerId: this.workerId,
      takenMs: Date.now(),
    }));
  }

  lags(): SinkLag[] {
    return this.monitor.lags();
  }

  lagSummaries(): Map<string, LagSummary> {
    return new Map(this.lags().map((lag) => [lag.connector, summaryOf(lag)]));
  }

  nodes(): string[] {
    return [this.workerId];
  }

  private configOf(name: string): ConnectorConfig {
    return this.configuration.connectors.find((config) => config.name === name)!;
  }
}

function conditionOf(report: TaskReport | undefined): Omit<Condition, "workerId"> {
  if (report?.outcome?.kind === "failed") return { state: "FAILED", trace: report.outcome.reason };
  return !report || report.outcome
    ? { state: "UNASSIGNED" }
    : {
        state: "RUNNING",
        trouble: report.trouble,
        sinceMs: report.troubleSinceMs,
        throttling: report.throttling,
      };
}
