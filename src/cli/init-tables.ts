/** Proposes one table from the records that are meant for it: a log, the latest row for each key, or a replica. */
import { isUtf8 } from "node:buffer";
import { parseTree } from "jsonc-parser";
import { Failure } from "../core/failure.js";
import type { Shape } from "../json/shape.js";
import { member, textOf } from "../json/syntax-tree.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import { columnNameFor } from "../mapping/names.js";
import {
  evidenceWithin,
  memberNames,
  pathTo,
  proposeColumns,
  proposeColumnsByName,
  type ProposedColumn,
} from "../mapping/proposal.js";
import { proposeType, undeclaredEventType } from "../mapping/proposed-types.js";
import { isChangeEvent } from "../mapping/record-fields.js";
import { Namer } from "../postgres/naming.js";
import { commonestEncoding, type Formats } from "./init-formats.js";
import type { SampledPart } from "./sampled-part.js";

export interface TableSample {
  table: string;
  topics: string[];
  /** Oldest first. */
  records: KafkaRecord[];
  isCompacted: boolean;
  partitionCount: number;
}

export interface ProposedTable extends TableSample {
  values: SampledPart;
  isReplica: boolean;
  columns: ProposedColumn[];
  /** Undefined if rows are only appended. */
  key: ProposedKey | undefined;
  remarks: string[];
}

export interface ProposedKey {
  part: SampledPart;
  /** These take the place of the table's columns of the same names. */
  columns: ProposedColumn[];
}

export interface Layout {
  depth: number | undefined;
  /** Whether the connector has other tables too, so that it can list no paths. */
  isShared: boolean;
}

/** Undefined if no message can be read. */
export async function proposeTable(
  sample: TableSample,
  formats: Formats,
  { depth, isShared }: Layout,
): Promise<ProposedTable | undefined> {
  const { records } = sample;
  const values = await formats.read(records, "value");
  if (values.shape.count === 0) return undefined;
  if (isChangeEvent([...values.shape.members.keys()]))
    return proposeReplica(sample, values, await formats.read(records, "key"));

  const columns = isShared ? proposeColumnsByName(values) : proposeColumns(values, depth);
  const table = { ...sample, values, isReplica: false, columns, key: undefined, remarks: [] };
  if (!sample.isCompacted) return table;
  const key = records.every((record) => record.key)
    ? proposeKey(table, await formats.read(records, "key"))
    : undefined;
  if (key && (!isShared || key.columns.every(({ isByName }) => isByName))) return { ...table, key };
  const remark =
    "The topic is compacted, but its keys make no primary key by themselves, so rows are appended.";
  return { ...table, remarks: [remark] };
}

function proposeReplica(sample: TableSample, values: SampledPart, keys: SampledPart): ProposedTable {
  const keyColumns = proposeColumnsByName(keys);
  if (keyColumns.length === 0) {
    throw new Failure(
      "mistake",
      `The change events of ${sample.topics.join(", ")} have no key with fields, as when the source table has no primary key. ` +
        "Give it one, set the source connector's message.key.columns, or leave the topic out.",
    );
  }
  const rows = evidenceWithin(values, "after");
  const columns = proposeColumnsByName(rows).map((column) =>
    rows.declared.length > 0
      ? column
      : { ...column, ...undeclaredEventType(evidenceWithin(rows, column.field!).shape, column) },
  );
  const inRow = (column: ProposedColumn): ProposedColumn =>
    columns.find(({ name }) => name === column.name) ?? column;
  const key = { part: keys, columns: keyColumns.map(inRow) };
  return { ...sample, values, isReplica: true, columns, key, remarks: [] };
}

/** The JSON text of a top-level field, or of the whole. */
function jsonOf(json: string, field: string | undefined): string | undefined {
  const root = parseTree(json);
  const node = field === undefined ? root : member(root, field);
  return node && textOf(node, json);
}

/** A key's field shares a column with the value's only if the two agree in every sampled record. */
function proposeKey({ records, values, columns }: ProposedTable, part: SampledPart): ProposedKey | undefined {
  const namer = new Namer();
  for (const { name } of columns) namer.name([name], "");
  const agrees = (field: string, keyTexts: (record: number) => (string | undefined)[]): boolean =>
    values.documents.every((value, i) => {
      if (!value || value.json.trim() === "null") return true;
      const own = jsonOf(value.json, field);
      return own !== undefined && keyTexts(i).includes(own);
    });

  const fields = memberNames(part);
  const isScalar = ({ kinds, count }: Shape): boolean =>
    count === records.length && kinds.size === 1 && !kinds.has("object") && !kinds.has("array");
  if (
    fields.length > 0 &&
    fields.every((field) => isScalar(evidenceWithin(part, field).shape) && pathTo([field]))
  ) {
    const keyColumns = fields.map((field): ProposedColumn => {
      const path = pathTo([field], "$key");
      const rival = columns.find((column) => column.field === field);
      if (rival && agrees(field, (i) => [jsonOf(part.documents[i]!.json, field)])) return { ...rival, path };
      const name = namer.name(rival ? ["key", field] : [field], "key");
      const isByName = name === columnNameFor(field);
      return { name, ...proposeType(evidenceWithin(part, field), name), path, field: undefined, isByName };
    });
    return { part, columns: keyColumns };
  }

  const isRaw = (commonestEncoding(part) ?? "plain") === "plain";
  const isText = records.every(({ key }) => isUtf8(key!) && !key!.includes(0));
  if (isRaw ? !isText : !isScalar(part.shape)) return undefined;
  const keyTexts = (i: number): (string | undefined)[] => {
    if (!isRaw) return [jsonOf(part.documents[i]!.json, undefined)];
    const text = Buffer.from(records[i]!.key!).toString();
    return [JSON.stringify(text), ...(/^-?\d+$/.test(text) ? [text] : [])];
  };
  // By name, a key that is an object is taken for its fields.
  const whole = { path: "$key", isByName: fields.length === 0 };
  const same = columns.find(
    ({ field, type }) => field !== undefined && !type.startsWith("json") && agrees(field, keyTexts),
  );
  if (same) return { part, columns: [{ ...same, ...whole, isByName: same.isByName && whole.isByName }] };
  const name = namer.name(["kafka_key"], "");
  const type = isRaw ? { type: "text" } : proposeType(part, name);
  return { part, columns: [{ name, ...type, ...whole, field: undefined }] };
}
