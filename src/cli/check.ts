/** `penstock check`: tries the settings against the real servers, and writes nothing. */
import { stringify } from "dot-properties";
import { mayWriteTo } from "../config/source-topics.js";
import { loadConfiguration } from "../config/load.js";
import { maskConfig } from "../service/http/masks.js";
import { checkSink } from "./check-sink.js";
import { checkSource } from "./check-source.js";
import { Checklist } from "./checklist.js";
import type { Exit } from "./exit.js";
import { counted, oneLine } from "./text.js";

export async function check(files: string[], { messages = 5 }): Promise<Exit> {
  const { connectors, equivalents, notices } = loadConfiguration(files);
  const list = new Checklist();
  if (notices.length > 0) console.log("Configuration");
  for (const { text } of notices) list.note(text);
  const isComing = (topic: string): boolean =>
    connectors.some((config) => config.kind === "source" && mayWriteTo(config, topic));
  for (const config of connectors) {
    console.log(`Connector ${oneLine(config.name)}`);
    const equivalent = equivalents.get(config.name);
    if (equivalent) showEquivalent(list, equivalent);
    await (config.kind === "sink"
      ? checkSink(config, list, { messages, isComing })
      : checkSource(config, list, messages));
  }
  console.log(`\n${verdict(list)}`);
  return list.exit;
}

function verdict({ failures, previewed: { count, bad } }: Checklist): string {
  const share = `${bad} of ${counted(count, "previewed message")}`;
  if (failures.length > 0)
    return `Found ${counted(failures.length, "problem")}.${bad > 0 ? ` ${share} cannot be loaded.` : ""}`;
  return bad > 0 ? `It can run, but ${share} would not be loaded. The notes above say why.` : "Ready to run.";
}

function showEquivalent(list: Checklist, keys: Record<string, string>): void {
  list.note("In Penstock's own keys, with secrets hidden, this is:");
  const text = stringify(maskConfig(keys), { keySep: "=", latin1: false, lineWidth: null });
  const lines = text.trimEnd().split("\n");
  console.log(`\n${lines.map((line) => `    ${oneLine(line)}\n`).join("")}`);
}
