/** `penstock check`: tries the settings against the real servers, and writes nothing. */
import { stringify } from "dot-properties";
import { mayWriteTo } from "../config/source-topics.js";
import { loadConfiguration, loadWorker } from "../config/load.js";
import type { Notice } from "../config/reading/problems.js";
import { Failure } from "../core/failure.js";
import { Cluster } from "../kafka/cluster.js";
import { maskConfig } from "../service/http/masks.js";
import { requireNodeAcls } from "./check-acls.js";
import { checkSink } from "./check-sink.js";
import { checkSource } from "./check-source.js";
import { Checklist } from "./checklist.js";
import type { Exit } from "./exit.js";
import { counted, oneLine } from "./text.js";

export async function check(files: string[], { messages = 5, serve = false }): Promise<Exit> {
  const list = new Checklist();
  await (serve ? checkNode(files, list) : checkConnectors(files, list, messages));
  console.log(`\n${verdict(list)}`);
  return list.exit;
}

async function checkNode([file, ...others]: string[], list: Checklist): Promise<void> {
  if (others.length > 0)
    throw new Failure("mistake", "--serve takes only a worker's file. Check connectors without it.");
  const { worker, notices } = loadWorker(file);
  showNotices(list, notices);
  console.log(`Node of the cluster ${oneLine(worker.cluster.groupId)}`);
  await list.attempt(async () => {
    await Cluster.using(worker.kafka, (cluster) => requireNodeAcls(cluster, worker));
    list.pass("Kafka answers, and denies none of the ACLs that a node needs.");
  });
}

function showNotices(list: Checklist, notices: Notice[]): void {
  if (notices.length > 0) console.log("Configuration");
  for (const { text } of notices) list.note(text);
}

async function checkConnectors(files: string[], list: Checklist, messages: number): Promise<void> {
  const { connectors, equivalents, notices } = loadConfiguration(files);
  showNotices(list, notices);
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
