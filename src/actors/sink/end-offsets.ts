/** The ends of the logs when a task started, for `--until-caught-up`. */
import { Failure } from "../../core/failure.js";
import { byName, isRecreated, nameOf, type Position } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { Generation } from "../../kafka/consumer/group.js";
import { Rewind } from "../error-policy.js";
import type { Scope } from "../scope.js";
import type { SinkContext } from "./context.js";
import { describeWait, holdsBack } from "./waiting-table.js";
import { requireTopics } from "./partition-status.js";

const OTHERS_POLL_MS = 50;

export class EndOffsets {
  private constructor(
    private readonly context: SinkContext,
    private readonly ends: Position[],
  ) {}

  /** The line stops short of any open transaction, whose records may never be committed. */
  static async read(context: SinkContext): Promise<EndOffsets> {
    const { cluster, config } = context;
    const routes = await cluster.routes(config.subscription);
    if (routes.length === 0) requireTopics(config, routes);
    const ends = await cluster.offsets(routes, "stable");
    return new EndOffsets(
      context,
      routes.map((route) => ({ ...route, offset: ends.get(nameOf(route))! })),
    );
  }

  /** Reports when every partition is past the line: this task's by its commits, the rest by the group's offsets. */
  async watch(scope: Scope, generation: Generation): Promise<void> {
    const { progress, member } = this.context;
    const [owned, existing] = [byName(generation.partitions), byName(generation.subscribed)];
    const waiting = [...progress.waiting.values()];
    const isWaiting = (end: Position): boolean => waiting.some((each) => holdsBack(each, end));
    const mine = this.ends.filter((end) => owned.has(nameOf(end)) && !isWaiting(end));
    const others = this.ends.filter((end) => !owned.has(nameOf(end)) && existing.has(nameOf(end)));
    const isBehind = (): boolean => !mine.every((end) => isPast(progress.committedPosition(end), end));
    const wasBehind = isBehind();
    while (isBehind()) await scope.wait(progress.nextCommit());
    if (wasBehind && waiting.some(({ obstacle }) => obstacle?.kind === "truncate"))
      throw new Rewind("The other tables' events may have made way for a truncate.");
    // A table that only waits out an outage ends this run when that is over.
    if (waiting.some(({ cause }) => cause.kind === "outage")) return;
    if (waiting.length > 0) throw new Failure("fatal", waiting.map(describeWait).join(" "));
    for (;;) {
      const committed = byName(await scope.wait(member.coordinator.committed(others)));
      if (others.every((end) => isPast(committed.get(nameOf(end)), end))) break;
      await pause(OTHERS_POLL_MS, scope.signal);
      scope.signal.throwIfAborted();
    }
    progress.setCaughtUp(true);
  }
}

function isPast(position: Position | undefined, end: Position): boolean {
  return !!position && (isRecreated(position.topicId, end.topicId) || position.offset >= end.offset);
}
