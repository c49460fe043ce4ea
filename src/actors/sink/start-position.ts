/** Where reading starts in a partition, and what to do when the log no longer holds that place. */
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import { byName, nameOf, type Position } from "../../core/partitions.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { Coordinator } from "../../kafka/consumer/coordinator.js";
import { validatePositions } from "../../kafka/consumer/leader-epochs.js";
import type { Route } from "../../kafka/protocol/requests.js";
import type { StateSnapshot } from "../../postgres/state-snapshot.js";
import {
  describeGap,
  findGap,
  type Gap,
  type LogExtent,
  positionAfter,
  type StoredOffset,
} from "./offset-gap.js";

/** A partition's log, and how its stored offset fits it. */
export interface StoredPosition extends LogExtent {
  stored: StoredOffset | undefined;
  gap: Gap | undefined;
}

/** For one table's partitions. A state row comes first, then the group's offset, then what `otherwise` gives. */
export async function readStoredPositions(
  cluster: Cluster,
  coordinator: Coordinator,
  routes: Route[],
  snapshot: StateSnapshot | undefined,
  otherwise?: (route: Route) => Position | undefined,
): Promise<StoredPosition[]> {
  const inGroup = byName(await coordinator.committed(routes));
  const storedFor = (route: Route): StoredOffset | undefined =>
    snapshot?.rows.get(nameOf(route)) ?? inGroup.get(nameOf(route)) ?? otherwise?.(route);
  const positions = routes.flatMap((route) => {
    const stored = storedFor(route);
    return stored ? [{ ...stored, ...route }] : [];
  });
  const [logs, validations] = await Promise.all([
    readExtents(cluster, routes),
    validatePositions(cluster, positions),
  ]);
  return logs.map((log) => {
    const stored = storedFor(log);
    return { ...log, stored, gap: stored && findGap(stored, log, validations.get(nameOf(log))!, snapshot) };
  });
}

async function readExtents(cluster: Cluster, routes: Route[]): Promise<LogExtent[]> {
  const [clusterId, earliest, stable, latest] = await Promise.all([
    cluster.id(),
    cluster.tryOffsets(routes, "earliest"),
    cluster.tryOffsets(routes, "stable"),
    cluster.tryOffsets(routes, "latest"),
  ]);
  return routes.map((route) => {
    const name = nameOf(route);
    return {
      ...route,
      clusterId: clusterId || null,
      earliest: earliest.get(name)!,
      stable: stable.get(name)!,
      latest: latest.get(name)!,
    };
  });
}

export function known(offset: number | Failure): number {
  if (offset instanceof Failure) throw offset;
  return offset;
}

export function startPosition(
  config: SinkConfig,
  { stored, gap, ...log }: StoredPosition,
  warn: (message: string) => void,
): Pick<Position, "offset" | "lastEpoch"> {
  if (!stored) {
    const { startFrom } = config.consumer;
    if (startFrom !== "none") return { offset: known(startFrom === "earliest" ? log.earliest : log.stable) };
    const remedy = 'Set one with "penstock offsets reset".';
    throw new Failure(
      "fatal",
      `${nameOf(log)} has no stored offset, and auto.offset.reset is none. ${remedy}`,
    );
  }
  if (!gap) return { offset: stored.offset, lastEpoch: stored.lastEpoch };
  if (config.offsetGap === "fail") throw new Failure("fatal", `${describeGap(log, gap)} ${gap.remedy}`);
  const next = positionAfter(gap, known(log.earliest));
  const place = next === gap.divergence ? "where the logs diverge" : "the earliest offset";
  warn(`${describeGap(log, gap)} Going on from ${place}, ${next.offset}.`);
  return next;
}
