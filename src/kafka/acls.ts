/** Finds out what a user's ACLs allow, by requests that change nothing and need no right to list ACLs. */
import type { Cluster } from "./cluster.js";
import { endTransactionRequest } from "./producer/producer-requests.js";
import { BrokerRefusal, Code } from "./protocol/errors.js";
import { type Metadata, metadataRequest } from "./protocol/requests.js";
import { mayCreateTopic } from "./topics.js";

/** Their places in the bit field of authorized operations. */
const OPERATION_BITS = { Read: 3, Write: 4, Describe: 8 };

/** `Create` is needed only while the topic does not exist. */
type TopicOperation = keyof typeof OPERATION_BITS | "Create";

export type Acl =
  | { resource: "topic"; name: string; operation: TopicOperation }
  | { resource: "group"; name: string; operation: "Read" }
  | { resource: "transactional id"; name: string; operation: "Write" };

/** `ifAbsent` marks a `Create` on a topic that is hidden from the user, and so may exist already. */
export type MissingAcl = Acl & { ifAbsent?: true };

/** Kafka gives out neither, so a request in their name can disturb nobody. */
const NO_MEMBER = { memberId: "penstock-check", groupGenerationId: -1 };
const NO_PRODUCER = { producerId: Number.MAX_SAFE_INTEGER, epoch: 0 };

export function topicAcls(name: string, ...operations: TopicOperation[]): Acl[] {
  return operations.map((operation) => ({ resource: "topic", name, operation }));
}

/** Where a broker does not tell, the ACL counts as granted. */
export async function findMissingAcls(cluster: Cluster, needed: Acl[]): Promise<MissingAcl[]> {
  const names = [...new Set(needed.flatMap(({ resource, name }) => (resource === "topic" ? name : [])))];
  const { topics } = await cluster.askAny((connection) =>
    connection.send("describe topics", (served) => metadataRequest(served, names, true)),
  );
  const missing: MissingAcl[] = [];
  for (const acl of needed) {
    if (acl.resource !== "topic") {
      if (await isDenied(cluster, acl)) missing.push(acl);
      continue;
    }
    const topic = topics.find((each) => each.topic === acl.name);
    if (!topic || !(await isDeniedOnTopic(cluster, topic, acl.operation))) continue;
    const mayExist = acl.operation === "Create" && topic.errorCode === Code.TopicAuthorizationFailed;
    missing.push(mayExist ? { ...acl, ifAbsent: true } : acl);
  }
  return missing;
}

async function isDeniedOnTopic(
  cluster: Cluster,
  { topic, errorCode, authorizedOperations }: Metadata["topics"][number],
  operation: TopicOperation,
): Promise<boolean> {
  const isHidden = errorCode === Code.TopicAuthorizationFailed;
  if (operation === "Create")
    return (
      (isHidden || errorCode === Code.UnknownTopicOrPartition) && !(await mayCreateTopic(cluster, topic))
    );
  // Read and Write each include Describe, so a user who cannot see a topic has none of the three.
  if (isHidden) return true;
  const isListed = (each: keyof typeof OPERATION_BITS): boolean =>
    (authorizedOperations & (1 << OPERATION_BITS[each])) !== 0;
  // We have just described it, so a list without Describe is one that the broker has not filled in.
  return isListed("Describe") && !isListed(operation);
}

/**
 * Any broker checks the ACL before it sees whether it is the coordinator. To look for that would make Kafka create
 * its internal topics.
 */
async function isDenied(cluster: Cluster, { resource, name }: Acl): Promise<boolean> {
  const doing = `try the ${resource} ${name}`;
  try {
    await cluster.askAny((connection) =>
      resource === "group"
        ? connection.call(doing, (broker) => broker.heartbeat({ groupId: name, ...NO_MEMBER }))
        : connection.send(doing, (served) => endTransactionRequest(served, name, NO_PRODUCER, "abort")),
    );
    return false;
  } catch (error) {
    if (!(error instanceof BrokerRefusal)) throw error;
    return (
      error.code === Code.GroupAuthorizationFailed || error.code === Code.TransactionalIdAuthorizationFailed
    );
  }
}
