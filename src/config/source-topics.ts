/** The topics that a source writes to. */
import { SCHEMA_PLACEHOLDER, type SourceConfig } from "./source.js";
import { inTopicName, MOST_TOPIC_CHARACTERS } from "./topics.js";

export function topicOf(template: string, subject: string): string {
  return template.replaceAll(SCHEMA_PLACEHOLDER, inTopicName(subject)).slice(0, MOST_TOPIC_CHARACTERS);
}

/** Those whose names do not depend on the events. */
export function fixedTopics({ topic, deadLetterTopic }: SourceConfig): string[] {
  return [topic.includes(SCHEMA_PLACEHOLDER) ? [] : topic, deadLetterTopic ?? []].flat();
}

/** Whether some event could make the source write to this topic, and so create it. */
export function mayWriteTo(config: SourceConfig, topic: string): boolean {
  const literals = config.topic.split(SCHEMA_PLACEHOLDER).map((part) => part.replaceAll(".", "\\."));
  return topic === config.deadLetterTopic || new RegExp(`^${literals.join(".+")}$`).test(topic);
}

/** Under which a task of an exactly-once source writes to them. */
export function transactionalIdOf({ name, nodeName }: SourceConfig, task: number): string {
  return `penstock-${name}-${nodeName}-${task}`;
}
