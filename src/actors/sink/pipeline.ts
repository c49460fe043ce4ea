/**
 * One run of a sink task: claims the partitions, then wires consumer, parse pool, coordinator and
 * writer together. Nothing here is repaired after a failure. The run ends, its transaction rolls
 * back, and the next one fetches again from the stored offsets.
 */
import { nameOf } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { Generation } from "../../kafka/consumer/group.js";
import { Connection } from "../../postgres/connection.js";
import { PartitionLocks } from "../../postgres/partition-locks.js";
import { Rewind } from "../error-policy.js";
import { limitLastCommit } from "../run-loop.js";
import type { Reply, Scope } from "../scope.js";
import { claim } from "./claim.js";
import type { SinkContext } from "./context.js";
import { CopyWriter } from "./copy-writer.js";
import type { DeadLetterTopic } from "./dead-letter-topic.js";
import { createDelivery } from "./delivery.js";
import { Destination } from "./destination.js";
import { FlushCoordinator } from "./flush-coordinator.js";
import { LettersAhead } from "./letters-ahead.js";
import { PartitionConsumer } from "./partition-consumer.js";
import { byTable, remarkOnSharing } from "./tables.js";
import { SlotParser } from "./slot-parser.js";
import { RowSlots } from "./slot.js";
import { startOf } from "../../workers/segments.js";

/** How often the tables that wait are tried. */
const RETRY_WAITING_MS = 2000;

/**
 * Loads until `ending` aborts, then commits what it holds. `onClaimed` runs when positions are known. A connection
 * that the scope already has is used, since a new server process first has to read the catalog.
 */
export async function runPipeline(
  context: SinkContext,
  scope: Scope,
  generation: Generation,
  ending: AbortSignal,
  onClaimed: () => void,
  connected: Connection | undefined,
): Promise<void> {
  const { config, log, cluster, pool, progress, strategy } = context;
  let finish = (): void => scope.fail(new Rewind("The partitions were given up before any was read."));
  scope.on(ending, () => finish());

  const deadLetterTopic = await scope.wait(openDeadLetterTopic(context, scope.signal));
  const db =
    connected?.lost.aborted === false ? connected : await Connection.open(config.database, scope.signal);
  const destination = await Destination.open(context, db, generation.partitions);
  // An actor that was waiting on the connection reports first, since it knows whether COMMIT was sent.
  scope.on(db.lost, () => setImmediate(() => scope.fail(db.lost.reason)));
  db.onDoubt = (message) => progress.warn(message);
  const locks = new PartitionLocks(db, config.groupId, generation.partitions);
  const starts = await claim(context, scope, generation, destination, locks);
  const lettersAhead = new LettersAhead();
  for (const { name, deadLetters } of destination.tables.keys()) {
    const own = starts.filter(({ table }) => table === name);
    lettersAhead.add(
      await deadLetters.reread.offsetsFrom(own, (message) => progress.hasStarted || log.warn(message)),
    );
    log.info(`Loading ${name} from ${own.map((start) => `${nameOf(start)} at ${start.offset}`).join(", ")}.`);
  }
  progress.own(starts);
  if (starts.length === 0) progress.idle();
  onClaimed();

  const slots = new RowSlots(config.bufferBytes, context.slotMemory, scope.signal);
  const parser = new SlotParser(config, slots.slotBytes, { scope, pool, destination, strategy });
  const writer = new CopyWriter(destination, locks, () => strategy.writesAlone, scope.signal);
  const delivery = createDelivery(config.delivery, generation, starts, log, scope.signal);
  const subscribed = byTable(config, generation.subscribed);
  for (const { table, typedName } of destination.tables.keys()) {
    const notice = remarkOnSharing(config, table, subscribed.get(typedName) ?? []);
    if (notice) progress.tell(notice);
  }
  const coordinator = new FlushCoordinator(config, {
    scope,
    slots,
    parser,
    writer: writer.mailbox,
    destination,
    partitionsInto: (topic) => subscribed.get(destination.tableOf(topic).typedName)?.length ?? 1,
    delivery,
    progress,
    strategy,
    lettersAhead,
    deadLetterTopic,
  });

  let outdated: Rewind | undefined;
  finish = (): void => {
    finish = (): void => undefined;
    scope.spawn(coordinator.mailbox.send({ kind: "finish" }));
    limitLastCommit(scope);
  };
  const consumer = new PartitionConsumer(scope, cluster, config.consumer, slots, progress, starts, {
    deliver: (filled, caughtUp) => {
      const firstPart = parser.encode(filled, startOf(filled.segments, 0));
      return coordinator.mailbox.send({ kind: "slot", filled, firstPart, caughtUp });
    },
    reclaim: (reason) => {
      outdated = new Rewind(reason);
      finish();
    },
  });

  scope.spawn(writer.run());
  scope.spawn(consumer.run());
  if (progress.waiting.size > 0) scope.spawn(remindOfWaiting(scope, coordinator));
  await scope.wait(coordinator.run());
  if (outdated) throw outdated;
}

/** The producer's code is loaded only for a sink that has such a topic. */
async function openDeadLetterTopic(
  { config, taskId }: SinkContext,
  signal: AbortSignal,
): Promise<DeadLetterTopic | undefined> {
  if (!config.deadLetterTopic) return undefined;
  const { DeadLetterTopic } = await import("./dead-letter-topic.js");
  return await DeadLetterTopic.open(config.deadLetterTopic, { connector: config.name, taskId }, signal);
}

async function remindOfWaiting(scope: Scope, { mailbox }: FlushCoordinator): Promise<never> {
  for (;;) {
    await pause(RETRY_WAITING_MS, scope.signal);
    await scope.ask(mailbox, (reply: Reply<void>) => ({ kind: "retry-waiting", reply }) as const);
  }
}
