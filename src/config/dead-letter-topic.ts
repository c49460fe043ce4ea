/** The topic that gets a copy of each of a sink's dead letters. */
import {
  PRODUCER_OVERRIDE_KEYS,
  type ProducerSections,
  type ProducerSettings,
  readProducer,
} from "./producer.js";
import { boolean, type Keys } from "./reading/keys.js";
import type { Reader } from "./reading/reader.js";
import { overlap, type Subscription } from "./subscription.js";
import { REPLICAS_KEY, type StorageTopic, topicName } from "./topics.js";

export const DEAD_LETTER_TOPIC_KEYS = {
  "errors.deadletterqueue.topic.name": {
    type: topicName,
    importance: "medium",
    doc: "With `errors.tolerance=all`, dead letters also go to [this topic](bad-messages.md#a-dead-letter-topic), at least once. It is created if absent, with one partition.",
  },
  "errors.deadletterqueue.topic.replication.factor": REPLICAS_KEY,
  "errors.deadletterqueue.context.headers.enable": {
    type: boolean,
    default: "false",
    importance: "low",
    doc: "Adds `__connect.errors.*` headers there, which say where each message came from and why it is bad.",
  },
} satisfies Keys;

export interface DeadLetterTopicSettings extends StorageTopic {
  addsContext: boolean;
  producer: ProducerSettings;
}

/** Undefined if dead letters go to no topic. */
export function readDeadLetterTopic(
  reader: Reader,
  subscription: Subscription | undefined,
  isTolerant: boolean,
  inherited: ProducerSections,
): DeadLetterTopicSettings | undefined {
  const { findings } = reader;
  const { values, places } = reader.read(DEAD_LETTER_TOPIC_KEYS);
  const topic = values["errors.deadletterqueue.topic.name"];
  const place = places["errors.deadletterqueue.topic.name"];
  if (topic && subscription && overlap({ topics: [topic] }, subscription)) {
    findings.problem(
      place!,
      "The connector reads this topic, so each dead letter would come back to it without end.",
      "regex" in subscription
        ? "Name a topic that topics.regex does not match."
        : "Name one that is not in topics.",
    );
  }
  if (topic && !isTolerant) findings.notice(place!, "Has no effect unless errors.tolerance is all.");
  if (!topic || !isTolerant) return ignoreProducerKeys(reader);
  return {
    topic,
    partitions: 1,
    replicationFactor: values["errors.deadletterqueue.topic.replication.factor"],
    addsContext: values["errors.deadletterqueue.context.headers.enable"],
    producer: readProducer(reader, inherited),
  };
}

/** A sink produces nothing else. */
function ignoreProducerKeys(reader: Reader): undefined {
  const { keys, prefix = "" } = PRODUCER_OVERRIDE_KEYS;
  const [{ places }] = reader.findings.withhold(() => reader.read(keys, prefix));
  for (const [name, place] of Object.entries(places)) if (place) reader.findings.ignore(prefix + name);
  return undefined;
}
