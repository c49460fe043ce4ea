/** Notices a recreated topic on brokers whose metadata has topic ids, but whose Fetch has none: Kafka 2.8 and 3.0. */
import { byName, isRecreated, nameOf } from "../../core/partitions.js";
import type { Cluster } from "../cluster.js";
import { Code } from "../protocol/errors.js";
import type { Fetched, Route } from "../protocol/requests.js";

export function anyRecreated(before: Route[], now: Route[]): boolean {
  const current = byName(now);
  return before.some((route) => isRecreated(route.topicId, current.get(nameOf(route))?.topicId));
}

/** Records that were fetched by name count only if that name still has its id afterwards. The rest become errors. */
export async function confirmTopicIds(
  cluster: Cluster,
  asked: Route[],
  reply: Fetched[],
): Promise<Fetched[]> {
  const unconfirmed = reply.filter(({ byTopicId, batches }) => !byTopicId && batches.length > 0);
  if (unconfirmed.length === 0 || asked.every(({ topicId }) => topicId === null)) return reply;
  const topics = [...new Set(unconfirmed.map(({ topic }) => topic))];
  const [before, current] = [byName(asked), byName(await cluster.routes({ topics }))];
  return reply.map((fetched) => {
    const now = current.get(nameOf(fetched));
    const isGone =
      topics.includes(fetched.topic) &&
      (!now || isRecreated(before.get(nameOf(fetched))!.topicId, now.topicId));
    return isGone ? { ...fetched, errorCode: Code.UnknownTopicOrPartition } : fetched;
  });
}
