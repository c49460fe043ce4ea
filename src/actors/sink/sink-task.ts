/** A sink task: holds a place in the consumer group, and supervises one run of the pipeline after another. */
import { registriesOf, type SinkConfig } from "../../config/sink.js";
import type { Log } from "../../core/log.js";
import { unlessAborted } from "../../core/waiting.js";
import { Cluster } from "../../kafka/cluster.js";
import { type Generation, GroupMember } from "../../kafka/consumer/group.js";
import { Connection } from "../../postgres/connection.js";
import { verifySchemaSource } from "../../schemas/catalog.js";
import { runUntilStopped } from "../run-loop.js";
import type { Scope } from "../scope.js";
import type { Task, TaskOutcome, TaskSpec, TaskStatus } from "../task.js";
import type { SinkContext } from "./context.js";
import { Destination } from "./destination.js";
import { EndOffsets } from "./end-offsets.js";
import { WriteStrategy } from "./write-strategy.js";
import { runPipeline } from "./pipeline.js";
import { Progress } from "./progress.js";
import { missingTopics } from "./partition-status.js";

export class SinkTask implements Task {
  private readonly context: SinkContext;
  private readonly stopping = new AbortController();
  private generation: Generation | undefined;
  private endOffsets: EndOffsets | undefined;

  constructor(
    private readonly spec: TaskSpec<SinkConfig>,
    log: Log,
    pool: SinkContext["pool"],
  ) {
    const { config } = spec;
    const cluster = new Cluster(config.kafka);
    this.context = {
      config,
      taskId: spec.id,
      log,
      cluster,
      member: new GroupMember(
        cluster,
        config.groupId,
        config.subscription,
        config.consumer,
        config.delivery === "fastest",
      ),
      pool,
      slotMemory: [],
      progress: new Progress(log, spec),
      strategy: new WriteStrategy(log),
    };
  }

  status(): TaskStatus {
    return this.context.progress.status;
  }

  untilCaughtUp(): Promise<void> {
    return this.context.progress.untilCaughtUp();
  }

  stop(): void {
    this.stopping.abort();
  }

  async run(): Promise<TaskOutcome> {
    const { member, cluster, progress, strategy } = this.context;
    const outcome = await runUntilStopped(
      (scope) => this.runOnce(scope),
      progress,
      this.stopping.signal,
      (reaction) => strategy.adaptTo(reaction),
    );
    progress.own([]);
    await member.leave();
    cluster.close();
    return outcome;
  }

  private async runOnce(scope: Scope): Promise<void> {
    const { progress, cluster } = this.context;
    scope.on(scope.signal, () => cluster.closeLane("stream"));
    try {
      const tried = await unlessAborted(this.trySettings(scope), this.stopping.signal);
      const generation = await unlessAborted(this.currentGeneration(), this.stopping.signal);
      const ending = new AbortController();
      for (const signal of [this.stopping.signal, generation.ending]) scope.on(signal, () => ending.abort());
      const watchEndOffsets = (): void =>
        this.endOffsets && scope.spawn(this.endOffsets.watch(scope, generation));
      if (generation.partitions.length > 0) {
        await runPipeline(this.context, scope, generation, ending.signal, watchEndOffsets, tried);
      } else {
        tried?.close();
        progress.idle();
        progress.setWaiting(new Map());
        watchEndOffsets();
        await scope.until(ending.signal);
      }
    } finally {
      progress.setCaughtUp(false);
    }
  }

  /** A wrong table or password must not wait for a rebalance, or disturb the group with one. */
  private async trySettings({ signal }: Scope): Promise<Connection | undefined> {
    const { config, progress } = this.context;
    if (progress.hasStarted || this.generation?.ending.aborted === false) return undefined;
    progress.own([]);
    const db = await Connection.open(config.database, signal);
    await Destination.open(this.context, db, []);
    for (const registry of registriesOf(config)) await verifySchemaSource({ kind: "registry", registry });
    return db;
  }

  private async currentGeneration(): Promise<Generation> {
    if (this.generation && !this.generation.ending.aborted) return this.generation;
    const { member, progress } = this.context;
    this.generation = undefined;
    progress.own([]);
    if (this.spec.untilCaughtUp) this.endOffsets ??= await EndOffsets.read(this.context);
    this.generation = await member.join();
    this.remarkOn(this.generation);
    return this.generation;
  }

  private remarkOn({ partitions, subscribed }: Generation): void {
    const { config, log, progress } = this.context;
    const missing = missingTopics(config, subscribed);
    if (missing.length > 0) {
      const remedy = "It will be read once it exists. Create it, or correct the key topics.";
      progress.setMissingTopics(`Kafka has no topic ${missing.join(", ")}. ${remedy}`);
    } else if (subscribed.length === 0) {
      progress.setMissingTopics("No topic matches topics.regex. One that does will be read once it exists.");
    } else progress.setMissingTopics(undefined);
    if (partitions.length === 0 && subscribed.length > 0)
      log.info("Idle: other tasks have all the partitions.");
  }
}
