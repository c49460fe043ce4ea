/** One thread's memory of the schemas of one registry or folder. */
import { LRUCache } from "lru-cache";
import type { SchemaSource } from "../config/registry.js";
import { isOutage } from "../core/failure.js";
import { UnusableSchema } from "./avro/schema.js";
import { Directory } from "./directory.js";
import { Registry } from "./registry.js";
import type { Schema, SchemaStore } from "./store.js";

/** An id, or `subject:version`, split at the last colon. */
export type SchemaName = number | string;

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
  return storeOf(source).verify();
}

/** For a task's start: throws for a wrong login, certificate or folder. An outage is left to the first look-up. */
export async function verifySchemaSource(source: SchemaSource): Promise<void> {
  await reachSchemaSource(source).catch((error: unknown) => {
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

export class Catalog {
  private readonly schemas = new LRUCache<SchemaName, Schema>({ max: MAX_SCHEMAS });
  /** Apart from the schemas, so that a flood of wrong names pushes none of them out. */
  private readonly unknown = new LRUCache<SchemaName, string>({
    max: MAX_SCHEMAS,
    ttl: UNKNOWN_MS,
    ttlResolution: 0,
  });
  private readonly loading = new Map<SchemaName, Promise<Lookup>>();

  constructor(private readonly store: SchemaStore) {}

  /** Undefined if it takes `load` to tell. */
  recall(name: SchemaName): Lookup | undefined {
    return this.schemas.get(name) ?? this.unknown.get(name);
  }

  /** A string is one that `splitName` accepts. Throws Failure if the registry or folder cannot tell. */
  async load(name: SchemaName): Promise<Lookup> {
    const known = this.recall(name) ?? this.loading.get(name);
    if (known) return known;
    const lookup = this.ask(name);
    const forget = (): boolean => this.loading.delete(name);
    this.loading.set(name, lookup);
    void lookup.then(forget, () => setTimeout(forget, FAILURE_MS).unref());
    return lookup;
  }

  private async ask(name: SchemaName): Promise<Lookup> {
    try {
      const named = typeof name === "string" ? splitName(name)! : undefined;
      const schema = await (named
        ? this.store.byVersion(named.subject, named.version)
        : this.store.byId(Number(name)));
      this.schemas.set(name, schema);
      return schema;
    } catch (error) {
      if (!(error instanceof UnusableSchema)) throw error;
      this.unknown.set(name, error.message);
      return error.message;
    }
  }
}
