/** All that it takes to make one kind of record into rows of one table. It is compiled once, and then cached. */
import { eventSettingsOf, type MappingSettings } from "../config/mapping.js";
import type { SinkConfig } from "../config/sink.js";
import { unwrapOf } from "../config/transforms/settings.js";
import { measure } from "../json/elements.js";
import type { Kind } from "../json/findings.js";
import { OTHER_MEMBER } from "../json/path-tree.js";
import { type ColumnMapping, mapColumns, type Mapping } from "../mapping/columns.js";
import { chooseFields } from "../mapping/field-choice.js";
import {
  type Field,
  isJsonField,
  type JsonField,
  type RecordPart,
  type RecordShape,
} from "../mapping/fields.js";
import { forNewColumn } from "../mapping/mysql-times.js";
import {
  detectsEvents,
  isChangeEvent,
  type RecordFields,
  recordFields,
  type Side,
  usualSide,
} from "../mapping/record-fields.js";
import { findValueOnlyChanges } from "../mapping/transforms/value-only-changes.js";
import type { Table } from "../postgres/catalog.js";
import { lacksUniqueKey } from "../postgres/key-change.js";
import type { CopyFormat, RowLayout } from "../postgres/loader.js";
import { displayName } from "../postgres/table-name.js";
import { type ColumnPlan, planColumn, Wire } from "./column-plan.js";
import { planField } from "./conversions/choice.js";
import { type Notice, notices } from "./notices.js";
import { PathScan, WHOLE } from "./path-scan.js";
import { planSourceNames, type SourceName } from "./source-names.js";

export type RowSettings = Pick<
  SinkConfig,
  "table" | "mapping" | "merge" | "copyFormat" | "nulHandling" | "valueFormat" | "keyFormat"
>;

/** Where in a record a field lies. */
export interface Place {
  field: Field;
  /** Undefined for what is not JSON, such as the offset or a header. */
  scan: PathScan | undefined;
  finding: number;
}

export interface Source extends Place {
  column: ColumnPlan;
  /** A header's name, or a literal's JSON. */
  text: Buffer;
  /** What stands in for null. */
  fallback: { kind: Kind; json: Buffer } | undefined;
}

export interface PlannedColumn {
  /** For what no field gives: NULL, or the default. */
  own: ColumnPlan;
  sources: Source[];
  /** The only source, if that is a field of the value, as it nearly always is. */
  usual: Source | undefined;
  deleteSources: Source[];
  /**
   * What a row holds when the message has none of the sources. `omitted` leaves the column out of the COPY, which
   * takes a COPY of its own. `marked` has the merge keep the stored value.
   */
  whenAbsent: "null" | "omitted" | "marked" | { constant: Buffer };
}

export interface Unplaced extends Place {
  rivals: Place[];
  columnName: string | undefined;
}

/** An object whose members the plan depends on. */
export interface Watched extends Place {
  scan: PathScan;
  place: string;
  /** The finding of a member that the plan does not know. */
  otherFinding: number;
  /** In a key, the members that make its shape. A key without one of them has another. */
  requiredFindings: number[];
}

/** The columns that some rows hold, and the format that they allow. */
export interface RowForm {
  columns: PlannedColumn[];
  layout: RowLayout;
  format: CopyFormat;
}

const MOST_FORMS = 256;

export class RowPlan {
  readonly scans: Record<RecordPart, PathScan>;
  readonly form: RowForm;
  readonly omittable: PlannedColumn[];
  readonly keys: string[];
  readonly isKeyedByRecord: boolean;
  /** Whether the record's key has no unique index in the table, so that no row can be written by it. */
  readonly lacksKey: boolean;
  readonly isKeyFromValue: boolean;
  readonly side: Side;
  readonly isExtracted: boolean;
  readonly faults: RecordFields["faults"];
  readonly unplaced: Unplaced[];
  readonly watched: Watched[];
  /** The findings, in the value, of the row's object and of a change event's `op`. */
  readonly rowFinding: number;
  readonly operationFinding: number | undefined;
  /** For delete events that ExtractNewRecordState rewrites into rows. */
  readonly rewritten: RowPlan | undefined;
  /** For the messages that are no events, where no schema tells. An event has an object at `sourceFinding`. */
  readonly noEvent: { plan: RowPlan; sourceFinding: number } | undefined;
  /** Of `source.connector`, where the columns stand in for an event's schema. */
  readonly connectorFinding: number | undefined;
  readonly readsValues: boolean;
  readonly sourceNames: SourceName[];
  readonly notices: Notice[];
  private readonly forms = new Map<string, RowForm>();
  /** What the fields are planned with. Only for change events does it have their settings. */
  private readonly mapping: MappingSettings;

  /** A variant reads the same records another way. It shares its parent's scans, and the parent watches for both. */
  constructor(
    private readonly settings: RowSettings,
    readonly table: Table,
    shape: RecordShape,
    variant?: { parent: RowPlan; side: Side },
  ) {
    this.scans = variant?.parent.scans ?? { value: new PathScan(), key: new PathScan() };
    this.side = variant ? variant.side : usualSide(settings.mapping, shape);
    const transformed = recordFields(settings, shape, this.side);
    const record = chooseFields(settings, shape, transformed);
    this.mapping = { ...settings.mapping, changeEvents: record.event && eventSettingsOf(settings.mapping) };
    this.isKeyFromValue = record.isKeyFromValue;
    this.isExtracted = record.isExtracted;
    this.faults = record.faults;
    const mapping = mapColumns(settings, table, shape, record);
    this.keys = mapping.keys;
    this.isKeyedByRecord = mapping.isKeyedByRecord;
    const { mode = "insert" } = settings.merge ?? {};
    this.lacksKey =
      mapping.isKeyedByRecord &&
      mode !== "insert" &&
      mode !== "update" &&
      lacksUniqueKey(table, mapping.keys);
    const columns = mapping.columns.map((column) => this.planColumn(column));
    this.form = this.formOf(columns);
    this.omittable = columns.filter(({ whenAbsent }) => whenAbsent === "omitted");
    this.unplaced = mapping.unplaced.map(({ field, rivals, columnName }) => ({
      ...this.placeOf(forNewColumn(field, shape, settings.mapping)),
      rivals: rivals.map((rival) => this.placeOf(rival)),
      columnName,
    }));
    const unwrap = record.event && !variant ? unwrapOf(settings.mapping) : undefined;
    const variantFor = (side: Side): RowPlan => new RowPlan(settings, table, shape, { parent: this, side });
    this.rewritten = unwrap?.deletes === "rewrite" ? variantFor("before") : undefined;
    this.noEvent =
      record.event && !variant && detectsEvents(settings.mapping) && !shape.root("value").declared?.members
        ? { plan: variantFor(undefined), sourceFinding: this.scans.value.follow(["source"]) }
        : undefined;
    this.watched = Array.from(variant ? [] : shape.watched, ([place, { object, members }]) =>
      this.watch(place, object, members),
    );
    this.sourceNames = planSourceNames(settings.table, shape.topic, this.scans.value);
    this.rowFinding = this.placeOf(record.row).finding;
    this.operationFinding = record.event && this.placeOf(record.event.operation).finding;
    const trustsColumns =
      this.mapping.changeEvents?.types === "columns" && !shape.root("value").declared?.members;
    this.connectorFinding = trustsColumns ? this.scans.value.follow(["source", "connector"]) : undefined;
    this.readsValues = !settings.mapping.paths || record.value.some(({ path }) => path.source === "value");
    this.notices = [...this.noticesOf(record, mapping), ...this.noticesOfKey(transformed)];
  }

  /** The form of a row that lacks these omittable columns. */
  formWithout(omitted: PlannedColumn[]): RowForm {
    const key = omitted.map(({ own }) => own.name).join("\0");
    if (!this.forms.has(key)) {
      if (this.forms.size === MOST_FORMS) this.forms.clear();
      this.forms.set(key, this.formOf(this.form.columns.filter((column) => !omitted.includes(column))));
    }
    return this.forms.get(key)!;
  }

  private noticesOf(record: RecordFields, { columns, spareKeyFields }: Mapping): Notice[] {
    const { table, form, settings } = this;
    const all: Notice[] = [];
    const textual = form.columns.filter(({ own }) => own.wire === Wire.None).map(({ own }) => own.name);
    if (form.format !== settings.copyFormat && textual.length > 0)
      all.push(notices.copyingAsText(table, textual));
    if (!record.event && !settings.mapping.paths && isChangeEvent(record.value.map(({ name }) => name)))
      all.push(notices.changeEvents(table));
    if (spareKeyFields.length > 0) all.push(notices.spareKeyFields(table, spareKeyFields));
    for (const { column, fields } of columns)
      if (column.type.base === "float4" && fields.some(({ declared }) => declared?.carrier === "float64"))
        all.push(notices.rounded(table, column.name));
    return all;
  }

  private noticesOfKey(record: RecordFields): Notice[] {
    const { merge, mapping } = this.settings;
    if (mapping.paths || !(this.isKeyedByRecord || merge?.deletes)) return [];
    const isKey = (field: string): boolean =>
      this.keys.some((key) => key.toLowerCase() === field.toLowerCase());
    // A delete event can name its row by its `before`, and a tombstone only by its key.
    return findValueOnlyChanges(record)
      .filter(({ inKey, inValue }) => isKey(inKey) || (!record.event && isKey(inValue)))
      .map(({ inKey }) => notices.keyNotTransformed(this.table, inKey));
  }

  private formOf(columns: PlannedColumn[]): RowForm {
    const { table, keys, settings } = this;
    const names = columns.map(({ own }) => own.name);
    const marksAbsent =
      !!settings.merge &&
      (!!eventSettingsOf(settings.mapping) || columns.some(({ whenAbsent }) => whenAbsent === "marked"));
    const id = JSON.stringify([displayName(table), table.shape, names, keys, marksAbsent]);
    // One COPY has one format, so one column of an unknown type settles it for all.
    const isText = columns.length === 0 || columns.some(({ own }) => own.wire === Wire.None);
    return {
      columns,
      layout: { id, table: displayName(table), columns: names, keys, marksAbsent },
      format: isText ? "text" : settings.copyFormat,
    };
  }

  private planColumn({ column, fields, deleteFields, mayBeUnlisted }: ColumnMapping): PlannedColumn {
    const { merge } = this.settings;
    const sourceOf = (field: Field): Source => {
      const { scan, finding } = this.placeOf(field);
      const { path } = field;
      const text = Buffer.from(
        path.source === "header" ? path.name : path.source === "literal" ? JSON.stringify(path.value) : "",
      );
      return {
        field,
        scan,
        finding,
        column: planField(this.mapping, this.table, column, field),
        text,
        fallback: this.fallbackOf(field),
      };
    };
    const { constantDefault } = column;
    const unlisted = merge
      ? "marked"
      : constantDefault === null
        ? "omitted"
        : { constant: Buffer.from(constantDefault) };
    const sources = fields.map(sourceOf);
    return {
      own: planColumn(column.name, column.type),
      sources,
      usual: sources.length === 1 && sources[0]!.scan === this.scans.value ? sources[0] : undefined,
      deleteSources: deleteFields.map(sourceOf),
      whenAbsent: mayBeUnlisted ? unlisted : "null",
    };
  }

  private fallbackOf({ changes, declared }: Field): Source["fallback"] {
    const { defaultJson } = (changes ? changes[0]!.from : declared) ?? {};
    if (!this.mapping.conventions.fieldDefaults || defaultJson === undefined) return undefined;
    const json = Buffer.from(defaultJson);
    return { kind: measure(json, 0, json.length)[0], json };
  }

  private placeOf(field: Field): Place {
    if (!isJsonField(field)) return { field, scan: undefined, finding: WHOLE };
    const scan = this.scans[field.path.source];
    return { field, scan, finding: scan.follow(field.path.steps, field.reading) };
  }

  private watch(place: string, object: JsonField, members: JsonField[]): Watched {
    const { source, steps } = object.path;
    const scan = this.scans[source];
    const findings = members.map(({ path }) => scan.follow(path.steps));
    return {
      field: object,
      scan,
      finding: scan.follow(steps),
      place,
      otherFinding: scan.follow([...steps, OTHER_MEMBER]),
      requiredFindings: source === "key" ? findings.filter((_, i) => !members[i]!.declared) : [],
    };
  }
}
