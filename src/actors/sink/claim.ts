/** Takes over a generation's partitions: shuts out their last owner, then settles where each starts. */
import { Failure } from "../../core/failure.js";
import { byName, nameOf } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { Generation } from "../../kafka/group.js";
import type { Route } from "../../kafka/requests.js";
import type { PartitionLocks } from "../../postgres/partition-locks.js";
import { StateTable } from "../../postgres/state.js";
import { Rewind } from "../error-policy.js";
import type { Scope } from "../scope.js";
import type { PartitionProgress } from "../task.js";
import type { SinkContext } from "./context.js";
import type { Destination } from "./destination.js";
import { readExtents, remarkOnEmptyTable, startOffset } from "./start-position.js";

/** A holder of the locks gets this long to finish. One that is alive has done so before the rebalance. */
const PATIENCE_MS = 2000;
const LOCK_POLL_MS = 20;
const MOST_EVICTIONS = 3;

export async function claim(
  context: SinkContext,
  scope: Scope,
  generation: Generation,
  { db, table, state }: Destination,
  locks: PartitionLocks,
): Promise<(Route & PartitionProgress)[]> {
  const { config, cluster, member, progress, log } = context;
  const routes = await scope.wait(findRoutes(context, generation));
  await db.begin();
  // With the locks held no earlier transaction is in doubt, so the offsets read next are final.
  await takeLocks(context, scope, generation, locks);

  // Another delivery mode takes over whatever a synchronized run has left.
  const stateTable = state ?? (await StateTable.find(db, table));
  const stateRows = (await stateTable?.read()) ?? [];
  const inState = byName(stateRows);
  const inGroup = byName(await scope.wait(member.coordinator.committed(routes)));
  const extents = (await scope.wait(readExtents(cluster, routes))).map((extent) => {
    const name = nameOf(extent);
    return { ...extent, stored: inState.get(name) ?? inGroup.get(name) ?? progress.inEarlierTopic(extent) };
  });
  const starts = extents.map(({ stored, ...extent }) => {
    const offset = startOffset(config, extent, stored, (message) => log.warn(message));
    const { topic, partition, topicId, leader, leaderEpoch, stable } = extent;
    const endOffset = typeof stable === "number" ? stable : offset;
    return { topic, partition, topicId, leader, leaderEpoch, offset, endOffset };
  });
  const remark = progress.hasStarted ? undefined : await remarkOnEmptyTable(db, table, extents);
  if (remark !== undefined) log.warn(remark);

  if (state) {
    // The fence compares against these rows, so they are there before any data.
    if (!(await state.replace(stateRows, starts)))
      throw new Rewind("Someone else moved a stored offset first.");
  } else {
    await scope.wait(generation.commit(starts));
    if (starts.some((start) => inState.has(nameOf(start)))) await stateTable?.discard(starts);
  }
  await db.commit();
  return starts;
}

async function findRoutes({ cluster }: SinkContext, { partitions }: Generation): Promise<Route[]> {
  const routes = byName(await cluster.routes({ topics: [...new Set(partitions.map(({ topic }) => topic))] }));
  return partitions.map((partition) => {
    const route = routes.get(nameOf(partition));
    if (!route) throw new Failure("outage", `The partition ${nameOf(partition)} no longer exists.`);
    return route;
  });
}

async function takeLocks(
  { log }: SinkContext,
  scope: Scope,
  generation: Generation,
  locks: PartitionLocks,
): Promise<void> {
  for (let evictions = 0; evictions < MOST_EVICTIONS; evictions++) {
    for (const deadlineMs = performance.now() + PATIENCE_MS; performance.now() < deadlineMs;) {
      if (await locks.take()) return;
      await pause(LOCK_POLL_MS, scope.signal);
    }
    // This task may itself be the stale one, woken after a takeover.
    await scope.wait(generation.confirm());
    const evicted = await locks.evictHolders();
    if (evicted.length > 0)
      log.warn(`Ended a former owner's stalled transaction (server process ${evicted.join(", ")}).`);
  }
  throw new Failure("outage", "Another session keeps loading this task's partitions.");
}
