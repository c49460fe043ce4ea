/** What the settings or a topic's name say of a change event's `source`, before any is read. Each event must agree. */
import { Kind } from "../json/findings.js";
import { sourceNamesIn } from "../mapping/names.js";
import { BadMessage } from "./bad-message.js";
import { quoteField } from "./notices.js";
import type { PathScan } from "./path-scan.js";
import type { RecordView } from "./record-view.js";

export interface SourceName {
  field: string;
  name: string;
  /** As JSON. A topic's name needs no escapes. */
  expected: Buffer;
  finding: number;
}

export function planSourceNames(table: string, topic: string, values: PathScan): SourceName[] {
  return sourceNamesIn(table, topic).map(([field, name]) => ({
    field,
    name,
    expected: Buffer.from(`"${name}"`),
    finding: values.follow(["source", field]),
  }));
}

function holds(view: RecordView, finding: number, json: Buffer): boolean {
  const { bytes, start, end } = view.valueJson(finding);
  return json.compare(bytes, start, end) === 0;
}

export function checkSourceNames(names: SourceName[], view: RecordView): void {
  for (const { field, name, expected, finding } of names) {
    if (view.valueKind(finding) === Kind.PlainString && holds(view, finding, expected)) continue;
    throw new BadMessage(
      null,
      `its table is named for source.${field}, which by the topic's name is ${quoteField(name)}, but the message does not ` +
        "say so. A topic's messages all go to one table: name it with ${topic} and a RegexRouter.",
    );
  }
}

const POSTGRES = Buffer.from('"postgresql"');

/** Other databases' connectors count the same columns' times in other units. */
export function checkFromPostgres(finding: number, view: RecordView): void {
  if (view.valueKind(finding) !== Kind.PlainString || holds(view, finding, POSTGRES)) return;
  throw new BadMessage(
    null,
    "db.debezium.types=columns is for events from PostgreSQL, and this one's source.connector is another. " +
      "Give the source connector's converter schemas.",
  );
}
