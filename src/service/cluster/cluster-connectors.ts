/** Answers the HTTP routes for the whole cluster, from any one node. */
import { isDeepStrictEqual } from "node:util";
import type { ConnectorConfig } from "../../config/connector.js";
import { overlap } from "../../config/subscription.js";
import { Failure } from "../../core/failure.js";
import { pause, unlessAborted } from "../../core/waiting.js";
import { WriteFailure } from "../../kafka/protocol/errors.js";
import {
  type Connector,
  type ConnectorControl,
  type ConnectorOffset,
  type ConnectorView,
  type RawConfig,
  Refusal,
  type TargetState,
  type TaskFigures,
} from "../connectors.js";
import type { LagSummary, SinkLag } from "../lag/figures.js";
import { readOffsets } from "../offsets.js";
import { alterOffsets } from "./alter-offsets.js";
import { describeConnector, figuresOf, type Knowledge } from "./conditions.js";
import type { Edit } from "./config-store.js";
import { admit, restartKey, tasksOf } from "./task-assignments.js";
import type { ClusterNode } from "./node.js";
import type { Definition, StoredConnector } from "./revisions.js";

/** A read waits this long for Kafka, and is then answered from what the node has. */
const CATCH_UP_TIMEOUT_MS = 5000;
const CHANGE_TIMEOUT_MS = 30_000;
const STOPPED_POLL_MS = 50;

export class ClusterConnectors implements ConnectorView, ConnectorControl {
  constructor(private readonly node: ClusterNode) {}

  clusterId(): Promise<string | null> {
    return Promise.resolve(this.node.clusterId);
  }

  healthProblem(): string | undefined {
    return this.node.healthProblem;
  }

  async list(): Promise<Connector[]> {
    await this.catchUp();
    const knowledge = await this.knowledge("cluster");
    return this.node.configs.all().map((definition) => describeConnector(definition, knowledge));
  }

  async figures(scope: "node" | "cluster"): Promise<TaskFigures[]> {
    const knowledge = await this.knowledge(scope);
    return this.node.configs.all().flatMap((definition) => figuresOf(definition, knowledge));
  }

  lags(): SinkLag[] {
    return this.node.lags;
  }

  lagSummaries(): Map<string, LagSummary> {
    return this.node.lagSummaries;
  }

  nodes(): string[] {
    return this.node.nodes.map(({ workerId }) => workerId);
  }

  async topics(name: string): Promise<string[]> {
    await this.catchUp();
    return this.node.statuses.topics(name, this.definition(name).topicsSince);
  }

  async offsets(name: string): Promise<ConnectorOffset[]> {
    const config = this.admit(this.definition(name).config);
    return await this.inTime((signal) => readOffsets(config, signal));
  }

  configure(
    name: string,
    edit: (stored: RawConfig | undefined) => RawConfig,
    initialState: TargetState = "RUNNING",
  ): Promise<void> {
    return this.change(name, (stored, revision) => {
      const config = edit(stored?.config);
      if (stored && isDeepStrictEqual({ ...config }, stored.config)) return undefined;
      const admitted = this.admit(config);
      const { kind, tasksMax } = admitted;
      const { target = initialState, topicsSince = revision } = stored ?? {};
      if (target !== "STOPPED") this.requireOwnPartitions(admitted);
      return { config, kind, tasksMax, target, runSince: revision, restarts: {}, topicsSince };
    });
  }

  remove(name: string): Promise<void> {
    return this.amend(name, () => null);
  }

  setTarget(name: string, target: TargetState): Promise<void> {
    return this.amend(name, (stored, revision) => {
      if (stored.target === target) return undefined;
      if (stored.target === "STOPPED") this.requireOwnPartitions(admit(stored.config, this.node.worker));
      // A stop ends every task, even on a node that hears of it and of the resumption at once.
      return { ...stored, target, ...(target === "STOPPED" && { runSince: revision, restarts: {} }) };
    });
  }

  /** Nothing runs for a connector but its tasks, so restarting it alone is no change. */
  restart(name: string, { tasks: ids }: { tasks: number[] }): Promise<void> {
    return this.amend(name, (stored, revision) => {
      const marks = tasksOf({ ...stored, name, revision }, this.node.group.placement.tasks).map((task) => {
        const key = restartKey(stored, task);
        return [key, ids.includes(task.id) ? revision : (stored.restarts[key] ?? 0)] as const;
      });
      return ids.length === 0 ? undefined : { ...stored, restarts: Object.fromEntries(marks) };
    });
  }

  resetTopics(name: string): Promise<void> {
    return this.amend(name, (stored, revision) => ({ ...stored, topicsSince: revision }));
  }

  alterOffsets(name: string, offsets?: ConnectorOffset[]): Promise<void> {
    return this.inTime(async (signal) => {
      await this.node.configs.topic.readToEnd(signal);
      // A task's last commit would undo the change.
      while (!this.hasEndedEverywhere(this.stopped(name))) {
        await pause(STOPPED_POLL_MS, signal);
        signal.throwIfAborted();
      }
      const { config, runSince } = this.stopped(name);
      await alterOffsets(this.admit(config), offsets, signal);
      await this.node.configs.topic.readToEnd(signal);
      const after = this.definition(name);
      if (after.target !== "STOPPED" || after.runSince !== runSince)
        throw new Refusal(409, `Connector ${name} was changed meanwhile. Stop it, and check its offsets.`);
    });
  }

  /** A string is a config that this node cannot read, and so cannot judge. */
  private requireOwnPartitions(sink: ConnectorConfig | string): void {
    if (typeof sink === "string" || sink.kind !== "sink") return;
    for (const { name, kind, target, config } of this.node.configs.all()) {
      if (name === sink.name || kind !== "sink" || target === "STOPPED") continue;
      const other = admit(config, this.node.worker);
      if (typeof other === "string" || other.kind !== "sink") continue;
      if (other.groupId !== sink.groupId || !overlap(other.subscription, sink.subscription)) continue;
      throw new Refusal(
        400,
        `The connector ${name} reads the same topic in the consumer group ${sink.groupId}, so each would get only ` +
          "some of the partitions. Stop it, or give each its own consumer.override.group.id.",
      );
    }
  }

  private stopped(name: string): Definition {
    const definition = this.definition(name);
    if (definition.target === "STOPPED") return definition;
    throw new Refusal(
      400,
      `Connectors must be in the STOPPED state before their offsets can be changed. Send PUT /connectors/${name}/stop first.`,
    );
  }

  private hasEndedEverywhere({ name, runSince }: Definition): boolean {
    return this.node.group.placement.nodes.every(({ node }) => {
      const share = this.node.statuses.share(name, node);
      return share && share.revision >= runSince && share.tasks.length === 0;
    });
  }

  private definition(name: string): Definition {
    return existing(name, this.node.configs.get(name));
  }

  private admit(config: RawConfig): ConnectorConfig {
    const admitted = admit(config, this.node.worker);
    if (typeof admitted === "string") throw new Refusal(400, admitted);
    return admitted;
  }

  private async knowledge(scope: "node" | "cluster"): Promise<Knowledge> {
    const { tasks, group, statuses, self } = this.node;
    await tasks.refresh();
    const [own, takenMs] = [tasks.records(), Date.now()];
    // A node that is out of the group would not hear of another's death.
    const hearsOthers = scope === "cluster" && group.trouble === undefined;
    return {
      placement: group.placement,
      shareOf(connector, node) {
        if (node === self.node) return { takenMs, tasks: own.filter((task) => task.connector === connector) };
        return hearsOthers ? statuses.share(connector, node) : undefined;
      },
    };
  }

  /** During an outage a status is wanted most, so a read does not fail with Kafka. */
  private async catchUp(): Promise<void> {
    const { whyUnavailable, configs } = this.node;
    if (whyUnavailable !== undefined) throw new Refusal(503, whyUnavailable);
    if (configs.topic.trouble) return;
    await configs.topic.readToEnd(AbortSignal.timeout(CATCH_UP_TIMEOUT_MS)).catch(() => undefined);
  }

  private amend(
    name: string,
    edit: (stored: StoredConnector, revision: number) => ReturnType<Edit>,
  ): Promise<void> {
    return this.change(name, (stored, revision) => edit(existing(name, stored), revision));
  }

  private change(name: string, edit: Edit): Promise<void> {
    return this.inTime((signal) => this.node.configs.change(name, edit, signal));
  }

  private async inTime<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.node.whyUnavailable !== undefined) throw new Refusal(503, this.node.whyUnavailable);
    const signal = AbortSignal.timeout(CHANGE_TIMEOUT_MS);
    try {
      return await unlessAborted(work(signal), signal);
    } catch (error) {
      if (error instanceof WriteFailure && error.fault === "too-large") throw new Refusal(400, error.message);
      if (error instanceof Failure) throw new Refusal(error.kind === "outage" ? 503 : 500, error.message);
      if (error !== signal.reason) throw error;
      const late = `No answer came in ${CHANGE_TIMEOUT_MS / 1000} s. A change may still take effect.`;
      throw new Refusal(503, `${late} ${this.node.healthProblem ?? ""}`.trim());
    }
  }
}

function existing<Stored>(name: string, stored: Stored | undefined): Stored {
  if (stored === undefined) throw new Refusal(404, `Connector ${name} not found`);
  return stored;
}
