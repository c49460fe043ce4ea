/** The values or the keys of some records, read as a sink reads them. */
import type { MessageFormat } from "../config/converters.js";
import { Shape } from "../json/shape.js";
import { type KafkaRecord, RecordPage } from "../kafka/consumer/record-page.js";
import type { DeclaredType } from "../mapping/declared-type.js";
import type { RecordPart } from "../mapping/fields.js";
import type { Evidence } from "../mapping/proposed-types.js";
import { Documents } from "../rows/documents.js";

export type Encoding = "plain" | "envelope" | "avro" | "json-schema";

export interface SampledPart extends Evidence {
  /** For each record, unless it lacks this part or that is unreadable. */
  documents: ({ json: string; encoding: Encoding } | undefined)[];
  /** Why each unreadable one is so, to follow "the message". */
  problems: string[];
}

export async function readPart(
  records: KafkaRecord[],
  part: RecordPart,
  format: MessageFormat,
): Promise<SampledPart> {
  const [page, reader, shape] = [new RecordPage(), new Documents(part, format), new Shape()];
  const { spans, shapes } = reader;
  const text = (): Buffer => page.arena.bytes.subarray(spans[0], spans[1]);
  const declared = new Set<DeclaredType>();
  const documents: SampledPart["documents"] = [];
  const problems: string[] = [];
  for (const record of records) {
    page.hold(record);
    const receivedBytes = page.arena.length;
    while (!reader.locate(page, 0)) await reader.loadSchema();
    const isRead =
      shapes[0] && (shape.addMessage(text()) || (reader.relocate(page, 0) && shape.addMessage(text())));
    if (!isRead) {
      if (record[part]) problems.push(reader.explain(page, 0));
      documents.push(undefined);
      continue;
    }
    const { declared: type, isPayload } = shapes[0]!;
    const json = text().toString();
    if (type && json.trim() !== "null") declared.add(type);
    // Avro's text is appended to the record's bytes, and JSON stays in place.
    const framed = spans[0]! >= receivedBytes ? "avro" : "json-schema";
    documents.push({
      json,
      encoding: format.kind === "registry" ? framed : isPayload ? "envelope" : "plain",
    });
  }
  return { shape, declared: [...declared], documents, problems };
}
