// What the stand-in Schema Registry knows: contexts, their subjects and their schemas.
import { parseSchema } from "../../src/schemas/avro/schema.js";

export interface SchemaDetails {
  schemaType?: "AVRO" | "JSON" | "PROTOBUF";
  references?: { name: string; subject: string; version: number }[];
}

type Entry = SchemaDetails & { schema: string };
type Version = Entry & { subject: string; id: number; version: number };

/** A code is an HTTP status, with two more digits where the API tells causes apart. */
export class ApiError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function fail(code: number, message: string): never {
  throw new ApiError(code, message);
}

/** Such as `:.prod:`, and empty for the default context. */
function prefixOf(subject: string): string {
  return subject.startsWith(":.") ? subject.slice(0, subject.indexOf(":", 1) + 1) : "";
}

export function qualify(prefix: string, subject: string): string {
  return prefixOf(subject) === "" ? prefix + subject : subject;
}

export class Subjects {
  /** By context, each schema's id. Ids count from 1 in each, and equal schemas share one. */
  private readonly contexts = new Map<string, Map<string, number>>([["", new Map<string, number>()]]);
  private readonly subjects = new Map<string, Version[]>();
  private readonly softDeleted = new Set<Version>();

  names(): string[] {
    return [...this.subjects.keys()].filter((name) => this.visible(name, false).length > 0);
  }

  /**
   * Every version that has the id. As in Confluent's, a plain subject is sought in each context, the default
   * first, and failing that the id is the default context's. A subject that names its context must hold the id.
   */
  holdersOf(id: number, subject: string, withDeleted: boolean): Version[] {
    const holds = (name: string): boolean => this.visible(name, true).some((each) => each.id === id);
    const named = prefixOf(subject);
    const context = named || ([...this.contexts.keys()].find((prefix) => holds(prefix + subject)) ?? "");
    const names = [...this.subjects.keys()].filter((name) => prefixOf(name) === context && holds(name));
    if (names.length === 0 || (named !== "" && named !== subject && !holds(subject)))
      fail(40403, `Schema ${id} not found`);
    return names.flatMap((name) => this.visible(name, withDeleted)).filter((each) => each.id === id);
  }

  versionsOf(subject: string, withDeleted = false): Version[] {
    const versions = this.visible(subject, withDeleted);
    return versions.length > 0 ? versions : fail(40401, `Subject '${subject}' not found.`);
  }

  byVersion(subject: string, wanted: string | number, withDeleted = false): Version {
    if (/^(latest|-1)$/.test(`${wanted}`)) return this.versionsOf(subject).at(-1)!;
    if (!/^[1-9]\d{0,8}$/.test(`${wanted}`)) fail(42202, `'${wanted}' is not a valid version.`);
    const found = this.versionsOf(subject, withDeleted).find(({ version }) => version === Number(wanted));
    return found ?? fail(40402, `Version ${wanted} not found.`);
  }

  find(subject: string, body: string): Version {
    const versions = this.versionsOf(subject);
    const id = this.contexts.get(prefixOf(subject))?.get(JSON.stringify(this.parse(subject, body)));
    return versions.find((each) => each.id === id) ?? fail(40403, "Schema not found");
  }

  register(subject: string, body: string): { id: number } {
    const entry = this.parse(subject, body);
    const ids = this.contexts.get(prefixOf(subject)) ?? new Map<string, number>();
    const id = ids.get(JSON.stringify(entry)) ?? ids.size + 1;
    this.contexts.set(prefixOf(subject), ids.set(JSON.stringify(entry), id));
    const versions = this.visible(subject, true);
    if (!this.visible(subject, false).some((each) => each.id === id))
      this.subjects.set(subject, [...versions, { subject, version: versions.length + 1, id, ...entry }]);
    return { id };
  }

  /** Returns the numbers of the versions. They keep them, and their ids. */
  softDelete(versions: Version[]): number[] {
    for (const version of versions) this.softDeleted.add(version);
    return versions.map(({ version }) => version);
  }

  private visible(subject: string, withDeleted: boolean): Version[] {
    return (this.subjects.get(subject) ?? []).filter((each) => withDeleted || !this.softDeleted.has(each));
  }

  /** As in Confluent's replies, Avro has no `schemaType`, and an empty list of references is left out. */
  private parse(subject: string, body: string): Entry {
    try {
      const { schema, schemaType = "AVRO", references } = JSON.parse(body) as Entry;
      const entry = { schema, ...(references?.length && { references }) };
      if (schemaType === "JSON") JSON.parse(schema);
      if (schemaType !== "AVRO") return { schemaType, ...entry };
      parseSchema(this.texts(prefixOf(subject), entry));
      return entry;
    } catch (error) {
      return fail(42201, `Invalid schema: ${String(error)}`);
    }
  }

  private texts(context: string, { schema, references = [] }: Entry): string[] {
    const needed = references.map(({ subject, version }) =>
      this.byVersion(qualify(context, subject), version, true),
    );
    return [...needed.flatMap((each) => this.texts(prefixOf(each.subject), each)), schema];
  }
}
