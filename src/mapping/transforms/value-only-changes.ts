/** Finds the key's fields that a transform has changed in the value alone. */
import { type Field, isJsonField } from "../fields.js";
import type { RecordFields } from "../record-fields.js";

export interface ValueOnlyChange {
  inKey: string;
  inValue: string;
}

function changesOf({ changes = [] }: Field): string {
  return JSON.stringify(
    changes.map((each) => (each.kind === "Cast" ? each.to : [each.target, each.format, each.unit])),
  );
}

export function findValueOnlyChanges({
  key = [],
  value,
  row,
  isKeyFromValue,
}: RecordFields): ValueOnlyChange[] {
  if (isKeyFromValue) return [];
  return key.filter(isJsonField).flatMap((inKey) => {
    const { steps } = inKey.path;
    const place = JSON.stringify([...row.path.steps, ...steps]);
    const inValue = value.find(
      (field) =>
        isJsonField(field) && field.path.source === "value" && JSON.stringify(field.path.steps) === place,
    );
    if (!inValue) return [];
    const isRenamed = inValue.name !== inKey.name && inValue.name !== steps.at(-1);
    const isConverted = !!inValue.changes && changesOf(inValue) !== changesOf(inKey);
    return isRenamed || isConverted ? [{ inKey: inKey.name, inValue: inValue.name }] : [];
  });
}
