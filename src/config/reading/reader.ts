import type { Entry } from "./entries.js";
import type { Key, Keys, Values } from "./keys.js";
import { type Findings, InvalidValue, likelyMeant, type Place } from "./problems.js";
import { type Access, fillPlaceholders, fullAccess } from "./secrets.js";

/** The values of some declared keys, and where each was set. A key that nobody set has no place. */
export interface Section<K extends Keys> {
  values: Values<K>;
  places: { [Name in keyof K]?: Place };
}

const MAX_SHOWN_CHARACTERS = 200;

/** A password can stray into any value: as part of a URL, or from a line that a backslash joined on. */
const MAY_HOLD_PASSWORD = /passw|secret|jaas|PRIVATE KEY|:\/\/|:[^@]*@/i;

/** Syntax of other formats, which means nothing in these. */
const FOREIGN_HABITS: [RegExp, string][] = [
  [/^("[^"]*"|'[^']*')$/, "The quotes count as part of the value."],
  [/\s#\s/, "A # begins a comment only at the start of a line."],
  [/\$\{[A-Z_][A-Z\d_]*\}/, "Only ${env:NAME} reads a variable, not ${NAME}."],
];

/** Reads the entries of one worker or connector by their declarations, and remembers which are left. */
export class Reader {
  private readonly entries = new Map<string, Entry>();
  private readonly used = new Set<string>();

  /** Of two entries for one key, the later wins. */
  constructor(
    readonly file: string,
    entries: Entry[],
    readonly access: Access,
    readonly findings: Findings,
  ) {
    for (const entry of entries) {
      const earlier = this.entries.get(entry.key);
      if (earlier?.place.file === entry.place.file && earlier.text !== entry.text) {
        findings.notice(entry.place, `Replaces the value on line ${earlier.place.line}.`);
      }
      this.entries.set(entry.key, entry);
    }
  }

  /**
   * Reads `keys`, each written with `prefix`. One that is not set comes from `base`, else its default.
   * An invalid one is reported and reads as its default, so that the other checks can go on.
   */
  read<K extends Keys>(keys: K, prefix = "", base?: Section<K>): Section<K> {
    const values: Record<string, unknown> = {};
    const places: Record<string, Place | undefined> = {};
    for (const [name, key] of Object.entries(keys)) {
      const entry = this.entries.get(prefix + name);
      if (!entry && base) {
        values[name] = base.values[name];
        places[name] = base.places[name];
        continue;
      }
      const { value, place } = entry ? this.parse(entry, key) : {};
      values[name] = value ?? defaultOf(key);
      places[name] = place;
      if (key.required && !place) this.missing(prefix + name, `Set it. ${key.doc.split(/(?<=\.) /)[0]}`);
    }
    return { values, places } as Section<K>;
  }

  /** Reads every key that `pattern`, such as `db.epoch.unit.<column>`, stands for. */
  readEach<T>(pattern: string, key: Key<T>): { suffix: string; value: T; place: Place }[] {
    const prefix = pattern.replace(/<\w+>$/, "");
    return [...this.entries.values()].flatMap((entry) => {
      if (!entry.key.startsWith(prefix)) return [];
      const { value, place } = this.parse(entry, key);
      return value === undefined || !place ? [] : [{ suffix: entry.key.slice(prefix.length), value, place }];
    });
  }

  missing(name: string, remedy: string): void {
    const unread = this.unread().map((entry) => entry.key);
    const typed = unread.find((key) => likelyMeant(key, [name]));
    const place = this.entries.get(name)?.place ?? { file: this.file, key: name };
    this.findings.problem(place, "This key needs a value.", typed ? `Is ${typed} meant to be it?` : remedy);
  }

  /** A key's text, before placeholders are filled in. Undefined if it is not set, or is empty. */
  written(key: string): string | undefined {
    return this.entries.get(key)?.text || undefined;
  }

  /** Adds an entry that follows from another, unless its key is set. */
  supply(entry: Entry): void {
    if (!this.written(entry.key)) this.entries.set(entry.key, entry);
  }

  /** Has `key` read as `other` is written, unless it is set. */
  alias(key: string, other: string): void {
    if (this.written(other)) this.supply({ ...this.entries.get(other)!, key });
  }

  /** Passes over a key, if it is set, with a notice. */
  ignore(key: string): void {
    if (this.entries.delete(key)) this.findings.ignore(key);
  }

  /** The entries that a declaration has claimed. */
  claimed(): Entry[] {
    return [...this.entries.values()].filter(({ key }) => this.used.has(key));
  }

  /** The entries that no declaration has claimed. */
  unread(): Entry[] {
    return [...this.entries.values()].filter((entry) => !this.used.has(entry.key));
  }

  private parse<T>(entry: Entry, { type }: Key<T>): { value?: T; place?: Place } {
    this.used.add(entry.key);
    const isSecret = type.name === "PASSWORD";
    const place = isSecret || entry.isDerived ? entry.place : { ...entry.place, shown: showable(entry.text) };
    const text = entry.isDerived
      ? entry.text
      : this.findings.attempt(place, () => fillPlaceholders(entry.text, this.access));
    if (text === undefined) return { place };
    if (text === "" && !type.takesEmpty) return {};
    const habit = FOREIGN_HABITS.find(([pattern]) => pattern.test(entry.text))?.[1];
    const value = this.findings.attempt(place, () => {
      if (text === "???" && !isSecret) {
        throw new InvalidValue("This is a template's blank.", "Fill in your own value.");
      }
      try {
        return type.parse(text, this.access);
      } catch (error) {
        throw error instanceof InvalidValue && habit
          ? new InvalidValue(error.message, `${habit} ${error.remedy}`)
          : error;
      }
    });
    // A later error could not show a secret, so this is the only clue to why authentication fails.
    if (habit && isSecret && value !== undefined) this.findings.notice(place, habit, "warn");
    return { value, place };
  }
}

function defaultOf(key: Key): unknown {
  return key.default === undefined ? undefined : key.type.parse(key.default, fullAccess({}));
}

function showable(text: string): string | undefined {
  const head = text.slice(0, MAX_SHOWN_CHARACTERS);
  if (MAY_HOLD_PASSWORD.test(head)) return undefined;
  if (head === text) return text;
  // The cut may fall inside user:password@host.
  return head.includes(":") ? undefined : `${head}…`;
}
