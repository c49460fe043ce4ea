/** Takes over a generation's partitions: shuts out their last owner, then settles where each starts. */
import { Failure } from "../../core/failure.js";
import { byName, type GroupOffset, nameOf, type TopicPartition } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { Generation } from "../../kafka/consumer/group.js";
import type { Route } from "../../kafka/protocol/requests.js";
import type { Connection } from "../../postgres/connection.js";
import { remarkOnDurability } from "../../postgres/durability.js";
import { remarkOnForeignKeys } from "../../postgres/foreign-keys.js";
import type { PartitionLocks } from "../../postgres/partition-locks.js";
import { readSnapshot } from "../../postgres/state-snapshot.js";
import { outdatedFormat, StateTable } from "../../postgres/state.js";
import { Rewind } from "../error-policy.js";
import type { Scope } from "../scope.js";
import type { PartitionProgress } from "../task.js";
import type { SinkContext } from "./context.js";
import type { Destination } from "./destination.js";
import { remarkOnEmptyTable } from "./empty-table.js";
import type { SinkTable } from "./sink-table.js";
import { readStoredPositions, startPosition } from "./start-position.js";
import { checkOwners } from "./state-owner.js";

type Start = Route & PartitionProgress & GroupOffset & { table: string };

/** A holder of the locks gets this long to finish. One that is alive has done so before the rebalance. */
const LOCK_WAIT_MS = 2000;
const LOCK_POLL_MS = 20;
const MOST_EVICTIONS = 3;

export async function claim(
  context: SinkContext,
  scope: Scope,
  generation: Generation,
  { db, tables }: Destination,
  locks: PartitionLocks,
): Promise<Start[]> {
  const routeOf = await scope.wait(findRoutes(context, generation));
  await db.begin();
  // With the locks held no earlier transaction is in doubt, so the offsets read next are final.
  await takeLocks(context, scope, generation, locks);

  const starts: Start[] = [];
  for (const [table, partitions] of tables)
    starts.push(...(await claimTable(context, scope, generation, db, table, partitions.map(routeOf))));
  await db.commit();
  return starts;
}

/** Settles where one table's partitions start, and stores that. Call it in a transaction that holds their locks. */
async function claimTable(
  { config, cluster, member, progress, log }: SinkContext,
  scope: Scope,
  generation: Generation,
  db: Connection,
  { table, name, state }: SinkTable,
  routes: Route[],
): Promise<Start[]> {
  const warn = (message: string): void => log.warn(message);
  // Another delivery mode takes over whatever a synchronized run has left.
  const stateTable = state ?? (await StateTable.find(db, table, config.stateName));
  const snapshot = await readSnapshot(db, table, config.stateName, stateTable);
  const positions = await scope.wait(
    readStoredPositions(cluster, member.coordinator, routes, snapshot, (route) =>
      progress.inEarlierTopic(route),
    ),
  );
  const takeovers = await scope.wait(
    checkOwners(config, cluster, snapshot, positions, (route) => progress.hasOwned(route)),
  );
  const mirrorOf = state && snapshot.identity;
  const starts = positions.map((position) => {
    const { offset, lastEpoch } = startPosition(config, position, warn);
    const { topic, partition, topicId, leader, leaderEpoch, stable } = position;
    const endOffset = typeof stable === "number" ? stable : offset;
    return {
      table: name,
      topic,
      partition,
      topicId,
      leader,
      leaderEpoch,
      offset,
      lastEpoch,
      endOffset,
      mirrorOf,
    };
  });
  takeovers.forEach(warn);
  if (!routes.some((route) => progress.hasOwned(route)) && (!progress.hasStarted || !table.exists)) {
    const remark = await scope.wait(remarkOnEmptyTable({ config, cluster, db }, table, positions));
    if (remark !== undefined) warn(remark);
    if (state && table.exists) (await remarkOnDurability(db, table)).forEach(warn);
    if (state && !state.isCurrent) warn(outdatedFormat(table));
  }
  // Also for a table that comes later, as those of a snapshot do.
  const onForeignKeys = routes.some((route) => progress.hasOwned(route))
    ? undefined
    : await remarkOnForeignKeys(db, table, config);
  if (onForeignKeys !== undefined) warn(onForeignKeys);

  if (state) {
    // The fence compares against these rows, so they are there before any data.
    const rows = starts.map((start, i) => ({
      ...start,
      groupId: config.groupId,
      clusterId: positions[i]!.clusterId,
    }));
    if (!(await state.replace(snapshot.rows, rows)))
      throw new Rewind("Someone else moved a stored offset first.");
  } else {
    await scope.wait(generation.commit(starts));
    if (starts.some((start) => snapshot.rows.has(nameOf(start)))) await stateTable?.discard(starts);
  }
  return starts;
}

async function findRoutes(
  { cluster }: SinkContext,
  { partitions }: Generation,
): Promise<(partition: TopicPartition) => Route> {
  const routes = byName(await cluster.routes({ topics: [...new Set(partitions.map(({ topic }) => topic))] }));
  return (partition) => {
    const route = routes.get(nameOf(partition));
    if (!route) throw new Failure("outage", `The partition ${nameOf(partition)} no longer exists.`);
    return route;
  };
}

async function takeLocks(
  { log }: SinkContext,
  scope: Scope,
  generation: Generation,
  locks: PartitionLocks,
): Promise<void> {
  for (let evictions = 0; evictions < MOST_EVICTIONS; evictions++) {
    for (const deadlineMs = performance.now() + LOCK_WAIT_MS; performance.now() < deadlineMs;) {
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
