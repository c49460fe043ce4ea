/** One node's figures in Prometheus's text format. A cluster's are the sum over its nodes. */
import { Counter, Gauge, type Metric, Registry } from "prom-client";
import { COMMIT_BOUNDS_MS, type Counters, fileLag, partitionLag } from "../actors/task.js";
import { version } from "../core/version.js";
import type { Connector, TaskFigures } from "./connectors.js";
import { marginMsOf, type SinkLag, withProgress } from "./lag/figures.js";

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

export interface NodeState {
  workerId: string;
  healthProblem: string | undefined;
  nodes: string[];
}

const COUNTERS: Record<keyof Counters, [name: string, help: string, scale?: number]> = {
  messages: ["messages", "Messages or events that are done with: stored, dead-lettered or skipped."],
  bytes: ["bytes", "Bytes of those messages or events."],
  tombstones: ["tombstones", "Messages without a value."],
  unmatched: ["unmatched_messages", "Messages in which no path led anywhere, stored as rows of NULLs."],
  unknownFields: ["unknown_fields", "Values of fields that no column takes."],
  skippedEvents: [
    "skipped_events",
    "Change events that change no row, such as heartbeats and skipped truncates.",
  ],
  deadLetters: ["dead_letters", "Bad messages or events that were sent to the dead-letter table or topic."],
  commits: ["commits", "Durable commits."],
  commitMs: ["commit_seconds", "Time that those commits took.", 1 / 1000],
  retries: ["retries", "Times that a task started over after a failure."],
  lostBytes: ["lost_bytes", "Bytes of files that were gone before they could be read."],
};

const STATES = ["running", "retrying", "paused", "stopped", "failed", "restarting", "unassigned"];

/** Connect's state in lower case, but `retrying` for a running task that is. */
export function stateOf({ state, trouble }: Connector["condition"]): string {
  return state === "RUNNING" && trouble !== undefined ? "retrying" : state.toLowerCase();
}

type MakeGauge = (name: string, help: string, ...labelNames: string[]) => Gauge;

const labelsOf = ({ connector, id }: TaskFigures): Record<string, string> => ({
  connector,
  task: String(id),
});

/** `tasks` are the whole cluster's, since one node reports all of a sink's partitions. */
function addSinkLags(gauge: MakeGauge, lags: SinkLag[], tasks: TaskFigures[]): void {
  const ofPartition = (name: string, help: string): Gauge =>
    gauge(name, help, "connector", "task", "topic", "partition");
  const messages = ofPartition(
    "penstock_partition_lag_messages",
    "Offsets between a partition's committed position and its end.",
  );
  const seconds = ofPartition(
    "penstock_partition_lag_seconds",
    "The age of the oldest message that is not yet committed.",
  );
  const marginMessages = ofPartition(
    "penstock_partition_retention_margin_messages",
    "Offsets between the start of the log and the committed position.",
  );
  const marginSeconds = ofPartition(
    "penstock_partition_retention_margin_seconds",
    "Time until retention.ms lets Kafka delete a message that is not yet committed.",
  );
  const read = gauge(
    "penstock_lag_read_timestamp_seconds",
    "When a sink's lag was last read from Kafka, or 0.",
    "connector",
  );
  for (const { connector, readMs = 0, partitions } of lags) {
    read.set({ connector }, readMs / 1000);
    const ofSink = tasks.filter((task) => task.connector === connector);
    for (const each of withProgress(partitions, ofSink)) {
      const { task, topic, partition, offset, earliest, ageMs } = each;
      const [labels, marginMs] = [{ connector, task, topic, partition }, marginMsOf(each)];
      messages.set(labels, partitionLag(each));
      if (ageMs !== undefined) seconds.set(labels, ageMs / 1000);
      if (earliest !== undefined) marginMessages.set(labels, offset - earliest);
      if (marginMs !== undefined) marginSeconds.set(labels, marginMs / 1000);
    }
  }
}

/** prom-client's Histogram takes only single observations, and these were counted on the tasks' threads. */
function commitHistogram(tasks: TaskFigures[]): Metric {
  const name = "penstock_commit_duration_seconds";
  const values = tasks.flatMap((task) => {
    if (!task.commitTimes) return [];
    const labels = labelsOf(task);
    let count = 0;
    const buckets = task.commitTimes.counts.map((more, i) => {
      const le = i < COMMIT_BOUNDS_MS.length ? COMMIT_BOUNDS_MS[i]! / 1000 : "+Inf";
      return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: (count += more) };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: task.commitTimes.sumMs / 1000 },
      { metricName: `${name}_count`, labels, value: count },
    ];
  });
  const get = (): object => ({ name, help: "How long commits took.", type: "histogram", values });
  return { name, get } as unknown as Metric;
}

/** The registry is recreated each time, so a task or a file that has gone leaves no series behind. */
export function metricsOf(
  { workerId, healthProblem, nodes }: NodeState,
  connectors: Connector[],
  { own: tasks, all }: Record<"own" | "all", TaskFigures[]>,
  lags: SinkLag[],
): Promise<string> {
  const registry = new Registry();
  const registers = [registry];
  const gauge: MakeGauge = (name, help, ...labelNames) => new Gauge({ name, help, labelNames, registers });

  for (const [field, [name, help, scale = 1]] of Object.entries(COUNTERS)) {
    const labelNames = ["connector", "task"];
    const counter = new Counter({ name: `penstock_${name}_total`, help, labelNames, registers });
    for (const task of tasks) counter.inc(labelsOf(task), task.counters[field as keyof Counters] * scale);
  }

  const labelNames = ["connector", "task", "table"];
  const tableCounter = (name: string, help: string): Counter =>
    new Counter({ name, help, labelNames, registers });
  const tableRows = tableCounter("penstock_table_rows_total", "Rows written to a table, or deleted from it.");
  const tableLetters = tableCounter(
    "penstock_table_dead_letters_total",
    "Bad messages that were meant for a table.",
  );
  const tablesWaiting = gauge(
    "penstock_table_waiting",
    "1 while a table's topics are not read.",
    ...labelNames,
  );
  for (const task of tasks) {
    for (const { table, rows, deadLetters, waiting } of task.tables) {
      tableRows.inc({ ...labelsOf(task), table }, rows);
      tableLetters.inc({ ...labelsOf(task), table }, deadLetters);
      tablesWaiting.set({ ...labelsOf(task), table }, Number(waiting !== undefined));
    }
  }

  registry.registerMetric(commitHistogram(tasks));
  const lastCommit = gauge(
    "penstock_last_commit_timestamp_seconds",
    "When a task last committed, since the epoch.",
    "connector",
    "task",
  );
  for (const task of tasks)
    if (task.lastCommitMs !== undefined) lastCommit.set(labelsOf(task), task.lastCommitMs / 1000);

  addSinkLags(gauge, lags, all);
  const files = gauge(
    "penstock_file_lag_bytes",
    "Bytes of a file that are not yet committed.",
    "connector",
    "task",
    "file",
  );
  for (const task of tasks) {
    // A file and the one that it replaced may have one path for a while.
    for (const each of task.files) files.inc({ ...labelsOf(task), file: each.path }, fileLag(each));
  }

  const connectorStates = gauge(
    "penstock_connector_state",
    "1 for the state that a connector is in.",
    "connector",
    "type",
    "state",
  );
  const taskStates = gauge(
    "penstock_task_state",
    "1 for the state that a task of this node is in.",
    "connector",
    "task",
    "state",
  );
  for (const { name: connector, kind: type, condition, tasks: placed } of connectors) {
    for (const state of STATES) {
      if (state !== "retrying")
        connectorStates.set({ connector, type, state }, Number(stateOf(condition) === state));
      for (const task of placed.filter((each) => each.workerId === workerId)) {
        taskStates.set({ connector, task: task.id, state }, Number(stateOf(task) === state));
      }
    }
  }

  gauge("penstock_cluster_nodes", "The nodes of the cluster, or 0 while this node is not one of them.").set(
    nodes.length,
  );
  gauge("penstock_healthy", "1 while /health answers 200.").set(Number(healthProblem === undefined));
  gauge("penstock_build_info", "Always 1.", "version", "worker_id").set({ version, worker_id: workerId }, 1);
  const { user, system } = process.cpuUsage();
  new Counter({ name: "process_cpu_seconds_total", help: "Processor time of all threads.", registers }).inc(
    (user + system) / 1e6,
  );
  gauge("process_resident_memory_bytes", "Resident memory.").set(process.memoryUsage.rss());
  gauge("process_start_time_seconds", "When the process started, since the epoch.").set(
    performance.timeOrigin / 1000,
  );
  return registry.metrics();
}
