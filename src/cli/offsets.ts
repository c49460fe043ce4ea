/** `penstock offsets`: where a sink stands, and moving it. */
import { describeGap } from "../actors/sink/offset-gap.js";
import { resetOffsets, showOffsets } from "../actors/sink/offset-reset.js";
import { requireTopics, type PartitionStatus } from "../actors/sink/partition-status.js";
import { isTemplate } from "../config/table-template.js";
import { Failure } from "../core/failure.js";
import { nameOf, type Position } from "../core/partitions.js";
import type { Cluster } from "../kafka/cluster.js";
import { Exit } from "./exit.js";
import { loadOneSink } from "./one-sink.js";
import { formatTable } from "./text.js";

export async function show(files: string[], { json = false }): Promise<Exit> {
  const config = loadOneSink(files);
  const statuses = await showOffsets(config);
  if (statuses.length === 0) requireTopics(config, statuses);
  const hasManyTables = isTemplate(config.table);
  const rows = statuses.map(
    ({ table, topic, partition, stored, storedIn = null, earliest, end, lag, gap }) => {
      return {
        topic,
        partition,
        offset: stored?.offset ?? null,
        earliest,
        end,
        lag,
        storedIn,
        gap: gap?.reason ?? null,
        ...(hasManyTables && { table }),
      };
    },
  );
  if (json) {
    console.log(JSON.stringify(rows, null, 2));
    return Exit.Done;
  }
  const cells = rows.map((row) => [
    row.topic,
    row.partition,
    row.offset,
    row.earliest,
    row.end,
    row.lag,
    row.storedIn,
    ...(hasManyTables ? [row.table] : []),
  ]);
  const heading = [
    "TOPIC",
    "PARTITION",
    "OFFSET",
    "EARLIEST",
    "END",
    "LAG",
    "STORED IN",
    ...(hasManyTables ? ["TABLE"] : []),
  ];
  console.log(formatTable([heading, ...cells.map((line) => line.map((cell) => String(cell ?? "-")))]));
  for (const { gap, ...log } of statuses) if (gap) console.log(`${describeGap(log, gap)} ${gap.remedy}`);
  return Exit.Done;
}

type Target = "earliest" | "latest" | { offset: number } | { timeMs: number };

/** A time without a zone would mean something else on each machine. */
const TIME = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d))?$/;

function parseTarget(text: string): Target {
  if (text === "earliest" || text === "latest") return text;
  if (/^\d+$/.test(text)) return { offset: Number(text) };
  if (TIME.test(text) && Date.parse(text) >= 0) return { timeMs: Date.parse(text) };
  throw new Failure(
    "mistake",
    "--to takes earliest, latest, an offset, or a time with its zone, such as 2026-01-31T09:00:00Z.",
  );
}

async function offsetFor(target: Target, status: PartitionStatus, cluster: Cluster): Promise<number> {
  const { earliest, end } = status;
  if (typeof target === "string") return target === "earliest" ? earliest : end;
  if ("timeMs" in target) {
    const found = (await cluster.offsets([status], target)).get(nameOf(status))!;
    return found < 0 ? end : found;
  }
  if (target.offset >= earliest && target.offset <= end) return target.offset;
  throw new Failure(
    "mistake",
    `${nameOf(status)} holds the offsets ${earliest} to ${end}, not ${target.offset}. ` +
      "Choose partitions with --topic and --partition.",
  );
}

export async function reset(
  files: string[],
  options: { to: string; topic?: string; partition?: number },
): Promise<Exit> {
  const target = parseTarget(options.to);
  const lines = [["TOPIC", "PARTITION", "FROM", "TO"]];
  await resetOffsets(loadOneSink(files), async (statuses, cluster) => {
    const positions: Position[] = [];
    for (const status of statuses) {
      const { topic, partition, topicId, stored } = status;
      if ((options.topic ?? topic) !== topic || (options.partition ?? partition) !== partition) continue;
      const offset = await offsetFor(target, status, cluster);
      positions.push({ topic, partition, topicId, offset });
      lines.push([topic, partition, stored?.offset ?? "-", offset].map(String));
    }
    if (positions.length === 0) throw new Failure("mistake", "The connector reads no such partition.");
    return positions;
  });
  console.log(formatTable(lines));
  console.log("The table's rows were left as they are, so a message that is read again is loaded again.");
  return Exit.Done;
}

/** Unlike a reset, it cannot load rows twice or pass over others when it is run again later. */
export async function skip(
  files: string[],
  options: { topic: string; partition: number; offset: number },
): Promise<Exit> {
  const { topic, partition, offset } = options;
  const name = nameOf(options);
  await resetOffsets(loadOneSink(files), (statuses) => {
    const status = statuses.find((each) => nameOf(each) === name);
    if (!status) throw new Failure("mistake", "The connector reads no such partition.");
    if (status.next !== offset)
      throw new Failure(
        "mistake",
        `The connector stands at offset ${status.next} of ${name}, not at ${offset}, so nothing was skipped. ` +
          "To move it anyway, use penstock offsets reset.",
      );
    if (offset >= status.end) throw new Failure("mistake", `${name} has no message at offset ${offset} yet.`);
    return Promise.resolve([{ topic, partition, topicId: status.topicId, offset: offset + 1 }]);
  });
  console.log(`Skipped ${name} at offset ${offset}. The connector will go on from ${offset + 1}.`);
  return Exit.Done;
}
