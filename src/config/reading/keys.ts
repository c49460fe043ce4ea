import { anyOf, InvalidValue, likelyMeant } from "./problems.js";
import { type Access, allowedPath } from "./secrets.js";

/** How a key's text becomes a value. */
export interface ValueType<T> {
  /** The type's name in Kafka Connect's REST API. */
  name: "STRING" | "INT" | "BOOLEAN" | "LIST" | "CLASS" | "PASSWORD";
  choices?: readonly string[];
  /** An empty text is a value of this type. For the others it means that the key is not set. */
  takesEmpty?: true;
  /** Throws InvalidValue. The result is plain data. */
  parse(text: string, access: Access): T;
}

/** All that is known about a key. Its TypeScript type, its checks and its descriptions follow from this. */
export interface Key<T = unknown> {
  type: ValueType<T>;
  /** As a user would write it. */
  default?: string;
  /** Words for a default that depends on other keys. */
  otherwise?: string;
  required?: true;
  importance: "high" | "medium" | "low";
  /** Markdown. */
  doc: string;
}

/** Declarations by key name. A name that ends in `<word>` stands for every key that begins like it. */
export type Keys = Record<string, Key>;

export type Values<K extends Keys> = {
  [Name in keyof K]: ReturnType<K[Name]["type"]["parse"]> | (K[Name] extends Defaulted ? never : undefined);
};
type Defaulted = { default: string };

/** Keys that are documented together, and the prefix that they take in one kind of file. */
export interface KeyGroup {
  title: string;
  keys: Keys;
  prefix?: string;
  /** These repeat keys of the worker, whose values are their defaults. */
  overrides?: true;
}

/** A key as Kafka Connect's REST API and the reference page present it. */
export interface KeyDescription extends Omit<Key, "type" | "required"> {
  name: string;
  group: string;
  type: ValueType<unknown>["name"];
  choices: readonly string[];
  required: boolean;
  secret: boolean;
}

export function describeKeys(groups: readonly KeyGroup[]): KeyDescription[] {
  return groups.flatMap(({ title, keys, prefix = "", overrides }) =>
    Object.entries(keys).map(([name, { type, required, ...rest }]) => ({
      ...rest,
      ...(overrides && { default: undefined, otherwise: "the worker's value" }),
      name: prefix + name,
      group: title,
      type: type.name,
      choices: type.choices ?? [],
      required: required ?? false,
      secret: type.name === "PASSWORD",
    })),
  );
}

export const text: ValueType<string> = { name: "STRING", parse: (value) => value };

/** Marks a type's values as never to be shown. */
export function secret<T>(type: ValueType<T>): ValueType<T> {
  return { ...type, name: "PASSWORD" };
}

/** The path of a file that the configuration may read. */
export const filePath: ValueType<string> = { name: "STRING", parse: allowedPath };

/** Java's largest int, which is also the longest wait that a Node timer can hold. */
export const MAX_INT = 2 ** 31 - 1;

export function integer(min: number, max = MAX_INT): ValueType<number> {
  return {
    name: "INT",
    parse(value) {
      const number = /^[+-]?\d+(\.0{1,2})?$/.test(value) ? Number(value) : NaN;
      if (number >= min && number <= max) return number;
      throw new InvalidValue(
        Number.isNaN(number) ? "This is not a whole number." : "This number is out of range.",
        `Write a number from ${min} to ${max}, in digits alone.`,
      );
    },
  };
}

/** One of a few words, in any letter case. */
export function choice<const Word extends string>(...choices: Word[]): ValueType<Word> {
  const lowered = choices.map((word) => word.toLowerCase());
  return {
    name: "STRING",
    choices,
    parse(value) {
      const word = choices[lowered.indexOf(value.toLowerCase())];
      if (word !== undefined) return word;
      const meant = choices[lowered.indexOf(likelyMeant(value, lowered) ?? "")];
      throw new InvalidValue(
        "This value is not supported.",
        `${meant ? `Did you mean ${meant}? ` : ""}Use ${anyOf(choices)}.`,
      );
    },
  };
}

const truthWord = choice("true", "false");
export const boolean: ValueType<boolean> = {
  name: "BOOLEAN",
  parse: (value, access) => truthWord.parse(value, access) === "true",
};

/** A Java class's full name and, as Connect allows, its simple name with and without its kind. */
export function spellingsOfClass(name: string): string[] {
  const simple = name.slice(name.lastIndexOf(".") + 1);
  return [name, simple, simple.replace(/(Converter|Connector)$/, "")];
}

export function javaClass<const Name extends string>(...choices: Name[]): ValueType<Name> {
  return {
    name: "CLASS",
    choices,
    parse(value) {
      const match = choices.find((name) => spellingsOfClass(name).includes(value));
      if (match !== undefined) return match;
      throw new InvalidValue("This class is not supported.", `Use ${anyOf(choices)}.`);
    },
  };
}

/** A comma-separated list. A comma inside an item that is wholly in double quotes belongs to the item. */
export function list<T>(noun: string, parseItem: (item: string) => T): ValueType<T[]> {
  return {
    name: "LIST",
    parse(value) {
      const items = [...`${value},`.matchAll(/\s*("(?:[^"]|"")*"\s*|[^,]*),/g)].map(([, item = ""]) =>
        item.trim(),
      );
      if (items.length > 1 && items.at(-1) === "") items.pop();
      const faults: InvalidValue[] = [];
      const parsed = items.flatMap((item, index) => {
        try {
          if (item === "") throw new InvalidValue("is empty.", "Remove the extra comma.");
          return [parseItem(item)];
        } catch (error) {
          if (!(error instanceof InvalidValue)) throw error;
          faults.push(new InvalidValue(`${noun} ${index + 1} ${error.message}`, error.remedy));
          return [];
        }
      });
      if (faults.length === 0) return parsed;
      const remedies = new Set(faults.map((fault) => fault.remedy));
      throw new InvalidValue(faults.map((fault) => fault.message).join(" "), [...remedies].join(" "));
    },
  };
}

export const fieldNames = list("Field", (name) => name);

export function quote(value: string): string {
  return `"${value.replaceAll('"', '""')}"`;
}

/** A name as it is meant, whether or not it was typed in double quotes. */
export function unquoted(value: string): string {
  return unquote(value) ?? value;
}

/** The content of a text in double quotes, where "" stands for one quote. Undefined for any other text. */
export function unquote(value: string): string | undefined {
  return /^"((?:[^"]|"")+)"$/.exec(value)?.[1]?.replaceAll('""', '"');
}
