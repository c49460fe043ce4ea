/** Metadata, ListOffsets and Fetch, with topic ids, leader epochs and an error for each partition. */
import { byTopic, type TopicPartition } from "../../core/partitions.js";
import { Code } from "./errors.js";
import { refusal } from "./kafkajs.js";
import { type ApiVersions, negotiate } from "./versions.js";
import type { Request } from "./wire.js";

const CONSUMER_REPLICA_ID = -1;
const UNKNOWN = -1;

/** Where a partition is served. `leader` is -1 while it has none. */
export interface Route extends TopicPartition {
  topicId: string | null;
  leader: number;
  /**
   * Sent with each request, so that a deposed leader refuses rather than answers from a stale log. It is -1 where
   * the broker does not tell.
   */
  leaderEpoch: number;
}

export interface Metadata {
  clusterId: string;
  brokers: { nodeId: number; host: string; port: number }[];
  topics: {
    errorCode: number;
    topic: string;
    internal: boolean;
    /** A bit for each operation that the user may do. None is set unless they were asked for, and the broker tells. */
    authorizedOperations: number;
    routes: Route[];
  }[];
}

/** Null asks for every topic. Version 4 is the first that need not create a topic. 7 brings leader epochs, and 10 topic ids. */
export function metadataRequest(
  served: ApiVersions,
  topics: string[] | null,
  withOperations = false,
): Request<Metadata> {
  const { apiKey, version } = negotiate(served, "Metadata", 4, 10);
  const withIds = version >= 10;
  return {
    apiKey,
    version,
    flexible: version >= 9,
    write(wire) {
      wire.structs(topics, (topic) => (withIds ? wire.uuid(null) : wire).string(topic));
      wire.int8(0); // Never create a topic.
      if (version >= 8) wire.int8(0).int8(Number(withOperations)); // Those of the cluster, and of the topics.
    },
    read(wire) {
      wire.throttleTime();
      const brokers = wire.structs(() => {
        const broker = { nodeId: wire.int32(), host: wire.string(), port: wire.int32() };
        wire.string(); // Rack.
        return broker;
      });
      const clusterId = wire.string();
      wire.int32(); // Controller id.
      const found = wire.structs(() => {
        const errorCode = wire.int16();
        const topic = wire.string();
        const topicId = withIds ? wire.uuid() : null;
        const internal = wire.boolean();
        const routes = wire.structs(() => {
          wire.int16(); // An error here only repeats that the leader is -1.
          const route = {
            topic,
            topicId,
            partition: wire.int32(),
            leader: wire.int32(),
            leaderEpoch: version >= 7 ? wire.int32() : UNKNOWN,
          };
          wire.skipInt32s(); // Replicas.
          wire.skipInt32s(); // Those in sync.
          if (version >= 5) wire.skipInt32s(); // Those offline.
          return route;
        });
        const authorizedOperations = version >= 8 ? Math.max(0, wire.int32()) : 0;
        return { errorCode, topic, internal, authorizedOperations, routes };
      });
      return { clusterId, brokers, topics: found };
    },
  };
}

/** `stable` is the end of committed records; `latest` also counts those of open transactions. */
export type Moment = "earliest" | "stable" | "latest" | { timeMs: number };

const SPECIAL_TIMES = { earliest: -2, stable: -1, latest: -1 };

export interface ListedOffset extends TopicPartition {
  errorCode: number;
  offset: number;
}

/** Version 2 is the first that knows of transactions. 4 brings leader epochs. */
export function listOffsetsRequest(
  served: ApiVersions,
  routes: Route[],
  moment: Moment,
): Request<ListedOffset[]> {
  const timeMs = typeof moment === "string" ? SPECIAL_TIMES[moment] : moment.timeMs;
  const { apiKey, version } = negotiate(served, "ListOffsets", 2, 5);
  return {
    apiKey,
    version,
    flexible: false,
    write(wire) {
      wire.int32(CONSUMER_REPLICA_ID).int8(moment === "latest" ? 0 : 1);
      wire.structs(byTopic(routes), ([topic, partitions]) =>
        wire.string(topic).structs(partitions, (route) => {
          wire.int32(route.partition);
          if (version >= 4) wire.int32(route.leaderEpoch);
          wire.int64(timeMs);
        }),
      );
    },
    read(wire) {
      wire.throttleTime();
      const topics = wire.structs(() => {
        const topic = wire.string();
        return wire.structs(() => {
          const partition = wire.int32();
          const errorCode = wire.int16();
          wire.int64(); // The record's timestamp.
          const offset = wire.int64();
          if (version >= 4) wire.int32(); // Leader epoch.
          return { topic, partition, errorCode, offset };
        });
      });
      return topics.flat();
    },
  };
}

export interface FetchLimits {
  maxWaitMs: number;
  maxBytes: number;
  partitionMaxBytes: number;
}

export interface AbortedTransaction {
  producerId: number;
  firstOffset: number;
}

export interface Fetched extends TopicPartition {
  errorCode: number;
  stableOffset: number;
  aborted: AbortedTransaction[];
  /** Record batches as the log holds them. The last may be cut short. */
  batches: Buffer;
  /** False if the broker was asked by name, and so may have served a recreated topic. */
  byTopicId: boolean;
}

/**
 * Version 4 is the first that knows of transactions. 9 brings leader epochs, and 10 zstd. 13 names topics by id: a
 * recreated topic is then an error, where earlier versions serve the new topic's records at the old one's offset.
 */
export function fetchRequest(
  served: ApiVersions,
  wanted: (Route & { offset: number })[],
  limits: FetchLimits,
): Request<Fetched[]> {
  const newest = wanted.every(({ topicId }) => topicId !== null) ? 13 : 12;
  const { apiKey, version } = negotiate(served, "Fetch", 4, newest);
  const byId = version >= 13;
  return {
    apiKey,
    version,
    flexible: version >= 12,
    write(wire) {
      wire.int32(CONSUMER_REPLICA_ID).int32(limits.maxWaitMs).int32(1).int32(limits.maxBytes);
      wire.int8(1); // Committed records only.
      if (version >= 7) wire.int32(0).int32(UNKNOWN); // No fetch session.
      wire.structs(byTopic(wanted), ([topic, partitions]) => {
        if (byId) wire.uuid(partitions[0]!.topicId);
        else wire.string(topic);
        wire.structs(partitions, ({ partition, leaderEpoch, offset }) => {
          wire.int32(partition);
          if (version >= 9) wire.int32(leaderEpoch);
          wire.int64(offset);
          if (version >= 12) wire.int32(UNKNOWN); // Last fetched epoch.
          if (version >= 5) wire.int64(UNKNOWN); // A follower's log start.
          wire.int32(limits.partitionMaxBytes);
        });
      });
      if (version >= 7) wire.structs([], () => undefined); // No topics to forget.
      if (version >= 11) wire.string(""); // No rack.
    },
    read(wire) {
      wire.throttleTime();
      if (version >= 7) {
        const errorCode = wire.int16();
        if (errorCode !== Code.None) throw refusal(errorCode, "serve records");
        wire.int32(); // Session id.
      }
      const topicsById = new Map(wanted.map(({ topicId, topic }) => [topicId, topic]));
      const topics = wire.structs(() => {
        const topic = byId ? topicsById.get(wire.uuid())! : wire.string();
        return wire.structs((): Fetched => {
          const partition = wire.int32();
          const errorCode = wire.int16();
          wire.int64(); // High watermark.
          const stableOffset = wire.int64();
          if (version >= 5) wire.int64(); // Log start.
          const aborted = wire.structs(() => ({ producerId: wire.int64(), firstOffset: wire.int64() }));
          if (version >= 11) wire.int32(); // Preferred read replica.
          return {
            topic,
            partition,
            errorCode,
            stableOffset,
            aborted,
            batches: wire.bytes(),
            byTopicId: byId,
          };
        });
      });
      return topics.flat();
    },
  };
}
