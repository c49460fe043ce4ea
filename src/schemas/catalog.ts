/** One thread's memory of the schemas of one registry or folder. */
import { LRUCache } from "lru-cache";
import type { SchemaSource } from "../config/registry.js";
import { isOutage } from "../core/failure.js";
import { UnusableSchema } from "./avro/schema.js";
import { Directory } from "./directory.js";
import { Registry } from "./registry.js";
import type { Schema, SchemaStore } from "./store.js";

/** An id alone names no schema, since each context of a registry counts its own. */
export interface SchemaId {
  id: number;
  /** `<topic>-value` or `<topic>-key`. */
  subject: string;
}

/** A string is `subject:version`, split at the last colon. */
export type SchemaName = SchemaId | string;

/** The schema, or why there is none, in words that complete a sentence whose subject is the schema. */
export type Lookup = Schema | string;

const MAX_SCHEMAS = 1000;
const MAX_CATALOGS = 16;
/** Short enough that registering a schema soon helps, and long enough that a flood asks rarely. */
const UNKNOWN_MS = 1000;
/** Jobs that queued behind a look-up that timed out fail with it, and do not each wait as long again. */
const FAILURE_MS = 100;

const catalogs = new LRUCache<string, Catalog>({ max: MAX_CATALOGS });

/** It outlasts a task's runs, so schemas that were seen keep working while the registry is down. */
export function catalogOf(source: SchemaSource): Catalog {
  const key = JSON.stringify(source);
  const catalog = catalogs.get(key) ?? new Catalog(storeOf(source));
  catalogs.set(key, catalog);
  return catalog;
}

/** Throws Failure unless schemas can be looked up now. */
export function reachSchemaSource(source: SchemaSource): Promise<void> {
  return catalogOf(source).verify(false);
}

/**
 * For a task's start: throws for a wrong URL, password, certificate or folder. An outage is left to the first
 * look-up, and so is a 403, since a gateway may allow only the subjects that the task needs.
 */
export async function verifySchemaSource(source: SchemaSource): Promise<void> {
  await catalogOf(source)
    .verify(true)
    .catch((error: unknown) => {
      if (!isOutage(error)) throw error;
    });
}

function storeOf(source: SchemaSource): SchemaStore {
  return source.kind === "registry" ? new Registry(source.registry) : new Directory(source.path);
}

export function splitName(name: string): { subject: string; version: number } | undefined {
  const [, subject, version] = /^([^\p{Cc}]{1,255}):(\d{1,9})$/u.exec(name) ?? [];
  return subject === undefined || Number(version) === 0 ? undefined : { subject, version: Number(version) };
}

/** No `subject:version` has a control character, so the two kinds of key never meet. */
function keyOf(name: SchemaName): string {
  return typeof name === "string" ? name : `${name.id}\n${name.subject}`;
}

export class Catalog {
  private readonly schemas = new LRUCache<string, Schema>({ max: MAX_SCHEMAS });
  /** Apart from the schemas, so that a flood of wrong names pushes none of them out. */
  private readonly unknown = new LRUCache<string, string>({
    max: MAX_SCHEMAS,
    ttl: UNKNOWN_MS,
    ttlResolution: 0,
  });
  private readonly loading = new Map<string, Promise<Lookup>>();

  constructor(private readonly store: SchemaStore) {}

  verify(allowsDenial: boolean): Promise<void> {
    return this.store.verify(allowsDenial);
  }

  /** Undefined if it takes `load` to tell. */
  recall(name: SchemaName): Lookup | undefined {
    const key = keyOf(name);
    return this.schemas.get(key) ?? this.unknown.get(key);
  }

  /** A string is one that `splitName` accepts. Throws Failure if the registry or folder cannot tell. */
  async load(name: SchemaName): Promise<Lookup> {
    const key = keyOf(name);
    const known = this.recall(name) ?? this.loading.get(key);
    if (known) return known;
    const lookup = this.ask(name);
    const forget = (): boolean => this.loading.delete(key);
    this.loading.set(key, lookup);
    void lookup.then(forget, () => setTimeout(forget, FAILURE_MS).unref());
    return lookup;
  }

  private async ask(name: SchemaName): Promise<Lookup> {
    try {
      const parts = typeof name === "string" ? splitName(name)! : name;
      const schema = await ("id" in parts
        ? this.store.byId(parts.id, parts.subject)
        : this.store.byVersion(parts.subject, parts.version));
      this.schemas.set(keyOf(name), schema);
      return schema;
    } catch (error) {
      if (!(error instanceof UnusableSchema)) throw error;
      this.unknown.set(keyOf(name), error.message);
      return error.message;
    }
  }
}
