/** What a group's members tell each other, in the standard consumer format, and how partitions are assigned. */
import { byTopic, type TopicPartition } from "../../core/partitions.js";
import { MemberAssignment, MemberMetadata } from "../protocol/kafkajs.js";

/** Only Penstock speaks this, so a group that another program is using refuses us. It carries the version. */
export const ASSIGNOR = "penstock-round-robin-1";

/**
 * A member's topics, with the number of partitions that it sees in each. Kafka rebalances when any
 * member's metadata changes, so whoever first sees a new partition gets it assigned.
 */
export function describeMember(partitions: TopicPartition[]): Buffer {
  const topics = byTopic(partitions);
  return MemberMetadata.encode({
    version: 0,
    topics: topics.map(([topic]) => topic),
    userData: Buffer.from(JSON.stringify(topics.map(([, seen]) => seen.length))),
  });
}

/** Gives each partition to the least loaded of the members that want its topic. */
export function assign(
  members: { memberId: string; memberMetadata: Buffer }[],
): { memberId: string; memberAssignment: Buffer }[] {
  const partitionCounts = new Map<string, number>();
  const assignments = members.map(({ memberId, memberMetadata }) => {
    const { topics, userData } = MemberMetadata.decode(memberMetadata)!;
    const counts = JSON.parse(userData.toString()) as number[];
    topics.forEach((topic, i) =>
      partitionCounts.set(topic, Math.max(partitionCounts.get(topic) ?? 0, counts[i]!)),
    );
    return { memberId, topics: new Set(topics), partitions: [] as TopicPartition[] };
  });
  for (const [topic, count] of partitionCounts) {
    const subscribers = assignments.filter((member) => member.topics.has(topic));
    for (let partition = 0; partition < count; partition++) {
      const leastLoaded = subscribers.reduce((a, b) => (b.partitions.length < a.partitions.length ? b : a));
      leastLoaded.partitions.push({ topic, partition });
    }
  }
  return assignments.map(({ memberId, partitions }) => {
    const lists = byTopic(partitions).map(([topic, held]) => [topic, held.map((p) => p.partition)] as const);
    const assignment = { version: 0, assignment: Object.fromEntries(lists), userData: Buffer.alloc(0) };
    return { memberId, memberAssignment: MemberAssignment.encode(assignment) };
  });
}

export function readAssignment(encoded: Buffer): TopicPartition[] {
  return Object.entries(MemberAssignment.decode(encoded)?.assignment ?? {}).flatMap(([topic, partitions]) =>
    partitions.map((partition) => ({ topic, partition })),
  );
}

/** For a group that shares out no partitions: what members say travels as the consumer format's user data. */
export const UserData = {
  toMetadata: (said: object): Buffer =>
    MemberMetadata.encode({ version: 0, topics: [], userData: Buffer.from(JSON.stringify(said)) }),
  toAssignment: (said: object): Buffer =>
    MemberAssignment.encode({ version: 0, assignment: {}, userData: Buffer.from(JSON.stringify(said)) }),
  ofMetadata: (encoded: Buffer): unknown => JSON.parse(MemberMetadata.decode(encoded)!.userData.toString()),
  ofAssignment: (encoded: Buffer): unknown =>
    JSON.parse(MemberAssignment.decode(encoded)!.userData.toString()),
};
