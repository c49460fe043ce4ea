/** Reads a `HashMap<byte[], byte[]>` in Java's serialization format, and no other class. */

const STREAM_START = Buffer.from([0xac, 0xed, 0x00, 0x05]);
const FIRST_HANDLE = 0x7e0000;
const Tag = {
  Null: 0x70,
  Reference: 0x71,
  Class: 0x72,
  Object: 0x73,
  Array: 0x75,
  Block: 0x77,
  EndBlock: 0x78,
} as const;

export function isJavaSerialized(content: Buffer): boolean {
  return content.subarray(0, STREAM_START.length).equals(STREAM_START);
}

/** Throws an Error that says what is wrong with the content. */
export function readJavaMap(content: Buffer): [key: Buffer | null, value: Buffer | null][] {
  return new JavaStream(content).map();
}

class JavaStream {
  private at = STREAM_START.length;
  /** All that a later reference may point to: a class by its name, an array, or the map as null. */
  private readonly handles: (string | Buffer | null)[] = [];

  constructor(private readonly content: Buffer) {}

  map(): [Buffer | null, Buffer | null][] {
    expect(this.integer(1) === Tag.Object && this.className() === "java.util.HashMap");
    this.handles.push(null);
    this.take(8); // Its load factor and threshold.
    expect(this.integer(1) === Tag.Block && this.integer(1) === 8);
    this.take(4); // Its count of buckets.
    const entries: [Buffer | null, Buffer | null][] = [];
    for (let left = this.integer(4); left > 0; left--) entries.push([this.byteArray(), this.byteArray()]);
    expect(this.integer(1) === Tag.EndBlock);
    return entries;
  }

  private byteArray(): Buffer | null {
    const tag = this.integer(1);
    if (tag === Tag.Null) return null;
    if (tag === Tag.Reference) {
      const earlier = this.referent();
      expect(earlier instanceof Buffer);
      return earlier;
    }
    expect(tag === Tag.Array && this.className() === "[B");
    const bytes = this.take(this.integer(4));
    this.handles.push(bytes);
    return bytes;
  }

  /** Reads the description of a class that has only primitive fields, and no serializable parent. */
  private className(): unknown {
    const tag = this.integer(1);
    if (tag === Tag.Reference) return this.referent();
    expect(tag === Tag.Class);
    const name = this.take(this.integer(2)).toString();
    this.handles.push(name);
    this.take(9); // Its serial version and flags.
    for (let fields = this.integer(2); fields > 0; fields--) {
      expect(!"L[".includes(this.take(1).toString()));
      this.take(this.integer(2));
    }
    expect(this.integer(1) === Tag.EndBlock && this.integer(1) === Tag.Null);
    return name;
  }

  private referent(): unknown {
    return this.handles[this.integer(4) - FIRST_HANDLE];
  }

  private integer(widthBytes: number): number {
    return this.take(widthBytes).readUIntBE(0, widthBytes);
  }

  private take(count: number): Buffer {
    if (this.at + count > this.content.length) throw new Error("it is cut short");
    return this.content.subarray(this.at, (this.at += count));
  }
}

function expect(holds: boolean): asserts holds {
  if (!holds) throw new Error("it holds Java objects other than a map of byte arrays");
}
