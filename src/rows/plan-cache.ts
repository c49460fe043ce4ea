/** A thread's plans, one for each topic and shape. A plan for JSON without a schema widens with the keys that it meets. */
import { LRUCache } from "lru-cache";
import { forEachMember } from "../json/elements.js";
import { Kind } from "../json/findings.js";
import { type MetKeys, type RecordPart, RecordShape } from "../mapping/fields.js";
import type { Table } from "../postgres/catalog.js";
import { BadMessage } from "./bad-message.js";
import type { JsonSpan } from "./documents.js";
import type { PathScan } from "./path-scan.js";
import { RowPlan, type RowSettings } from "./plan.js";
import type { Shape } from "./shape.js";

const MOST_PLANS = 2000;
/** The sum of the plans' widths, which their memory follows. */
const MOST_FINDINGS = 60_000;
/** A plan learns this many keys more than its table has columns. A message with yet others gets a plan of its own. */
const SPARE_KEYS = 512;
const MOST_KEY_CHARACTERS = 128 << 10;
/** After this many such messages the plan starts afresh, since the keys that it has may be of no more use. */
const MISFITS_BEFORE_RESET = 10_000;

export interface CachedPlan {
  key: string;
  topic: string;
  plan: RowPlan;
  shapes: Record<RecordPart, Shape>;
  metKeys: MetKeys;
  misfits: number;
}

type Subject = Pick<CachedPlan, "key" | "topic" | "shapes">;

export class PlanCache {
  private readonly plans = new LRUCache<string, CachedPlan>({
    max: MOST_PLANS,
    maxSize: MOST_FINDINGS,
    sizeCalculation: ({ plan }) => Math.min(MOST_FINDINGS, plan.scans.value.width + plan.scans.key.width),
  });

  constructor(private readonly settings: RowSettings) {}

  get(topic: string, table: Table, shapes: Record<RecordPart, Shape>): CachedPlan {
    const key = `${topic} ${shapes.value.id} ${shapes.key.id}`;
    const cached = this.plans.get(key);
    if (cached?.plan.table.shape === table.shape && cached.plan.table.name === table.name) return cached;
    return this.compile({ key, topic, shapes }, table, cached?.metKeys ?? new Map<string, Set<string>>());
  }

  /** A plan for just these keys, which is not kept. */
  alone(cached: CachedPlan, keys: MetKeys): RowPlan {
    return this.planFor(cached, cached.plan.table, keys);
  }

  /** Replaces a plan with one that knows a record's keys too. False if it has no room for them. */
  widen(cached: CachedPlan, keys: MetKeys): boolean {
    const { plan } = cached;
    const mostKeys = plan.table.columns.length + SPARE_KEYS;
    const fits = (met: MetKeys): boolean => {
      const all = [...met.values()].flatMap((names) => [...names]);
      return all.length <= mostKeys && all.join("").length <= MOST_KEY_CHARACTERS;
    };
    if (cached.misfits > 0 && ++cached.misfits < MISFITS_BEFORE_RESET) return false;
    const wider: MetKeys = new Map(cached.misfits > 0 ? [] : cached.metKeys);
    for (const [place, names] of keys) {
      const isInKey = plan.watched.some((each) => each.place === place && each.field.path.source === "key");
      wider.set(place, isInKey ? names : new Set([...(wider.get(place) ?? []), ...names]));
    }
    if (fits(wider)) this.compile(cached, plan.table, wider);
    else if (fits(keys)) cached.misfits = 1;
    return fits(wider);
  }

  private planFor({ topic, shapes }: Subject, table: Table, metKeys: MetKeys): RowPlan {
    const schemas = { value: shapes.value.declared, key: shapes.key.declared };
    return new RowPlan(this.settings, table, new RecordShape(topic, schemas, metKeys));
  }

  private compile(subject: Subject, table: Table, metKeys: MetKeys): CachedPlan {
    const { key, topic, shapes } = subject;
    const cached = { key, topic, plan: this.planFor(subject, table, metKeys), shapes, metKeys, misfits: 0 };
    this.plans.set(key, cached);
    return cached;
  }
}

/** Whether a scanned record has other keys than the plan was made for. */
export function outgrows({ watched }: RowPlan, record: number, hasKey: boolean): boolean {
  for (let i = 0; i < watched.length; i++) {
    const { scan, otherFinding, requiredFindings } = watched[i]!;
    const base = scan.baseOf(record);
    if (scan.findings[base + otherFinding] !== Kind.Missing) return true;
    if (hasKey)
      for (const finding of requiredFindings) if (scan.findings[base + finding] === Kind.Missing) return true;
  }
  return false;
}

/** The keys that a scanned record has in the objects that the plan watches. */
export function keysOf(
  { watched }: RowPlan,
  record: number,
  jsonAt: (scan: PathScan, at: number) => JsonSpan,
): MetKeys {
  return new Map(
    watched.map(({ scan, finding, place }) => {
      const at = scan.baseOf(record) + finding;
      const names = new Set<string>();
      if (scan.findings[at] === Kind.Object) {
        const { bytes, start, end } = jsonAt(scan, at);
        forEachMember(bytes, start, end, (name) => names.add(name));
      }
      if (![...names].every((name) => name.isWellFormed()))
        throw new BadMessage(null, "the name of a field has half of a surrogate pair.");
      return [place, names];
    }),
  );
}
