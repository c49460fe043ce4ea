/** Kafka's error codes, and what each means for an operator. */
import { Failure, type FailureKind } from "../../core/failure.js";
import { errorName, isRetriable } from "./error-codes.js";

export const Code = {
  None: 0,
  OffsetOutOfRange: 1,
  UnknownTopicOrPartition: 3,
  MessageTooLarge: 10,
  CoordinatorLoading: 14,
  CoordinatorNotAvailable: 15,
  NotCoordinator: 16,
  InvalidTopic: 17,
  RecordListTooLarge: 18,
  IllegalGeneration: 22,
  InconsistentGroupProtocol: 23,
  UnknownMember: 25,
  InvalidSessionTimeout: 26,
  RebalanceInProgress: 27,
  TopicAuthorizationFailed: 29,
  GroupAuthorizationFailed: 30,
  ClusterAuthorizationFailed: 31,
  InvalidTimestamp: 32,
  UnsupportedSaslMechanism: 33,
  IllegalSaslState: 34,
  UnsupportedVersion: 35,
  TopicAlreadyExists: 36,
  InvalidPartitions: 37,
  InvalidReplicationFactor: 38,
  InvalidConfig: 40,
  NotController: 41,
  UnsupportedForMessageFormat: 43,
  PolicyViolation: 44,
  DuplicateSequence: 46,
  InvalidProducerEpoch: 47,
  InvalidTransactionTimeout: 50,
  TransactionalIdAuthorizationFailed: 53,
  OperationNotAttempted: 55,
  SaslAuthenticationFailed: 58,
  UnsupportedCompressionType: 76,
  GroupMaxSizeReached: 81,
  InvalidRecord: 87,
  ProducerFenced: 90,
} as const;

/** Kafka does not call these retriable, since the same request would fail again. But starting over cures them. */
const CURED_BY_STARTING_OVER = new Set([
  "UNKNOWN_SERVER_ERROR",
  "OFFSET_OUT_OF_RANGE",
  "BROKER_NOT_AVAILABLE",
  "STALE_CONTROLLER_EPOCH",
  "ILLEGAL_GENERATION",
  "UNKNOWN_MEMBER_ID",
  "REBALANCE_IN_PROGRESS",
  "OUT_OF_ORDER_SEQUENCE_NUMBER",
  "INVALID_PRODUCER_EPOCH",
  "INVALID_TXN_STATE",
  "INVALID_PRODUCER_ID_MAPPING",
  "TRANSACTION_COORDINATOR_FENCED",
  "OPERATION_NOT_ATTEMPTED",
  "UNKNOWN_PRODUCER_ID",
  "REASSIGNMENT_IN_PROGRESS",
  "GROUP_ID_NOT_FOUND",
  "STALE_BROKER_EPOCH",
  "MEMBER_ID_REQUIRED",
  "PRODUCER_FENCED",
  "TRANSACTION_ABORTABLE",
  "REBOOTSTRAP_REQUIRED",
]);

const NO_KNOWN_REMEDY = "Retrying does not cure this. The broker's log may say more.";

const REMEDIES: Partial<Record<number, string>> = {
  [Code.InvalidTopic]: "A topic's name holds only letters, digits, dots, dashes and underscores.",
  [Code.InconsistentGroupProtocol]:
    "Another program, such as Kafka Connect, is still using this group. Stop it there first.",
  [Code.InvalidSessionTimeout]:
    "Set consumer.session.timeout.ms between the broker's group.min.session.timeout.ms and group.max.session.timeout.ms.",
  [Code.TopicAuthorizationFailed]: "Grant this user Read and Describe on the topic.",
  [Code.GroupAuthorizationFailed]: "Grant this user Read on the group.",
  [Code.InvalidTransactionTimeout]:
    "Set producer.transaction.timeout.ms no higher than the broker's transaction.max.timeout.ms.",
  [Code.UnsupportedForMessageFormat]:
    "Set the topic's message.format.version to 0.11.0 or later. A service that only speaks Kafka's protocol may also mean that it lacks compression, idempotent producers or look-ups by time.",
  [Code.UnsupportedCompressionType]:
    "Use another compression.type for this topic and its producers, or upgrade the broker.",
  [Code.GroupMaxSizeReached]: "Lower tasks.max, or raise the broker's group.max.size.",
  [Code.UnsupportedVersion]: "The broker must serve the versions that it lists in its answer to ApiVersions.",
};

/** Undefined for a failure that passes. A code that is newer than our list gets the benefit of the doubt. */
function remedyFor(code: number): string | undefined {
  const name = errorName(code);
  if (name === undefined || isRetriable(code) || CURED_BY_STARTING_OVER.has(name)) return undefined;
  return REMEDIES[code] ?? NO_KNOWN_REMEDY;
}

/** A broker answered, with an error code. */
export class BrokerRefusal extends Failure {
  constructor(
    readonly code: number,
    doing: string,
    explanation: string | undefined,
    remedy = remedyFor(code),
  ) {
    const error = [`error ${code}`, errorName(code) ?? []].flat().join(", ");
    const cause = explanation === undefined ? "" : `: ${explanation.replace(/\.$/, "")}`;
    const message = `Kafka refused to ${doing}${cause} (${error}).`;
    super(remedy ? "mistake" : "outage", remedy ? `${message} ${remedy}` : message);
  }
}

export function isRefusal(error: unknown, ...codes: number[]): boolean {
  return error instanceof BrokerRefusal && codes.includes(error.code);
}

/**
 * Why writing stopped, where a caller may act on the difference.
 * - `too-large`, `invalid`, `unsupported`: the topic will never take this batch.
 * - `fenced`: a newer producer has the same transactional id.
 * - `commit-unknown`: the commit was sent and no answer came. What the transaction wrote will tell.
 */
export type WriteFault =
  "too-large" | "invalid" | "unsupported" | "no-topic" | "no-grant" | "fenced" | "commit-unknown";

const WRITE_FAULT_KINDS: Record<WriteFault, FailureKind> = {
  "too-large": "fatal",
  invalid: "mistake",
  unsupported: "fatal",
  "no-topic": "mistake",
  "no-grant": "mistake",
  fenced: "fatal",
  "commit-unknown": "outage",
};

export class WriteFailure extends Failure {
  constructor(
    readonly fault: WriteFault,
    message: string,
    options?: ErrorOptions,
  ) {
    super(WRITE_FAULT_KINDS[fault], message, options);
  }
}
