/** Proposes columns for sampled messages. */
import { quote } from "../config/reading/keys.js";
import { Shape } from "../json/shape.js";
import { Namer } from "../postgres/naming.js";
import { typeWithin } from "./declared-type.js";
import { columnNameFor } from "./names.js";
import { type Evidence, type ProposedType, proposeType } from "./proposed-types.js";

export interface ProposedColumn extends ProposedType {
  name: string;
  /** As it stands in db.json.parse. Undefined if only its name can fill it. */
  path: string | undefined;
  /** The top-level field that it holds, if it is one. */
  field: string | undefined;
  /** Whether a sink fills it without that path. */
  isByName: boolean;
}

/** An object that is deeper, or has more members, is more likely a document or a map than a record. */
const DEFAULT_LEVELS = 4;
const MOST_MEMBERS = 50;
/** So is one with more members than this, of which the average sample lacks most. */
const MOST_SPARSE_MEMBERS = 5;
/** Even 200 values that are stored out of line fit one row's page. */
const MOST_COLUMNS = 200;

const DELIMITERS = [..."/|~^!;"];

/** Undefined for keys that a configuration file cannot name. `start` is `$key`, or nothing for the value. */
export function pathTo(keys: string[], start = ""): string | undefined {
  const delimiter = DELIMITERS.find((candidate) => !keys.some((key) => key.includes(candidate)));
  if (delimiter === undefined || keys.some((key) => /\$\{|[\p{Cc}\p{Cs}\u2028\u2029\uFEFF]/u.test(key)))
    return undefined;
  const path = start + delimiter + keys.map((key) => `@${key}`).join(delimiter);
  return /[,"]|\s$/.test(path) ? quote(path) : path;
}

export function evidenceWithin({ shape, declared }: Evidence, key: string): Evidence {
  return {
    shape: shape.members.get(key) ?? new Shape(),
    declared: declared.flatMap((outer) => typeWithin(outer, key) ?? []),
  };
}

/** The declared members in their order, then the others. */
export function memberNames({ shape, declared }: Evidence): string[] {
  const names = declared.flatMap(({ members }) => [...(members?.keys() ?? [])]);
  return [...new Set([...names, ...shape.members.keys()])];
}

interface Leaf extends Evidence {
  keys: string[];
}

function isSparse({ members, count }: Shape): boolean {
  const present = [...members.values()].reduce((sum, { presence }) => sum + presence, 0);
  return members.size > MOST_SPARSE_MEMBERS && 2 * present < members.size * count;
}

function leavesOf(field: Evidence, keys: string[], depth: number | undefined): Leaf[] {
  const { shape, declared } = field;
  const names = memberNames(field);
  const isRecord =
    shape.kinds.size === 1 &&
    shape.kinds.has("object") &&
    declared.every(({ carrier, logical }) => !logical && carrier !== "map") &&
    names.length > 0 &&
    names.length <= MOST_MEMBERS &&
    keys.length < (depth ?? DEFAULT_LEVELS) &&
    (depth !== undefined || !isSparse(shape)) &&
    names.every((key) => pathTo([...keys, key]) !== undefined);
  return isRecord
    ? names.flatMap((key) => leavesOf(evidenceWithin(field, key), [...keys, key], depth))
    : [{ ...field, keys }];
}

/** Columns in snake case, for fields down to `depth` levels. */
export function proposeColumns(messages: Evidence, depth: number | undefined): ProposedColumn[] {
  const names = memberNames(messages);
  const nameable = names.filter((key) => pathTo([key]) !== undefined);
  const all = nameable.flatMap((key) => leavesOf(evidenceWithin(messages, key), [key], depth));
  const commonest = new Set(all.toSorted((a, b) => b.shape.count - a.shape.count).slice(0, MOST_COLUMNS));
  const leaves = all.filter((leaf) => commonest.has(leaf));
  // Whatever the columns leave out is kept in one more, with the whole message.
  const isComplete =
    messages.shape.kinds.size === 1 && nameable.length === names.length && leaves.length === all.length;
  if (!isComplete || leaves.length === 0) leaves.push({ ...messages, keys: [] });

  const namer = new Namer();
  return leaves.map((leaf) => {
    const { keys } = leaf;
    const name = namer.name(keys, keys.length === 0 ? "message" : "field");
    const field = keys.length === 1 ? keys[0] : undefined;
    return { name, ...proposeType(leaf, name), path: pathTo(keys), field, isByName: field === name };
  });
}

/** A column for each top-level field, named as `db.auto.create` names it. */
export function proposeColumnsByName(rows: Evidence): ProposedColumn[] {
  return memberNames(rows).map((field) => ({
    name: columnNameFor(field),
    ...proposeType(evidenceWithin(rows, field), field),
    path: undefined,
    field,
    isByName: true,
  }));
}
