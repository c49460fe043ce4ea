/** The options of Kafka's own transforms. Each function reads the keys that begin with `prefix`. */
import { PATTERN_LETTERS, type PatternPart, splitPattern } from "../../core/date-pattern.js";
import { choice, fieldNames, type Key, list, text, type ValueType } from "../reading/keys.js";
import { anyOf, InvalidValue } from "../reading/problems.js";
import type { Reader } from "../reading/reader.js";
import { SUBSCRIPTION_KEYS } from "../subscription.js";
import {
  type Cast,
  CAST_TYPES,
  type ExtractField,
  type Flatten,
  type InsertField,
  type RegexRouter,
  type ReplaceField,
  type TimestampConverter,
  type ValueToKey,
} from "./settings.js";

/** A transform's options have no page of their own here: their authors' manuals describe them. */
export function option<T>(type: ValueType<T>): Key<T> {
  return { type, importance: "low", doc: "" };
}

export function required<T>(type: ValueType<T>, doc: string): Key<T> {
  return { ...option(type), required: true, doc };
}

export const textOrEmpty: ValueType<string> = { ...text, takesEmpty: true };

export function readRegexRouter(reader: Reader, prefix: string): RegexRouter {
  const { values, places } = reader.read(
    {
      regex: required(SUBSCRIPTION_KEYS["topics.regex"].type, "It must match the whole of a topic's name."),
      replacement: required(text, "It is the new name, with $1 for the first group."),
    },
    prefix,
  );
  const regex = values.regex?.slice("^(?:".length, -")$".length);
  const replacement =
    regex !== undefined && values.replacement !== undefined
      ? reader.findings.attempt(places.replacement!, () => splitReplacement(values.replacement!, regex))
      : undefined;
  return { kind: "RegexRouter", regex: regex ?? "", replacement: replacement ?? [] };
}

/** As Java reads it: a group's number takes as many digits as still name a group. */
function splitReplacement(replacement: string, regex: string): RegexRouter["replacement"] {
  const { length: groupCount, groups = {} } = new RegExp(`${regex}|`).exec("")!;
  return [...replacement.matchAll(/\\(.)|\$\{(\w+)\}|\$(\d+)|[^]/gs)].flatMap(
    ([whole, escaped, name, digits]): RegexRouter["replacement"] => {
      if (name !== undefined && name in groups) return [{ group: name }];
      for (let end = digits?.length ?? 0; end > 0; end--) {
        const group = Number(digits!.slice(0, end));
        if (group < groupCount) return [{ group }, digits!.slice(end)];
      }
      if (!whole.startsWith("$") && whole !== "\\") return [escaped ?? whole];
      throw new InvalidValue(
        "This names a group that the regex does not have.",
        "Put the part to keep in brackets, as in shop\\\\.(.*), and write $1 for it.",
      );
    },
  );
}

function parseRename(item: string): [string, string] {
  const [from, to, more] = item.split(":");
  if (from && to && more === undefined) return [from, to];
  throw new InvalidValue("is not a pair of names.", "Write old:new.");
}

export function readReplaceField(reader: Reader, prefix: string): ReplaceField {
  const names = option(fieldNames);
  const renames = option(list("Rename", parseRename));
  const { values } = reader.read(
    { include: names, whitelist: names, exclude: names, blacklist: names, renames },
    prefix,
  );
  return {
    kind: "ReplaceField",
    include: values.include ?? values.whitelist ?? [],
    exclude: values.exclude ?? values.blacklist ?? [],
    renames: values.renames ?? [],
  };
}

const datePattern: ValueType<PatternPart[]> = {
  name: "STRING",
  parse(pattern) {
    const parts = splitPattern(pattern);
    if (!parts) throw new InvalidValue("A quote is left open.", "Close it. Write '' for a quote itself.");
    for (const part of parts) {
      if (typeof part === "string" || PATTERN_LETTERS.includes(part.letter)) continue;
      throw new InvalidValue(
        `The pattern letter ${part.letter} is not supported.`,
        `Use ${anyOf([...PATTERN_LETTERS])}, and put other text in single quotes. A date's year is yyyy, and its day dd.`,
      );
    }
    return parts;
  },
};

const UNITS = { seconds: "s", milliseconds: "ms", microseconds: "us", nanoseconds: "ns" } as const;

export function readTimestampConverter(reader: Reader, prefix: string): TimestampConverter {
  const { values, places } = reader.read(
    {
      field: option(text),
      "target.type": required(
        choice("string", "unix", "Date", "Time", "Timestamp"),
        "It is string, unix, Date, Time or Timestamp.",
      ),
      format: option(datePattern),
      "unix.precision": option(choice("seconds", "milliseconds", "microseconds", "nanoseconds")),
    },
    prefix,
  );
  const { field, format, "target.type": target = "Timestamp", "unix.precision": precision } = values;
  if (target === "string" && !places.format)
    reader.missing(`${prefix}format`, "Set it to a pattern such as yyyy-MM-dd HH:mm:ss.");
  if (format?.some((part) => typeof part !== "string" && part.isFraction && part.count !== 3)) {
    reader.findings.notice(
      places.format!,
      "The digits after the point are a fraction of a second. Kafka takes them for a count of milliseconds, so its times differ.",
    );
  }
  return { kind: "TimestampConverter", field, target, format, unit: UNITS[precision ?? "milliseconds"] };
}

export function readValueToKey(reader: Reader, prefix: string): ValueToKey {
  const { values } = reader.read({ fields: required(fieldNames, "It lists the fields of the key.") }, prefix);
  return { kind: "ValueToKey", fields: values.fields ?? [] };
}

export function readInsertField(reader: Reader, prefix: string): InsertField {
  // A last ! or ? says whether the field is required.
  const name = option<string>({ name: "STRING", parse: (value) => value.replace(/[!?]$/, "") });
  const { values } = reader.read(
    {
      "topic.field": name,
      "partition.field": name,
      "offset.field": name,
      "timestamp.field": name,
      "static.field": name,
      "static.value": option(textOrEmpty),
    },
    prefix,
  );
  const fields = (["topic", "partition", "offset", "timestamp"] as const).flatMap(
    (holds): InsertField["fields"] => {
      const name = values[`${holds}.field`];
      return name === undefined ? [] : [{ name, holds }];
    },
  );
  const { "static.field": staticField, "static.value": staticValue } = values;
  if (staticField !== undefined && staticValue === undefined)
    reader.missing(`${prefix}static.value`, "Set it to the text that static.field is to hold.");
  if (staticField !== undefined) fields.push({ name: staticField, holds: { text: staticValue ?? "" } });
  return { kind: "InsertField", fields };
}

export function readFlatten(reader: Reader, prefix: string): Flatten {
  const { values } = reader.read({ delimiter: option(textOrEmpty) }, prefix);
  return { kind: "Flatten", delimiter: values.delimiter ?? "." };
}

export function readExtractField(reader: Reader, prefix: string): ExtractField {
  const { values, places } = reader.read(
    {
      field: required(text, "It names the field to take."),
      "field.syntax.version": option(choice("V1", "V2")),
    },
    prefix,
  );
  const { field = "" } = values;
  if (values["field.syntax.version"] !== "V2") return { kind: "ExtractField", steps: [field] };
  const steps = [...`${field}.`.matchAll(/`([^`\\]*)`\.|([^.]*)\./g)].map(
    ([, quoted, bare]) => quoted ?? bare!,
  );
  if (steps.some((step) => step.includes("`"))) {
    const remedy = "Take such a field with an ExtractField of its own, under field.syntax.version=V1.";
    reader.findings.problem(places.field!, "A backtick within a name is not supported.", remedy);
  }
  return { kind: "ExtractField", steps };
}

function parseCast(item: string): Cast["casts"][number] {
  const [type, field, more] = item.split(":").reverse();
  const to = CAST_TYPES.find((name) => name === type!.trim().toLowerCase());
  if (to && more === undefined) return { field: field?.trim(), to };
  throw new InvalidValue("is not a field and a type.", `Write field:type, with ${anyOf(CAST_TYPES)}.`);
}

export function readCast(reader: Reader, prefix: string): Cast {
  const { values, places } = reader.read(
    { spec: required(list("Cast", parseCast), "It lists fields with their new types, as in id:int64.") },
    prefix,
  );
  const casts = values.spec ?? [];
  if (casts.length > 1 && casts.some(({ field }) => field === undefined))
    reader.findings.problem(places.spec!, "A type without a field must stand alone.", "Write field:type.");
  return { kind: "Cast", casts };
}
