/** Where a sink stands in each partition, read from outside its tasks. Nothing is written. */
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import { byName, nameOf, type Position } from "../../core/partitions.js";
import type { Cluster } from "../../kafka/cluster.js";
import { Coordinator } from "../../kafka/coordinator.js";
import type { Route } from "../../kafka/requests.js";
import { findGap, known, readExtents } from "./start-position.js";

export interface Standing extends Route {
  earliest: number;
  /** The end of the committed records. */
  end: number;
  stored: Position | undefined;
  storedIn: "state table" | "group" | undefined;
  gap: string | undefined;
  /** Where a run would start, or would go on after a gap. */
  next: number;
  /** The offsets from there to the end. */
  lag: number;
}

/** `stateRows` are read first, so that none is newer than the ends of the logs. */
export async function readStandings(
  config: SinkConfig,
  cluster: Cluster,
  stateRows: Position[],
): Promise<Standing[]> {
  const routes = await cluster.routes(config.subscription);
  const inState = byName(stateRows);
  const inGroup = byName(await new Coordinator(cluster, config.groupId).committed(routes));
  return (await readExtents(cluster, routes)).map((extent) => {
    const name = nameOf(extent);
    const [earliest, end] = [known(extent.earliest), known(extent.stable)];
    const stored = inState.get(name) ?? inGroup.get(name);
    const gap = stored && findGap(stored, extent);
    const unstored = config.consumer.startFrom === "latest" ? end : earliest;
    const storedIn = stored && (inState.has(name) ? "state table" : "group");
    const next = gap ? earliest : (stored?.offset ?? unstored);
    return { ...extent, earliest, end, stored, storedIn, gap, next, lag: Math.max(0, end - next) };
  });
}

export function missingTopics({ subscription }: SinkConfig, existing: { topic: string }[]): string[] {
  const named = "topics" in subscription ? subscription.topics : [];
  return named.filter((name) => !existing.some(({ topic }) => topic === name));
}

export function requireTopics(config: SinkConfig, existing: { topic: string }[]): void {
  const missing = missingTopics(config, existing);
  if (missing.length > 0)
    throw new Failure(
      "mistake",
      `Kafka has no topic ${missing.join(", ")}. Create it, or correct the key topics.`,
    );
}
