/** Where reading starts in a partition, and what to do when the log no longer holds that place. */
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import { nameOf, type Position } from "../../core/partitions.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { Route } from "../../kafka/requests.js";
import { isUnwritten } from "../../postgres/catalog.js";
import type { Connection } from "../../postgres/connection.js";
import { displayName, type TableName } from "../../postgres/table-name.js";

/** A partition's log. Each offset is a Failure while the partition cannot be reached. */
export interface LogExtent extends Route {
  earliest: number | Failure;
  stable: number | Failure;
  latest: number | Failure;
}

export async function readExtents(cluster: Cluster, routes: Route[]): Promise<LogExtent[]> {
  const [earliest, stable, latest] = await Promise.all(
    (["earliest", "stable", "latest"] as const).map((moment) => cluster.tryOffsets(routes, moment)),
  );
  return routes.map((route) => {
    const name = nameOf(route);
    return {
      ...route,
      earliest: earliest!.get(name)!,
      stable: stable!.get(name)!,
      latest: latest!.get(name)!,
    };
  });
}

/** Why a stored position is not in the log, if that is so. An unreachable log is judged when it is fetched. */
export function findGap(stored: Position, log: LogExtent): string | undefined {
  const { offset, topicId } = stored;
  if (topicId !== null && log.topicId !== null && topicId !== log.topicId) {
    return `the topic was deleted and made again, so the stored offset ${offset} is that of another log`;
  }
  if (typeof log.earliest === "number" && offset < log.earliest) {
    return `the stored offset is ${offset}, but the log now starts at ${log.earliest}, so the messages between were deleted unread`;
  }
  if (typeof log.latest === "number" && offset > log.latest) {
    return `the stored offset is ${offset}, but the log ends at ${log.latest}, so it was cut short or made again`;
  }
  return undefined;
}

export function known(offset: number | Failure): number {
  if (offset instanceof Failure) throw offset;
  return offset;
}

export function startOffset(
  config: SinkConfig,
  log: LogExtent,
  stored: Position | undefined,
  warn: (message: string) => void,
): number {
  if (!stored) {
    const { startFrom } = config.consumer;
    if (startFrom !== "none") return known(startFrom === "earliest" ? log.earliest : log.stable);
    const remedy = 'Set one with "penstock offsets reset".';
    throw new Failure(
      "fatal",
      `${nameOf(log)} has no stored offset, and auto.offset.reset is none. ${remedy}`,
    );
  }
  const gap = findGap(stored, log);
  if (gap === undefined) return stored.offset;
  if (config.offsetGap === "fail") {
    const remedy =
      'Set errors.offset.gap=continue to go on from the earliest offset, or use "penstock offsets reset".';
    throw new Failure("fatal", `Offset gap in ${nameOf(log)}: ${gap}. ${remedy}`);
  }
  const earliest = known(log.earliest);
  warn(`Offset gap in ${nameOf(log)}: ${gap}. Going on from the earliest offset, ${earliest}.`);
  return earliest;
}

/** Offsets outlive their table, so one that was dropped and made again would otherwise stay empty in silence. */
export async function remarkOnEmptyTable(
  db: Connection,
  table: TableName,
  logs: { stored: Position | undefined; earliest: number | Failure }[],
): Promise<string | undefined> {
  const resumes = logs.some(
    ({ stored, earliest }) => stored && typeof earliest === "number" && stored.offset > earliest,
  );
  if (!resumes || !(await isUnwritten(db, table))) return undefined;
  return (
    `${displayName(table)} is empty, but the connector has stored offsets, and does not read the messages before them. ` +
    'To load those, stop it and run "penstock offsets reset --to earliest" on its files.'
  );
}
