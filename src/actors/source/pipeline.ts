/**
 * One run of a source task: reads the stored offsets, then wires reader, encode pool and publisher together.
 * Nothing here is repaired after a failure. The run ends, and the next one reads the files again from the
 * stored offsets.
 */
import { transactionalIdOf } from "../../config/source-topics.js";
import type { SourceConfig } from "../../config/source.js";
import type { Failure } from "../../core/failure.js";
import { pause } from "../../core/waiting.js";
import { Producer } from "../../kafka/producer/producer.js";
import { describeStorage, openOffsetStore } from "../../offsets/store.js";
import { verifySchemas } from "../../schemas/event-encoder.js";
import { limitLastCommit } from "../run-loop.js";
import type { Scope } from "../scope.js";
import { type Slot, SlotPool } from "../slot-pool.js";
import type { TaskSpec } from "../task.js";
import type { WorkerPool } from "../worker-pool.js";
import { FileReader } from "./file-reader.js";
import type { Progress } from "./progress.js";
import { Publisher } from "./publisher.js";
import { SendWindow } from "./send-window.js";
import { SlotEncoder } from "./slot-encoder.js";

/** Each holds up to this much of the files' text, and the batches made from it until Kafka has acknowledged them. */
const SLOT_BYTES = 1 << 20;
const OUTAGE_POLL_MS = 1000;

/** What a source task keeps from one run to the next. All else is made anew after a failure. */
export interface SourceContext {
  spec: TaskSpec<SourceConfig>;
  pool: WorkerPool;
  slotMemory: Slot[];
  progress: Progress;
}

/** Sends until `stopping` aborts, then commits what it holds. */
export async function runPipeline(
  context: SourceContext,
  scope: Scope,
  stopping: AbortSignal,
): Promise<void> {
  const { spec, pool, progress } = context;
  const { config } = spec;
  let finish = (): void => scope.fail(stopping.reason);
  scope.on(stopping, () => finish());

  if (!progress.hasStarted) await scope.wait(verifySchemas(config.events));
  // This ends any transaction of an earlier run, so it comes before the offsets are read.
  const producer = await openProducer(spec, scope);
  const store = await openOffsetStore(config.offsets, config.name, scope.signal);
  scope.spawn(reportOutages(() => producer.trouble ?? store.trouble, progress, scope.signal));
  const encoder = new SlotEncoder(config, scope, pool, producer);
  const [stored] = await scope.wait(Promise.all([store.read(), encoder.prepare()]));
  scope.on(producer.ended, () => scope.fail(producer.ended.reason));

  const slots = new SlotPool(SLOT_BYTES, context.slotMemory, scope.signal);
  const window = new SendWindow(config, SLOT_BYTES);
  const publisher = new Publisher(config, { scope, slots, window, producer, store, progress });
  const reader = new FileReader(spec, stored, progress.log, {
    scope,
    slots,
    window,
    encoder,
    publisher: publisher.mailbox,
  });
  progress.tail = reader.tail;
  progress.log.info(
    `Reading ${config.pattern} into ${config.topic}, as node ${config.nodeName}, with offsets in ${describeStorage(config.offsets)}.`,
  );
  finish = (): void => {
    reader.finish();
    limitLastCommit(scope);
  };

  scope.spawn(reader.run());
  await scope.wait(publisher.run());
  // Kafka shows a commit to readers a moment after confirming it. A successor is let in only then.
  if (config.exactlyOnce && spec.untilCaughtUp) await openProducer(spec, scope);
}

/** The scope's end closes it. */
function openProducer({ config, id }: TaskSpec<SourceConfig>, scope: Scope): Promise<Producer> {
  const transactionalId = config.exactlyOnce ? transactionalIdOf(config, id) : undefined;
  return Producer.open(config.producer, scope.signal, transactionalId);
}

/** The producer and the offset store ride out an outage by themselves, which would otherwise leave no trace. */
async function reportOutages(
  trouble: () => Failure | undefined,
  progress: Progress,
  ending: AbortSignal,
): Promise<void> {
  for (; !ending.aborted; await pause(OUTAGE_POLL_MS, ending)) progress.noteKafkaTrouble(trouble()?.message);
}
