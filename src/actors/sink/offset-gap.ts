/** The reasons why a stored offset cannot be trusted, and the ways on from each. */
import { Failure } from "../../core/failure.js";
import { type GroupOffset, nameOf, type Position } from "../../core/partitions.js";
import type { Validation } from "../../kafka/consumer/leader-epochs.js";
import type { Route } from "../../kafka/protocol/requests.js";
import { rowWasLost, type StateSnapshot } from "../../postgres/state-snapshot.js";
import type { StateRow } from "../../postgres/state.js";
import { displayName } from "../../postgres/table-name.js";

/** A partition's log. Each offset is a Failure while the partition cannot be reached. */
export interface LogExtent extends Route {
  clusterId: string | null;
  earliest: number | Failure;
  stable: number | Failure;
  latest: number | Failure;
}

export type StoredOffset = GroupOffset & Partial<Pick<StateRow, "clusterId">>;

export interface Gap {
  reason: string;
  remedy: string;
  /** Where `errors.offset.gap=continue` goes on, if not at the earliest offset. */
  divergence?: Pick<Position, "offset" | "lastEpoch">;
}

const FROM_EARLIEST =
  'Set errors.offset.gap=continue to go on from the earliest offset, or use "penstock offsets reset".';

/** A cluster that was given a new id still has its topics' ids. */
export function isOfAnotherCluster(stored: StoredOffset, log: LogExtent): boolean {
  const isSameTopic = stored.topicId !== null && stored.topicId === log.topicId;
  return !isSameTopic && differ(stored.clusterId ?? null, log.clusterId);
}

function differ(a: string | null, b: string | null): boolean {
  return a !== null && b !== null && a !== b;
}

/** An unreachable log is judged when it is fetched. */
export function findGap(
  stored: StoredOffset,
  log: LogExtent,
  validation: Validation | Failure,
  snapshot: StateSnapshot | undefined,
): Gap | undefined {
  const { offset, mirrorOf } = stored;
  if (isOfAnotherCluster(stored, log)) {
    return {
      reason: `the stored offset ${offset} belongs to the Kafka cluster ${stored.clusterId}, but this is the cluster ${log.clusterId}`,
      remedy:
        "Check bootstrap.servers. To load the topics of both clusters, give this connector a db.state.name. " +
        'If the topic has moved here for good, use "penstock offsets reset".',
    };
  }
  if (differ(stored.topicId, log.topicId)) {
    const reason = `the topic was deleted and recreated, so the stored offset ${offset} is that of another log`;
    return { reason, remedy: FROM_EARLIEST };
  }
  if (mirrorOf && snapshot && offset > 0 && rowWasLost(snapshot, mirrorOf)) return lostRow(stored, snapshot);
  return findGapInLog(stored, log, validation);
}

function lostRow({ topic, partition, offset }: Position, { table }: StateSnapshot): Gap {
  const reset = `penstock offsets reset FILES --topic ${topic} --partition ${partition} --to`;
  return {
    reason:
      `the group's offset ${offset} is a copy of a state row that PostgreSQL no longer has, as after a failover ` +
      `or a restore, so ${displayName(table)} may lack messages before it`,
    remedy:
      `To load the partition again, run "${reset} earliest", or set errors.offset.gap=continue. ` +
      `If the table has those messages, run "${reset} ${offset}".`,
  };
}

function findGapInLog(stored: Position, log: LogExtent, validation: Validation | Failure): Gap | undefined {
  const { offset } = stored;
  if (typeof log.earliest === "number" && offset < log.earliest) {
    const reason = `the stored offset is ${offset}, but the log now starts at ${log.earliest}, so the messages between were deleted unread`;
    return { reason, remedy: FROM_EARLIEST };
  }
  // Until the leader has answered, a log that ends too soon may have diverged anywhere, or be a deposed leader's.
  if (validation instanceof Failure || validation.kind === "intact") return undefined;
  if (validation.kind === "diverged") {
    const at = validation.offset;
    return {
      reason:
        `the stored offset is ${offset}, but the log was truncated to ${at}, as after an unclean leader election, ` +
        `so the messages that were loaded from offset ${at} on are no longer Kafka's, and others take their offsets`,
      remedy:
        "Set errors.offset.gap=continue to go on from where the logs diverge, or run " +
        `"penstock offsets reset FILES --topic ${log.topic} --partition ${log.partition} --to ${at}".`,
      divergence: { offset: at, lastEpoch: validation.lastEpoch },
    };
  }
  if (typeof log.latest === "number" && offset > log.latest) {
    const reason = `the stored offset is ${offset}, but the log ends at ${log.latest}, so it was truncated or recreated`;
    return { reason, remedy: FROM_EARLIEST };
  }
  if (validation.kind === "unknown") return undefined;
  const reason = `the log's leader epochs do not lead up to the stored offset ${offset}, so it was truncated or recreated`;
  return { reason, remedy: FROM_EARLIEST };
}

/** Where reading goes on after a gap. Retention may have passed the point of divergence. */
export function positionAfter({ divergence }: Gap, earliest: number): Pick<Position, "offset" | "lastEpoch"> {
  return divergence && divergence.offset >= earliest ? divergence : { offset: earliest };
}

export function describeGap(log: Route, { reason }: Gap): string {
  return `Offset gap in ${nameOf(log)}: ${reason}.`;
}
