/** Tells how a topic's values or keys are written, and which converter keys a connector needs for that. */
import type { MessageFormat } from "../config/converters.js";
import { validateConnector } from "../config/load.js";
import { fullAccess } from "../config/reading/secrets.js";
import type { SinkConfig } from "../config/sink.js";
import type { WorkerConfig } from "../config/worker.js";
import { Failure } from "../core/failure.js";
import { groupBy } from "../core/group-by.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import type { RecordPart } from "../mapping/fields.js";
import { framedSchemaId } from "../schemas/framing.js";
import { type Encoding, readPart, type SampledPart } from "./sampled-part.js";

export type Setting = [key: string, value: string];

/** What a sink of this worker would make of these keys. It reads records' keys, and is never run. */
export function draftSink(worker: WorkerConfig, settings: Setting[]): SinkConfig {
  const keys = Object.fromEntries(settings);
  const { connector, problems } = validateConnector(
    {
      name: "init",
      "connector.class": "PostgresSink",
      ...(!("topics.regex" in keys) && { topics: "init" }),
      "db.url": "postgres://init@localhost/init",
      "db.table": "init",
      "db.write.mode": "upsert",
      ...keys,
    },
    worker,
    fullAccess(process.env),
  );
  if (connector?.kind === "sink") return connector;
  throw new Failure(
    "mistake",
    problems.map(({ key, message, remedy }) => `${key}: ${message} ${remedy}`).join("\n"),
  );
}

export function commonestEncoding({ documents }: SampledPart): Encoding | undefined {
  const groups = groupBy(
    documents.flatMap((each) => each?.encoding ?? []),
    (encoding) => encoding,
  );
  return [...groups.values()].sort((a, b) => b.length - a.length)[0]?.[0];
}

export class Formats {
  constructor(
    private readonly worker: WorkerConfig,
    private readonly registryUrl: string | undefined,
  ) {}

  read(records: KafkaRecord[], part: RecordPart): Promise<SampledPart> {
    const present = records.flatMap((record) => record[part] ?? []);
    // No schema has the id 0, with which most of LongConverter's numbers would seem to begin.
    const framed = present.filter((bytes) => framedSchemaId(Buffer.from(bytes), 0, bytes.length));
    const hasRegistry = this.registryUrl !== undefined || this.formatOf(part).kind === "registry";
    const isFramed = 2 * framed.length > present.length;
    if (!isFramed) return readPart(records, part, { kind: "either", isJson: false });
    if (hasRegistry) return readPart(records, part, this.formatOf(part, this.settings(part, "avro", true)));
    throw new Failure(
      "mistake",
      `The ${part}s of the topic ${records[0]!.topic} are in the Schema Registry's framing. Give --schema-registry-url, ` +
        `or a worker's file that sets ${part}.converter and ${part}.converter.schema.registry.url.`,
    );
  }

  /** None where the worker's converter, or the lack of one, already reads this. */
  settings(part: RecordPart, encoding: Encoding, isByName: boolean): Setting[] {
    const inherited = this.formatOf(part);
    const converter = `${part}.converter`;
    if (encoding === "avro" || encoding === "json-schema") {
      if (this.registryUrl === undefined) return [];
      return [
        [converter, encoding === "avro" ? "AvroConverter" : "JsonSchemaConverter"],
        [`${converter}.schema.registry.url`, this.registryUrl],
      ];
    }
    if (encoding === "envelope") {
      const isRead = inherited.kind === "envelope" || (inherited.kind === "either" && isByName);
      return isRead ? [] : [[converter, "JsonConverter"]];
    }
    // A key may be any text, which JsonConverter would refuse.
    const isRead = !inherited.isJson || (part === "value" && inherited.kind === "plain" && !inherited.schema);
    return isRead ? [] : [[converter, "StringConverter"]];
  }

  private formatOf(part: RecordPart, settings: Setting[] = []): MessageFormat {
    const { valueFormat, keyFormat } = draftSink(this.worker, settings);
    return part === "value" ? valueFormat : keyFormat!;
  }
}
