/** The three delivery modes. They differ only in when Kafka is told of the offsets. */
import type { SinkConfig } from "../../config/sink.js";
import { messageOf } from "../../core/failure.js";
import type { Log } from "../../core/log.js";
import { byName, type GroupOffset, nameOf, type OffsetRange, type Position } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { Generation } from "../../kafka/consumer/group.js";
import { isOutdated } from "../../kafka/consumer/membership.js";
import type { Durable } from "./copy-writer.js";

export interface Delivery {
  /** Runs when the transaction is sealed. If it throws, the rows do not commit. */
  beforeCommit?(ranges: OffsetRange[]): Promise<void>;
  afterCommit?(ranges: Durable): Promise<void> | void;
  /** Runs before the partitions are given up. */
  finish?(): Promise<void>;
}

export function createDelivery(
  mode: SinkConfig["delivery"],
  generation: Generation,
  starts: GroupOffset[],
  log: Log,
  signal: AbortSignal,
): Delivery {
  switch (mode) {
    case "fastest":
      // Kafka refuses a former owner's offsets, so that owner's rows never commit.
      return { beforeCommit: (ranges) => generation.commit(ranges) };
    case "guaranteed":
      return { afterCommit: (ranges) => generation.commit(ranges) };
    case "synchronized": {
      const mirror = new OffsetMirror(generation, byName(starts), log, signal);
      mirror.follow(starts);
      return { afterCommit: (ranges) => mirror.follow(ranges), finish: () => mirror.settled };
    }
  }
}

const MIRROR_RETRY_MS = 1000;

/** Copies stored offsets to the group, for lag monitors. Loading never waits for it. */
class OffsetMirror {
  /** Resolves when all that was given so far has been sent. */
  settled = Promise.resolve();
  private readonly unsent = new Map<string, GroupOffset>();
  private sending = false;

  constructor(
    private readonly generation: Generation,
    /** Each names the state table of its partition. */
    private readonly starts: Map<string, GroupOffset>,
    private readonly log: Log,
    private readonly signal: AbortSignal,
  ) {}

  follow(positions: Position[]): void {
    for (const position of positions) {
      const name = nameOf(position);
      this.unsent.set(name, { ...position, mirrorOf: this.starts.get(name)!.mirrorOf });
    }
    if (!this.sending) this.settled = this.send();
  }

  private async send(): Promise<void> {
    this.sending = true;
    while (this.unsent.size > 0 && !this.signal.aborted) {
      const sent = [...this.unsent];
      try {
        await this.generation.commit(sent.map(([, position]) => position));
        for (const [name, position] of sent) if (this.unsent.get(name) === position) this.unsent.delete(name);
      } catch (error) {
        // The next owner copies the stored offsets when it claims the partitions.
        if (isOutdated(error) || this.generation.ending.aborted || this.signal.aborted) break;
        this.log.warn(`The group's offsets lag behind the stored ones. ${messageOf(error)}`);
        await pause(MIRROR_RETRY_MS, this.signal);
      }
    }
    this.sending = false;
  }
}
