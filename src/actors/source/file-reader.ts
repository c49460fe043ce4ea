/** The actor that owns a task's files. It fills slots with whole events, in order, while there are free slots. */
import type { SourceConfig } from "../../config/source.js";
import type { Log } from "../../core/log.js";
import { pause } from "../../core/waiting.js";
import type { Entry } from "../../files/stored.js";
import { POLL_MS, Tail } from "../../files/tail.js";
import { Mailbox } from "../mailbox.js";
import type { Scope } from "../scope.js";
import type { SlotPool } from "../slot-pool.js";
import type { TaskSpec } from "../task.js";
import type { PublisherMessage } from "./publisher.js";
import type { SendWindow } from "./send-window.js";
import type { SlotEncoder } from "./slot-encoder.js";

/** A writer that appends line by line would otherwise cost a job and a request for each. */
const GATHER_MS = 10;

interface Neighbours {
  scope: Scope;
  slots: SlotPool;
  window: SendWindow;
  encoder: SlotEncoder;
  publisher: Mailbox<PublisherMessage>;
}

export class FileReader {
  readonly tail: Tail;
  private readonly mailbox: Mailbox<"look">;
  private isFinishing = false;

  constructor(
    private readonly spec: TaskSpec<SourceConfig>,
    stored: Entry[],
    private readonly log: Log,
    private readonly neighbours: Neighbours,
  ) {
    const { config, id } = spec;
    this.mailbox = new Mailbox(1, neighbours.scope.signal);
    this.tail = new Tail(config, { task: id, tasks: config.tasksMax }, stored, log, () => this.wake());
  }

  /** Has it read no more, and tell the publisher so. */
  finish(): void {
    this.isFinishing = true;
    this.wake();
  }

  async run(): Promise<void> {
    const { tail } = this;
    const { scope, slots, window, encoder, publisher } = this.neighbours;
    const poll = setInterval(() => this.wake(), POLL_MS);
    try {
      // A store that cannot be written must show before an event is sent, or each try would repeat some.
      await publisher.send({ kind: "note", ...(await tail.look()) });
      await publisher.send({ kind: "started" });
      for (let hasReadBacklog = false, wasBusy = true; !this.isFinishing;) {
        const slot = await slots.acquire();
        const notes = await tail.look();
        const { readBytes } = window;
        const pieces = await tail.read(slot.input, readBytes);
        const isFull = slot.input.length > readBytes / 2 || pieces.some(({ start, end }) => start === end);
        const hasNotes = notes.changes.length > 0;
        if (hasNotes) await publisher.send({ kind: "note", ...notes });
        if (pieces.length === 0) slots.release(slot);
        else await publisher.send({ kind: "slot", slot, pieces, encoded: encoder.encode(slot, pieces) });
        if (!hasReadBacklog && tail.hasReadBacklog) {
          hasReadBacklog = true;
          this.logIfNoFiles();
          await publisher.send({ kind: "backlog-read", unreadable: tail.unreadable });
        }
        wasBusy ||= hasNotes || pieces.length > 0;
        if (isFull) continue;
        if (wasBusy) await publisher.send({ kind: "idle" });
        wasBusy = false;
        if (pieces.length === 0 && !tail.wantsLook) await this.mailbox.receive();
        await pause(GATHER_MS, scope.signal);
      }
      await publisher.send({ kind: "finish" });
    } finally {
      clearInterval(poll);
      tail.close();
    }
  }

  private logIfNoFiles(): void {
    const { config, id } = this.spec;
    const { trouble } = this.tail;
    if (id > 0 || this.tail.progress().length > 0 || trouble !== undefined) return;
    this.log.info(`No file to read matches ${config.pattern} yet. One that does will be read.`);
  }

  private wake(): void {
    this.mailbox.offer("look");
  }
}
