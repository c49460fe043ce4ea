import { boolean, javaClass, type Keys, type ValueType } from "./reading/keys.js";
import { anyOf, type Findings, InvalidValue } from "./reading/problems.js";
import type { Reader, Section } from "./reading/reader.js";
import { readRegistry, type RegistrySection, type RegistrySettings, registrySettings } from "./registry.js";

const JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter";
export const AVRO_CONVERTER = "io.confluent.connect.avro.AvroConverter";
export const JSON_SCHEMA_CONVERTER = "io.confluent.connect.json.JsonSchemaConverter";

export type Primitive = "boolean" | "int16" | "int32" | "int64" | "float32" | "float64";

/** Kafka's converters for one number or boolean, with the type that each declares. They are for keys only. */
export const PRIMITIVE_CONVERTERS = new Map(
  Object.entries<Primitive>({
    Long: "int64",
    Integer: "int32",
    Short: "int16",
    Double: "float64",
    Float: "float32",
    Boolean: "boolean",
  }).map(([name, type]) => [`org.apache.kafka.connect.converters.${name}Converter`, type]),
);

/** `otherwise` is a further way out, for those who have another class. */
export function converterClass(classes: string[], otherwise = ""): ValueType<string> {
  const type = javaClass(...classes);
  const names = anyOf(classes.map((name) => name.slice(name.lastIndexOf(".") + 1)));
  return {
    ...type,
    parse(value, access) {
      try {
        return type.parse(value, access);
      } catch {
        throw new InvalidValue(
          /protobuf/i.test(value) ? "Protobuf is not supported." : "This converter is not supported.",
          `Have the topic written in a format that one of these reads, and name it: ${names}. ${otherwise}`.trim(),
        );
      }
    },
  };
}

const connectSchema: ValueType<string> = {
  name: "STRING",
  parse(value) {
    try {
      if (typeof (JSON.parse(value) as { type: unknown }).type === "string") return value;
    } catch {
      // Reported below.
    }
    throw new InvalidValue(
      "This is not a schema.",
      'Write it as an envelope has it: {"type": "struct", "fields": […]}.',
    );
  },
};

/** Each is written after `key.` or `value.`. */
export const CONVERTER_KEYS = {
  converter: {
    type: converterClass([
      "org.apache.kafka.connect.storage.StringConverter",
      "org.apache.kafka.connect.converters.ByteArrayConverter",
      JSON_CONVERTER,
      AVRO_CONVERTER,
      JSON_SCHEMA_CONVERTER,
    ]),
    otherwise: "plain JSON. Columns by name also recognize an envelope",
    importance: "medium",
    doc: "The format of this part of a record, by the class's full or simple name. `AvroConverter` and `JsonSchemaConverter` go through a [Schema Registry](schemas.md). Under `StringConverter`, `ByteArrayConverter` and `JsonConverter` it is JSON in UTF-8, and only the last knows envelopes.",
  },
  "converter.schemas.enable": {
    type: boolean,
    default: "true",
    importance: "medium",
    doc: 'With `JsonConverter`: the JSON is a `{"schema", "payload"}` envelope, and paths start inside `payload`.',
  },
  "converter.schema.content": {
    type: connectSchema,
    importance: "low",
    doc: "With `JsonConverter` and schemas enabled: the schema of every message, which then has no envelope.",
  },
  "converter.replace.null.with.default": {
    type: boolean,
    default: "true",
    importance: "low",
    doc: "With `JsonConverter` for values, in a JDBC sink's config: `true` turns `db.fields.defaults` on, and `false` leaves it to the sink's class. Other connectors ignore it.",
  },
} satisfies Keys;

export interface ConverterSection extends Section<typeof CONVERTER_KEYS> {
  registry: RegistrySection;
}

/**
 * `prefix` is `key.` or `value.`. As in Connect, a connector that names its own converter takes none of the
 * worker's settings for it.
 */
export function readConverter(
  reader: Reader,
  prefix: string,
  worker?: ConverterSection,
  keys = CONVERTER_KEYS,
): ConverterSection {
  const base = reader.read(keys, prefix).places.converter ? undefined : worker;
  return {
    ...reader.read(keys, prefix, base),
    registry: readRegistry(reader, `${prefix}converter.`, base?.registry),
  };
}

/** How one part of a record holds its JSON. `either` is plain JSON or an envelope, whichever each message is. */
export type MessageFormat =
  | { kind: "plain" | "envelope" | "either"; isJson: boolean; schema?: string }
  | { kind: "registry"; isJson: true; registry: RegistrySettings }
  | { kind: "primitive"; isJson: true; carrier: Primitive }
  | { kind: "unreadable"; isJson: true; problem: string }; // Only a key that is needed makes its message bad.

/** With no converter named, paths start at a message's top. Only fields by name may lie in an envelope. */
export function messageFormat(
  section: ConverterSection,
  isByName: boolean,
  findings: Findings,
): MessageFormat {
  const registry = converterRegistry(section, findings);
  if (registry) return { kind: "registry", isJson: true, registry };
  const { converter, "converter.schemas.enable": hasSchemas } = section.values;
  const carrier = PRIMITIVE_CONVERTERS.get(converter ?? "");
  if (carrier) return { kind: "primitive", isJson: true, carrier };
  const schema = hasSchemas && section.values["converter.schema.content"];
  if (converter === JSON_CONVERTER && schema) return { kind: "plain", isJson: true, schema };
  if (converter === JSON_CONVERTER) return { kind: hasSchemas ? "envelope" : "plain", isJson: true };
  return { kind: converter === undefined && isByName && hasSchemas ? "either" : "plain", isJson: false };
}

/** The registry through which a sink decodes this part of a record, if its converter has one. */
function converterRegistry(
  { values, places, registry }: ConverterSection,
  findings: Findings,
): RegistrySettings | undefined {
  if (values.converter !== AVRO_CONVERTER && values.converter !== JSON_SCHEMA_CONVERTER) return undefined;
  if (places.converter && !registry.http.places["schema.registry.url"]) {
    const remedy = `Set ${places.converter.key}.schema.registry.url beside it.`;
    findings.problem(places.converter, "This converter needs a Schema Registry.", remedy);
  }
  return registrySettings(registry, findings);
}
