/** Writes down, in our own keys, what a JDBC sink's keys say. */
import type { Key, Keys } from "../reading/keys.js";
import type { Place } from "../reading/problems.js";
import type { Reader, Section } from "../reading/reader.js";

/** What a vendor's key says, or its default, and the line to blame for it. */
export interface VendorValue<T> {
  value: T;
  place: Place;
}

type VendorValues<K extends Keys> = { [Name in keyof K]: VendorValue<Section<K>["values"][Name]> };

export class Translation {
  constructor(readonly reader: Reader) {}

  read<K extends Keys>(keys: K): VendorValues<K> {
    const { values, places } = this.reader.read(keys);
    const entries = Object.keys(keys).map((key) => [
      key,
      { value: values[key], place: places[key] ?? { file: this.reader.file, key } },
    ]);
    return Object.fromEntries(entries) as VendorValues<K>;
  }

  /** Whether the user has written one of our keys, which then wins. */
  isOverridden(key: string): boolean {
    return this.reader.written(key) !== undefined;
  }

  /** Does nothing for a value that is undefined, false or empty. A problem with it is reported at `place`. */
  set(
    key: string,
    value: string | boolean | undefined,
    place: Place = { file: this.reader.file, key },
  ): void {
    if (value) this.reader.supply({ key, text: String(value), place, isDerived: true });
  }

  refuse({ place }: { place: Place }, message: string, remedy: string): void {
    this.reader.findings.problem(place, message, remedy);
  }
}

/** A vendor's key. `doc` says what it becomes. */
export function vendorKey<T, const Rest extends Partial<Key<T>>>(
  type: Key<T>["type"],
  doc: string,
  rest: Rest,
): Key<T> & Rest {
  return { type, importance: "medium", doc, ...rest };
}
