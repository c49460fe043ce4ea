// Messages made ready in two forms: in a topic, and as a file of COPY rows.
import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { registerSchema } from "../dev/servers/registry.js";
import { Feed, type TopicPlan } from "../dev/support/preload.js";
import type { ScratchDatabase } from "../dev/support/scratch-database.js";
import { framed } from "./avro.js";
import { rowMaker, type Workload } from "./workloads.js";

export interface Dataset extends Partial<Omit<TopicPlan, "topic">> {
  workload: Workload;
  messages: number;
  /** Spreads the messages over this many topics, `<topic>.0` and on, each with a table of its own. */
  tables?: number;
  /** Before each run, the table is given a row with other values for each id. */
  stored?: true;
}

const ROWS_PER_WRITE = 10_000;

/** The servers, and what has been made on them so far. Contenders with equal datasets share them. */
export class Bench {
  private readonly topics = new Map<string, { topic: string; feeds: Feed[] }>();
  private readonly files = new Map<string, string[]>();
  private names = 0;

  constructor(
    readonly brokers: string,
    readonly registry: string,
    readonly database: ScratchDatabase,
    readonly folder: string,
  ) {}

  newName(): string {
    return `${this.database.name}_${this.names++}`;
  }

  async topic({
    workload,
    messages,
    partitions = 1,
    tables,
    compression,
    batchBytes,
  }: Dataset): Promise<string> {
    const plan = { compression, batchBytes };
    const key = JSON.stringify([workload.name, messages, partitions, tables, plan]);
    let made = this.topics.get(key);
    if (!made) {
      this.topics.set(key, (made = { topic: this.newName(), feeds: [] }));
      const { avro } = workload;
      const schemaId = avro && (await registerSchema(this.registry, `${made.topic}-value`, avro.schema));
      const share = (part: number): number => Math.floor((messages * part) / (tables ?? 1));
      for (let part = 0; part < (tables ?? 1); part++) {
        const topic = tables ? `${made.topic}.${part}` : made.topic;
        const feed = await Feed.create(this.brokers, { ...plan, topic, partitions });
        made.feeds.push(feed);
        await feed.send(share(part), share(part + 1), (index) =>
          avro
            ? framed(schemaId!, avro.body(index))
            : (workload.record?.(index) ?? JSON.stringify(workload.message(index))),
        );
      }
    }
    return made.topic;
  }

  /** The rows, split evenly over this many files. */
  rowFiles({ workload, messages }: Dataset, count: number): string[] {
    const key = JSON.stringify([workload.name, messages, count]);
    if (!this.files.has(key)) {
      const toRow = rowMaker(workload.columns.map(([, , path]) => path));
      const paths = Array.from({ length: count }, () => join(this.folder, this.newName()));
      const handles = paths.map((path) => openSync(path, "w"));
      for (let from = 0, turn = 0; from < messages; from += ROWS_PER_WRITE) {
        const length = Math.min(ROWS_PER_WRITE, messages - from);
        const rows = Array.from({ length }, (_, i) => toRow(workload.message(from + i)));
        writeSync(handles[turn++ % count]!, rows.join(""));
      }
      handles.forEach(closeSync);
      this.files.set(key, paths);
    }
    return this.files.get(key)!;
  }

  async removeTopics(): Promise<void> {
    for (const { feeds } of this.topics.values()) await Promise.all(feeds.map((feed) => feed.remove()));
    this.topics.clear();
  }
}
