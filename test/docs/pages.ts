// The manual's pages, and the code blocks in them.
import { readdirSync, readFileSync } from "node:fs";
import { inProject } from "../../dev/support/project.js";

export interface Block {
  language: string;
  text: string;
  /** Set when the sentence before it ends in a file's name and a colon. */
  savedAs: string | undefined;
}

function blocksOf(markdown: string): Block[] {
  const fenced = /(?:`([\w-]+\.\w+)`:\n\n)?^( *)```(\w*)\n(.*?)^\2```$/gms;
  return Array.from(markdown.matchAll(fenced), ([, savedAs, indent, language, text]) => ({
    language: language!,
    text: text!.replaceAll(new RegExp(`^${indent}`, "gm"), ""),
    savedAs,
  }));
}

const docs = readdirSync(inProject("docs")).filter((name) => name.endsWith(".md"));

export const PAGES = ["README.md", "CONTRIBUTING.md", ...docs.map((name) => `docs/${name}`)].map((path) => {
  const markdown = readFileSync(inProject(path), "utf8");
  return { path, markdown, blocks: blocksOf(markdown) };
});
