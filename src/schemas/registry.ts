/** Schemas from a Schema Registry, with those that they refer to. */
import type { RegistrySettings } from "../config/registry.js";
import { parseSchema, UnusableSchema } from "./avro/schema.js";
import { RegistryHttp, type Reply } from "./registry-http.js";
import type { Schema, SchemaStore } from "./store.js";

interface Entry {
  id?: number;
  schema: string;
  schemaType?: string;
  references?: { subject: string; version: number }[] | null;
}

/** No such subject, version or id, and a version that cannot be one. */
const UNKNOWN_CODES = new Set<unknown>([40401, 40402, 40403, 42202]);
const MAX_REFERENCES = 1000;

export class Registry implements SchemaStore {
  private readonly http: RegistryHttp;

  constructor(settings: RegistrySettings) {
    this.http = new RegistryHttp(settings);
  }

  async byId(id: number): Promise<Schema> {
    // Ids are Java ints. A registry answers a larger one as it does a wrong URL.
    return this.resolve(id, id < 2 ** 31 ? await this.fetch(`/schemas/ids/${id}`) : undefined);
  }

  async byVersion(subject: string, version: number): Promise<Schema> {
    const entry = await this.fetchVersion(subject, version, "");
    return this.resolve(entry?.id, entry);
  }

  async verify(): Promise<void> {
    // Rights go by subject, so of the refusals only that of the login itself counts here.
    await this.http.get("/schemas/types", ({ status }) => status !== 401 && status < 500);
  }

  private async resolve(id: number | undefined, entry: Entry | undefined): Promise<Schema> {
    if (!entry) throw new UnusableSchema("is not in the Schema Registry");
    const format = entry.schemaType ?? "AVRO";
    if (format === "JSON") return { id, avro: undefined };
    if (format !== "AVRO") throw new UnusableSchema(`is ${format}, which is not supported`);
    return { id, avro: parseSchema(await this.withReferences(entry, new Set())) };
  }

  /** The texts of all that an entry needs, each once and before its users, and then its own. */
  private async withReferences({ schema, references }: Entry, seen: Set<string>): Promise<string[]> {
    const texts: string[] = [];
    for (const { subject, version } of references ?? []) {
      const name = `${subject}:${version}`;
      if (seen.has(name)) continue;
      if (seen.add(name).size > MAX_REFERENCES)
        throw new UnusableSchema(`has more than ${MAX_REFERENCES} references`);
      const entry = await this.fetchVersion(subject, version, "?deleted=true");
      if (!entry) throw new UnusableSchema(`refers to ${name}, which is not in the Schema Registry`);
      texts.push(...(await this.withReferences(entry, seen)));
    }
    return [...texts, schema];
  }

  private async fetchVersion(subject: string, version: number, query: string): Promise<Entry | undefined> {
    // Escaping does not stop a client or a proxy from following dots up the path.
    if (subject.split(/[/\\]/).some((step) => /^\.\.?(;|$)/.test(step))) return undefined;
    const escaped = encodeURIComponent(subject);
    // A web server may refuse an odd name before the registry sees it. That must not hold up other events.
    const refusesName = ({ status }: Reply): boolean =>
      escaped !== subject && (status === 400 || status === 404);
    return this.fetch(`/subjects/${escaped}/versions/${version}${query}`, refusesName, true);
  }

  /** Any other 404 comes from a wrong URL, which must not make every message a bad one. */
  private async fetch(
    path: string,
    refusesName?: (reply: Reply) => boolean,
    needsId = false,
  ): Promise<Entry | undefined> {
    const isEntry = ({ status, body }: Reply): boolean =>
      status === 200 && typeof body.schema === "string" && (!needsId || Number.isInteger(body.id));
    const isUnknown = (reply: Reply): boolean =>
      UNKNOWN_CODES.has(reply.body.error_code) || !!refusesName?.(reply);
    const reply = await this.http.get(path, (each) => isEntry(each) || isUnknown(each));
    return isEntry(reply) ? (reply.body as unknown as Entry) : undefined;
  }
}
