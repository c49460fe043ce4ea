/** What some sample messages have in common: which members they have, and what kinds of value. */
import { type Node, parseTree } from "jsonc-parser";
import { Verdict } from "./findings.js";
import { judge } from "./explain.js";

export class Shape {
  /** How many samples had a value here, other than null. */
  count = 0;
  /** Likewise, with null. */
  presence = 0;
  readonly kinds = new Set<Node["type"]>();
  /** Of objects, in the order first seen. */
  readonly members = new Map<string, Shape>();
  /** Of arrays, all together. */
  elements: Shape | undefined;
  /** Strings decoded, and numbers in their own digits. */
  readonly strings: string[] = [];
  readonly numbers: string[] = [];

  /** Adds a message, unless it is not valid JSON. */
  addMessage(bytes: Uint8Array): boolean {
    if (judge(bytes, 0, bytes.length).verdict !== Verdict.Valid) return false;
    const text = new TextDecoder().decode(bytes);
    this.add(parseTree(text)!, text);
    return true;
  }

  /** This shape, and all within it. */
  *all(): Generator<Shape> {
    yield this;
    for (const inner of [...this.members.values(), this.elements]) if (inner) yield* inner.all();
  }

  private add(node: Node, text: string): void {
    this.presence++;
    if (node.type === "null") return;
    this.count++;
    this.kinds.add(node.type);
    if (node.type === "string") this.strings.push(node.value as string);
    if (node.type === "number") this.numbers.push(text.slice(node.offset, node.offset + node.length));
    for (const child of node.children ?? []) {
      if (node.type === "array") {
        (this.elements ??= new Shape()).add(child, text);
        continue;
      }
      const [key, value] = child.children as [Node, Node];
      const member = this.members.get(key.value as string) ?? new Shape();
      this.members.set(key.value as string, member);
      member.add(value, text);
    }
  }
}
