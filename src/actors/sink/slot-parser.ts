/** Hands slots to the parse pool, for one run of a task. */
import { randomUUID } from "node:crypto";
import type { SinkConfig } from "../../config/sink.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import type { RecordPlace, Verdict } from "../../rows/row-batch.js";
import type { EncodeJob, ExtractJob, Part, SlotJob } from "../../workers/parse-slot.js";
import type { Cursor } from "../../workers/segments.js";
import type { Scope } from "../scope.js";
import type { WorkerPool } from "../worker-pool.js";
import type { Destination } from "./destination.js";
import type { FilledSlot } from "./slot.js";
import type { WriteStrategy } from "./write-strategy.js";

/** A part, and the version of the destination that it was encoded for. */
export type VersionedPart = Part & { version: number };

interface Neighbours {
  scope: Scope;
  pool: Pick<WorkerPool, "run">;
  destination: Destination;
  strategy: WriteStrategy;
}

export class SlotParser {
  private readonly constants: Pick<EncodeJob, "settings" | "settingsId" | "targetBytes" | "stopAtBadMessage">;

  constructor(
    { table, mapping, merge, copyFormat, nulHandling, valueFormat, keyFormat, tolerance }: SinkConfig,
    targetBytes: number,
    private readonly neighbours: Neighbours,
  ) {
    const settings = { table, mapping, merge, copyFormat, nulHandling, valueFormat, keyFormat };
    this.constants = {
      settings,
      settingsId: randomUUID(),
      targetBytes,
      stopAtBadMessage: tolerance === "none",
    };
  }

  encode(filled: FilledSlot, from: Cursor, verdict?: Verdict): Promise<VersionedPart> {
    const { scope, pool, destination, strategy } = this.neighbours;
    const { version } = destination;
    const job: EncodeJob = {
      ...this.constants,
      ...slotJob(filled, from),
      tables: new Map(
        filled.segments.slice(from.segment).map(({ topic }) => [topic, destination.tableOf(topic).table]),
      ),
      verdict,
      output: filled.slot.output,
      indexed: strategy.isolatingBadRows,
      mostRows: strategy.batchLimit.rows,
    };
    return scope.outlast(pool.run<Part>("encode", job).then((part) => ({ ...part, version })));
  }

  /** Whether a table has changed since the part was encoded. */
  isOutdated({ version }: VersionedPart): boolean {
    return version !== this.neighbours.destination.version;
  }

  extract(filled: FilledSlot, from: Cursor, places: RecordPlace[]): Promise<KafkaRecord[]> {
    const { scope, pool } = this.neighbours;
    const job: ExtractJob = { ...slotJob(filled, from), places };
    return scope.outlast(pool.run("extract", job));
  }
}

function slotJob({ slot, segments }: FilledSlot, from: Cursor): SlotJob {
  return { batches: slot.input.bytes.buffer as SharedArrayBuffer, segments, from };
}
