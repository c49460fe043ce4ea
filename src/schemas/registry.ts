/** Schemas from a Schema Registry, with those that they refer to. */
import type { RegistrySettings } from "../config/registry.js";
import { isJsonObject } from "../json/values.js";
import { parseSchema, UnusableSchema } from "./avro/schema.js";
import { isTransient } from "./registry-errors.js";
import { type Question, RegistryHttp, type Reply } from "./registry-http.js";
import type { Schema, SchemaStore } from "./store.js";
import { inContextOf } from "./subjects.js";

interface Entry {
  id?: number;
  /** With its context. Older registries leave it out of a look-up by id. */
  subject?: string;
  schema: string;
  schemaType?: string;
  references?: { subject: string; version: number }[] | null;
}

/** No such subject, version or id, and a version that cannot be one. */
const UNKNOWN_CODES = new Set<unknown>([40401, 40402, 40403, 42202]);
const MAX_REFERENCES = 1000;
const ABSENT = "is not in the Schema Registry";

const isEntry = ({ status, body }: Reply): boolean => status === 200 && typeof body.schema === "string";
const isVersion = (reply: Reply): boolean => isEntry(reply) && Number.isInteger(reply.body.id);
/** Any other 404 comes from a wrong URL, which must not make every message a bad one. */
const isUnknown = ({ body }: Reply): boolean => UNKNOWN_CODES.has(body.error_code);
/** The registry has authenticated us, but we lack a right to one subject. */
const deniesSubject = ({ body }: Reply): boolean => body.error_code === 40301;
const isSettled = ({ status }: Reply): boolean => status !== 401 && !isTransient(status);

export class Registry implements SchemaStore {
  private readonly http: RegistryHttp;

  constructor(settings: RegistrySettings) {
    this.http = new RegistryHttp(settings);
  }

  async byId(id: number, subject: string): Promise<Schema> {
    // Some registries, and Confluent's under a context's URL, look no further than the subject that is named.
    const entry = (await this.fetchId(id, subject)) ?? (await this.fetchId(id));
    if (!entry) {
      const remedy =
        id === 0
          ? "Apicurio's serializers begin so when they write 8-byte ids. Have the producer write Confluent's 4-byte ids"
          : "Check that the registry in schema.registry.url, and its context, are the producer's";
      throw new UnusableSchema(`${ABSENT}. ${remedy}`);
    }
    if (entry.references?.length) entry.subject ??= (await this.subjectsOf(id, subject, true))?.[0];
    return this.resolve(id, entry);
  }

  async byVersion(subject: string, version: number): Promise<Schema> {
    const entry = await this.fetchVersion(subject, version, true);
    if (!entry) {
      throw new UnusableSchema(
        `${ABSENT}. Register it under the subject ${subject}, or correct its name: Penstock registers no schemas`,
      );
    }
    return this.resolve(entry.id, entry).catch(async (error: unknown) => {
      // No schemaType means Avro, except from Apicurio 2, which names it only in a look-up by id.
      if (!(error instanceof UnusableSchema) || entry.schemaType !== undefined) throw error;
      const schemaType = (await this.fetchId(entry.id!, entry.subject))?.schemaType ?? "AVRO";
      if (schemaType === "AVRO") throw error;
      return this.resolve(entry.id, { ...entry, schemaType });
    });
  }

  verify(allowsDenial = false): Promise<void> {
    return this.probe("its schemas", allowsDenial);
  }

  /** The subjects that hold the schema which `byId` finds, with their context. Undefined if the registry will not say. */
  async subjectsOf(id: number, subject: string, withDeleted: boolean): Promise<string[] | undefined> {
    const reply = await this.http.get({
      path: `/schemas/ids/${id}/versions?subject=${encodeURIComponent(subject)}&deleted=${withDeleted}`,
      wanted: `the schema id ${id}`,
      isAnswer: isSettled,
    });
    const { items } = reply.body;
    if (isUnknown(reply)) return [];
    if (reply.status !== 200 || !Array.isArray(items)) return undefined;
    return items.flatMap((item) =>
      isJsonObject(item) && typeof item.subject === "string" ? item.subject : [],
    );
  }

  /** Throws Failure unless an instance answers as only a registry does. That one is asked first from then on. */
  private async probe(wanted: string, allowsDenial: boolean): Promise<void> {
    const types = await this.http.get({ path: "/schemas/types", wanted, isAnswer: isSettled });
    if (types.status === 200 && Array.isArray(types.body.items)) return;
    // An old registry lacks that path, and a gateway may close it. All know how to say that an id is unknown.
    await this.http.get({
      path: "/schemas/ids/0",
      wanted,
      isAnswer: (reply) =>
        isEntry(reply) || isUnknown(reply) || deniesSubject(reply) || (allowsDenial && reply.status === 403),
    });
  }

  private async resolve(id: number | undefined, entry: Entry): Promise<Schema> {
    const format = entry.schemaType ?? "AVRO";
    if (format === "JSON") return { id, avro: undefined, text: entry.schema };
    if (format !== "AVRO") throw new UnusableSchema(`is ${format}, which is not supported`);
    return { id, avro: parseSchema(await this.withReferences(entry, new Set())), text: entry.schema };
  }

  /** The texts of all that an entry needs, each once and before its users, and then its own. */
  private async withReferences(referrer: Entry, seen: Set<string>): Promise<string[]> {
    const texts: string[] = [];
    for (const reference of referrer.references ?? []) {
      const subject = inContextOf(referrer.subject ?? "", reference.subject);
      const name = `${subject}:${reference.version}`;
      if (seen.has(name)) continue;
      if (seen.add(name).size > MAX_REFERENCES)
        throw new UnusableSchema(`has more than ${MAX_REFERENCES} references`);
      const entry = await this.fetchVersion(subject, reference.version, false);
      if (!entry) throw new UnusableSchema(`refers to ${name}, which ${ABSENT}`);
      texts.push(...(await this.withReferences(entry, seen)));
    }
    return [...texts, referrer.schema];
  }

  private async fetchId(id: number, subject?: string): Promise<Entry | undefined> {
    // Ids are Java ints. A registry answers a larger one as it does a wrong URL.
    if (id >= 2 ** 31) return undefined;
    const reply = await this.http.get({
      path: `/schemas/ids/${id}${subject === undefined ? "" : `?subject=${encodeURIComponent(subject)}`}`,
      wanted: `the schema id ${id}${subject === undefined ? "" : ` under the subject ${subject}`}`,
      isAnswer: (each) => isEntry(each) || isUnknown(each),
    });
    return isEntry(reply) ? (reply.body as unknown as Entry) : undefined;
  }

  /**
   * Soft-deleted versions count, since logs and references outlast them. With `mayBeMistyped`, a 403 is the
   * name's fault: a registry with access control answers so for subjects that do not exist.
   */
  private async fetchVersion(
    subject: string,
    version: number,
    mayBeMistyped: boolean,
  ): Promise<Entry | undefined> {
    // Escaping does not stop a client or a proxy from following dots up the path.
    if (subject.split(/[/\\]/).some((step) => /^\.\.?(;|$)/.test(step))) return undefined;
    const escaped = encodeURIComponent(subject);
    // A web server may refuse an odd name before the registry sees it. That must not hold up other events.
    const refusesName = ({ status }: Reply): boolean =>
      status === 403 ? mayBeMistyped : escaped !== subject && (status === 400 || status === 404);
    const question: Question = {
      path: `/subjects/${escaped}/versions/${version}?deleted=true`,
      wanted: `the subject ${subject}`,
      isAnswer: (reply) => isVersion(reply) || isUnknown(reply) || refusesName(reply),
    };
    let reply = await this.http.get(question);
    if (refusesName(reply) && !isUnknown(reply) && !deniesSubject(reply)) {
      // The name is to blame only if an instance that answers other questions refuses it.
      await this.probe(question.wanted, false);
      reply = await this.http.get(question);
    }
    if (reply.status === 403 && mayBeMistyped) {
      throw new UnusableSchema(
        `cannot be read: the Schema Registry denies access to the subject ${subject} (HTTP 403). Correct its name, or grant read access to it`,
      );
    }
    return isVersion(reply) ? { subject, ...(reply.body as unknown as Entry) } : undefined;
  }
}
