// The messages that are loaded, and the table that they go into. Each is a function of its number alone.
import { avroDouble, avroLong, avroString } from "./avro.js";

export interface Workload {
  name: string;
  /** Name, type and parse path. */
  columns: [name: string, type: string, path: string][];
  /** The table has `id` as its primary key, and keeps the latest message for each. */
  keyed?: true;
  /** With a key: a condition on its latest message, without which it has no row. */
  stays?: string;
  message(index: number): Record<string, unknown>;
  /** The key and the value that carry a message, if they are more than its JSON. */
  record?(index: number): [key: string, value: string | null];
  /** Messages travel as Avro of this schema. */
  avro?: { schema: object; body(index: number): number[] };
}

const START_MS = Date.UTC(2026, 0, 1);

/** Spreads numbers evenly, so that the data neither repeats in step nor compresses absurdly well. */
export function scramble(index: number, limit: number): number {
  return (Math.imul(index ^ (index >>> 11), 0x9e3779b1) >>> 4) % limit;
}

export const SMALL: Workload = {
  name: "small",
  columns: [
    ["id", "bigint", "/@id"],
    ["device", "text", "/@device"],
    ["taken_at", "timestamptz", "/@at"],
    ["latitude", "double precision", "/@place/@lat"],
  ],
  message: (id) => ({
    id,
    device: `device-${scramble(id, 10_000)}`,
    at: new Date(START_MS + id * 7).toISOString(),
    place: { lat: scramble(id + 1, 9_000_000) / 1e5, lon: scramble(id + 2, 9_000_000) / 1e5 },
    state: "ok",
    v: 2,
  }),
};

/** The values of the small messages under the columns' names, as a JDBC sink needs them, with no others. */
export const FLAT: Workload = {
  name: "flat",
  columns: SMALL.columns.map(([name, type]) => [name, type, `/@${name}`]),
  message(index) {
    const { id, device, at, place } = SMALL.message(index);
    return { id, device, taken_at: at, latitude: (place as { lat: number }).lat };
  },
};

export const FLAT_AVRO: Workload = {
  ...FLAT,
  name: "flat Avro",
  avro: {
    schema: {
      type: "record",
      name: "Reading",
      fields: [
        { name: "id", type: "long" },
        { name: "device", type: "string" },
        { name: "taken_at", type: { type: "long", logicalType: "timestamp-millis" } },
        { name: "latitude", type: "double" },
      ],
    },
    body(index) {
      const { id, device, taken_at, latitude } = FLAT.message(index);
      return [
        ...avroLong(id as number),
        ...avroString(device as string),
        ...avroLong(Date.parse(taken_at as string)),
        ...avroDouble(latitude as number),
      ];
    },
  },
};

/** The worst case for binary COPY: now and then a time has no zone, which only PostgreSQL can read. */
export const FALLING_BACK: Workload = {
  ...SMALL,
  name: "falling back",
  message(index) {
    const message = SMALL.message(index);
    return index % 2000 === 0 ? { ...message, at: (message.at as string).slice(0, -1) } : message;
  },
};

/** The small messages, each with a key of its own. */
export const DISTINCT: Workload = { ...SMALL, name: "distinct", keyed: true };

/** The small messages, over this many keys. The later of two messages has the later time. */
const KEYS = 100_000;

export const KEYED: Workload = {
  ...SMALL,
  name: "keyed",
  keyed: true,
  message: (index) => ({ ...SMALL.message(index), id: scramble(index, KEYS) }),
};

export const NESTED: Workload = {
  name: "nested",
  columns: [
    ["id", "bigint", "/@id"],
    ["placed_at", "timestamptz", "/@at"],
    ["customer", "text", "/@customer/@handle"],
    ["city", "text", "/@customer/@address/@city"],
    ["first_sku", "text", "/@lines/#0/@sku"],
    ["total", "double precision", "/@payment/@total"],
  ],
  message: (id) => ({
    id,
    at: new Date(START_MS + id * 7).toISOString(),
    customer: {
      handle: `customer-${scramble(id, 100_000)}`,
      address: { street: `${scramble(id, 200)} Mill Lane`, city: `city-${scramble(id, 300)}`, country: "GB" },
      flags: { newsletter: id % 2 === 0, verified: true, referrer: null },
    },
    lines: Array.from({ length: 12 }, (_, line) => ({
      sku: `sku-${scramble(id + line, 1_000_000)}`,
      title: `Replacement valve, size ${scramble(id + line, 90)}, with seal`,
      quantity: 1 + scramble(id + line, 9),
      price: { amount: scramble(id + line, 50_000) / 100, currency: "GBP" },
      tags: ["spare", "stocked"],
    })),
    payment: { method: "card", total: scramble(id, 500_000) / 100 },
  }),
};

/** A message's values as a line of COPY text. No value of these workloads needs escaping. */
export function rowMaker(paths: string[]): (message: unknown) => string {
  const steps = paths.map((path) =>
    path
      .split("/")
      .slice(1)
      .map((step) => step.slice(1)),
  );
  const follow = (value: unknown, step: string): unknown => (value as Record<string, unknown>)[step];
  return (message) => `${steps.map((path) => path.reduce(follow, message)).join("\t")}\n`;
}
