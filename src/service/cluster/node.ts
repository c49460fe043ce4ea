/**
 * One node of a cluster. It follows the config topic and the group's placement, and runs what falls to it.
 * Nodes never call each other: all that they share goes through Kafka.
 */
import { randomUUID } from "node:crypto";
import { Scope } from "../../actors/scope.js";
import type { WorkerConfig } from "../../config/worker.js";
import { isOutage } from "../../core/failure.js";
import type { Log } from "../../core/log.js";
import { Backoff, pause, unlessAborted } from "../../core/waiting.js";
import { Cluster } from "../../kafka/cluster.js";
import { ensureTopic } from "../../kafka/topics.js";
import { type LagSummary, type SinkLag, summaryOf } from "../lag/figures.js";
import { ConfigStore } from "./config-store.js";
import { TaskAssignments } from "./task-assignments.js";
import { LocalTasks } from "./local-tasks.js";
import { NodeGroup } from "./node-group.js";
import type { NodeIdentity } from "./placement.js";
import { Reporter } from "./reporter.js";
import type { Definition } from "./revisions.js";
import { lagNodeOf, SinkLags } from "./sink-lags.js";
import { StatusStore } from "./status-store.js";

/** If this runs out, the other nodes delete the records. */
const WITHDRAW_TIMEOUT_MS = 1000;

export class ClusterNode {
  readonly self: NodeIdentity;
  readonly configs: ConfigStore;
  readonly statuses: StatusStore;
  readonly group: NodeGroup;
  readonly tasks: LocalTasks;
  /** Why the node cannot answer for the cluster yet, or any more. */
  whyUnavailable: string | undefined = "This node is starting.";
  clusterId: string | null = null;
  private readonly kafka: Cluster;
  private readonly scope = new Scope();
  private readonly assignments: TaskAssignments;
  private readonly sinkLags: SinkLags;
  private readonly reporter: Reporter;
  /** The connectors as last acted on. Undefined until the config topic has been read to its end. */
  private definitions: Definition[] | undefined;
  private review: NodeJS.Immediate | undefined;
  private roster = "";

  constructor(
    readonly worker: WorkerConfig,
    private readonly log: Log,
  ) {
    this.self = { node: randomUUID(), workerId: worker.rest.workerId };
    this.kafka = new Cluster(worker.kafka);
    this.configs = new ConfigStore(worker, log, () => this.reviewSoon());
    this.statuses = new StatusStore(worker, log, (key) => this.reporter.noticeDeletion(key));
    this.group = new NodeGroup(this.kafka, worker.cluster, this.self, log);
    this.assignments = new TaskAssignments(worker, log);
    const { listeners, workerId } = worker.rest;
    const advertised = listeners.find(({ port }) => workerId.endsWith(`:${port}`)) ?? listeners[0]!;
    const url = `${advertised.secure ? "https" : "http"}://${workerId}`;
    this.tasks = new LocalTasks(log, url, () => this.reporter.wake());
    this.sinkLags = new SinkLags(worker, this.self.node, () => {
      // While tasks run, the reporter looks by itself.
      if (!this.tasks.hasThreads) this.reporter.wake();
    });
    const lags = (): SinkLag[] => this.lags;
    const definitions = (): Definition[] => this.definitions ?? [];
    this.reporter = new Reporter(
      { node: this.self.node, tasks: this.tasks, store: this.statuses, definitions, lags, log },
      this.scope.signal,
    );
  }

  get healthProblem(): string | undefined {
    if (this.whyUnavailable !== undefined) return this.whyUnavailable;
    const { configs, statuses, group, reporter } = this;
    return (configs.topic.trouble ?? statuses.topic.trouble)?.message ?? group.trouble ?? reporter.trouble;
  }

  /** Out of the group, it knows of no node. */
  get nodes(): NodeIdentity[] {
    return this.whyUnavailable === undefined && this.group.trouble === undefined
      ? this.group.placement.nodes
      : [];
  }

  /** Out of the group it gives none, since another node may be reading them by now. */
  get lags(): SinkLag[] {
    return this.nodes.length > 0 ? this.sinkLags.all() : [];
  }

  get lagSummaries(): Map<string, LagSummary> {
    const summaries = new Map(this.lags.map((lag) => [lag.connector, summaryOf(lag)]));
    for (const definition of this.nodes.length > 0 ? (this.definitions ?? []) : []) {
      const node = lagNodeOf(definition, this.group.placement)!;
      const heard = node !== this.self.node && this.statuses.share(definition.name, node)?.lag;
      if (heard) summaries.set(definition.name, heard);
    }
    return summaries;
  }

  /** Runs until `stopping` aborts, or throws why it cannot go on. Either way its tasks commit first. */
  async run(stopping: AbortSignal): Promise<void> {
    const { scope, group, configs, statuses } = this;
    try {
      await unlessAborted(this.connect(), stopping);
      for (const { ended } of [configs.topic, statuses.topic])
        scope.on(ended, () => scope.fail(ended.reason));
      this.definitions = [];
      this.act();
      scope.spawn(group.attend(() => this.takePlacement(), scope.signal));
      scope.spawn(this.reporter.run());
      await scope.until(stopping);
    } catch (error) {
      if (error !== stopping.reason) throw error;
    } finally {
      await this.close();
    }
  }

  /** Waits for Kafka, however long that takes. Nothing is written until the group and the topics are known to be ours. */
  private async connect(): Promise<void> {
    const { signal } = this.scope;
    const { topic, partitions, replicationFactor } = this.worker.sourceOffsets;
    const offsetTopic = { topic, partitions, replicationFactor, configs: { "cleanup.policy": "compact" } };
    for (const step of [
      async () => (this.clusterId = await this.kafka.id()),
      () => this.group.requireNoJavaWorkers(),
      () => this.configs.open(signal),
      () => this.statuses.open(signal),
      () => ensureTopic(this.kafka, offsetTopic, signal),
    ])
      await this.retryThroughOutages(step);
    this.whyUnavailable = "This node is joining the cluster.";
  }

  private async retryThroughOutages(step: () => Promise<unknown>): Promise<void> {
    const { signal } = this.scope;
    for (const backoff = new Backoff(100, 2000); ; await pause(backoff.nextMs(), signal)) {
      signal.throwIfAborted();
      try {
        return void (await step());
      } catch (error) {
        if (!isOutage(error) || signal.aborted) throw error;
        const whyUnavailable = `Waiting for Kafka. ${error.message}`;
        if (this.whyUnavailable !== whyUnavailable) this.log.warn(whyUnavailable);
        this.whyUnavailable = whyUnavailable;
      }
    }
  }

  /** Once for all the records of a fetch. */
  private reviewSoon(): void {
    if (!this.definitions) return;
    this.review ??= setImmediate(() => {
      this.review = undefined;
      try {
        this.act();
      } catch (error) {
        this.scope.fail(error);
      }
    });
  }

  private act(): void {
    const { configs, assignments, group } = this;
    configs.requireReadable();
    this.definitions = configs.all();
    assignments.take(this.definitions);
    this.sinkLags.follow(this.definitions, group.placement);
    group.expect(assignments.outlook());
    this.tasks.follow(assignments.of(group.placement.tasks.filter(({ node }) => node === this.self.node)));
  }

  private takePlacement(): void {
    const { nodes } = this.group.placement;
    const roster = nodes.map(({ workerId }) => workerId).join(", ");
    if (roster !== this.roster) this.log.info(`The nodes of ${this.worker.cluster.groupId} are ${roster}.`);
    if (this.roster === "") this.whyUnavailable = undefined;
    this.roster = roster;
    this.act();
    if (nodes[0]!.node !== this.self.node) return;
    const isLive = (id: string): boolean => nodes.some(({ node }) => node === id);
    this.reporter.delete(this.statuses.leftovers(isLive, (name) => this.configs.isDeleted(name)));
  }

  /** The node stays in the group until its tasks have ended, so that no other starts on their files meanwhile. */
  private async close(): Promise<void> {
    this.whyUnavailable = "This node is stopping.";
    this.sinkLags.close();
    await this.tasks.close();
    if (this.roster !== "" && !this.scope.signal.aborted) {
      this.definitions = undefined;
      await unlessAborted(this.reporter.withdraw(), AbortSignal.timeout(WITHDRAW_TIMEOUT_MS)).catch(
        () => undefined,
      );
    }
    await this.scope.close();
    await this.group.leave();
    this.kafka.close();
  }
}
