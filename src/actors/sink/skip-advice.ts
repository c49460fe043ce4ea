/** Tells an operator how to get past the bad message that has stopped a task. */
import type { SinkConfig } from "../../config/sink.js";
import type { TopicPartition } from "../../core/partitions.js";

const TOLERATE = "To send such messages to the dead-letter table and go on, set errors.tolerance=all.";

/** As one word of a POSIX shell. */
function word(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The command comes last, with no full stop, so that it can be copied to the end of the line. */
export function skipAdvice(
  { name, origin }: Pick<SinkConfig, "name" | "origin">,
  { topic, partition }: TopicPartition,
  offset: number,
): string {
  if (origin?.kind !== "rest") {
    const files = origin?.files.map(word).join(" ") ?? "[WORKER] CONNECTOR";
    const command = `penstock offsets skip ${files} --topic ${topic} --partition ${partition} --offset ${offset}`;
    return `${TOLERATE} To skip only this one, run this and start again: ${command}`;
  }
  const curl = (method: string, route: string): string =>
    `curl -fsS -X ${method} ${word(`${origin.url}/connectors/${encodeURIComponent(name)}/${route}`)}`;
  const body = JSON.stringify({
    offsets: [
      { partition: { kafka_topic: topic, kafka_partition: partition }, offset: { kafka_offset: offset + 1 } },
    ],
  });
  const calls = [
    curl("PUT", "stop"),
    `${curl("PATCH", "offsets")} -H 'Content-Type: application/json' -d ${word(body)}`,
    curl("PUT", "resume"),
  ];
  return `${TOLERATE} To skip only this one, run this once: ${calls.join(" && ")}`;
}
