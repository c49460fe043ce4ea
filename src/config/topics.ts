/** Topics' names, and the keys of the topics that a worker creates for itself. */
import { integer, type ValueType } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";

export const MOST_TOPIC_CHARACTERS = 249;

export function isTopicName(name: string): boolean {
  return /^(?!\.\.?$)[\w.-]+$/.test(name) && name.length <= MOST_TOPIC_CHARACTERS;
}

/** Puts an underscore for each character that a topic's name cannot hold. */
export function inTopicName(text: string): string {
  return text.replace(/[^\w.-]/g, "_");
}

export const topicName = {
  name: "STRING",
  parse(value: string): string {
    if (isTopicName(value)) return value;
    throw new InvalidValue(
      "This is not a topic's name.",
      `Use up to ${MOST_TOPIC_CHARACTERS} letters, digits, dots, dashes and underscores.`,
    );
  },
} as const satisfies ValueType<string>;

export const PARTITIONS_KEY = {
  type: integer(-1),
  default: "1",
  importance: "low",
  doc: "How many partitions that topic is created with. -1 is the broker's default.",
} as const;

export const REPLICAS_KEY = {
  type: integer(-1, 32767),
  default: "-1",
  importance: "low",
  doc: "How many replicas it is created with. -1 is the broker's default.",
} as const;

/** The counts are for a topic that has to be created. -1 is the broker's default. */
export interface StorageTopic {
  topic: string;
  partitions: number;
  replicationFactor: number;
}
