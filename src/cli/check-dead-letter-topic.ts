/** Tries a sink's dead-letter topic, without creating it or writing to it. */
import type { DeadLetterTopicSettings } from "../config/dead-letter-topic.js";
import { Cluster } from "../kafka/cluster.js";
import { Producer } from "../kafka/producer/producer.js";
import { rehearseTopic } from "../kafka/topics.js";
import { requireWriteAcls } from "./check-acls.js";
import type { Checklist } from "./checklist.js";

export async function checkDeadLetterTopic(
  settings: DeadLetterTopicSettings,
  list: Checklist,
  signal: AbortSignal,
): Promise<void> {
  const { topic } = settings;
  const exists = await Cluster.using(settings.producer.kafka, async (cluster) => {
    await requireWriteAcls(cluster, [topic]);
    return await rehearseTopic(cluster, settings, signal);
  });
  if (!exists) return list.note(`The dead-letter topic ${topic} does not exist. The sink can create it.`);
  const { maxBatchBytes } = await (await Producer.open(settings.producer, signal)).describe(topic);
  list.pass(`The dead-letter topic ${topic} takes messages of up to ${maxBatchBytes} bytes.`);
}
