import { type ConnectorConfig, isConnectorKey, readConnector } from "./connector.js";
import { equivalentOf } from "./jdbc/sinks.js";
import {
  entriesOfEnvironment,
  entriesOfFile,
  entriesOfObject,
  type Entry,
  type Environment,
  looksLikeKey,
} from "./reading/entries.js";
import { type ConfigProblem, Findings, type Notice } from "./reading/problems.js";
import { Reader } from "./reading/reader.js";
import { type Access, fullAccess } from "./reading/secrets.js";
import { judgeUndeclared } from "./reading/undeclared.js";
import { readWorker, WORKER_KEYS, type WorkerConfig } from "./worker.js";

export interface Configuration {
  worker: WorkerConfig;
  connectors: ConnectorConfig[];
  /** Each connector's keys as they were written, by its name. */
  written: Map<string, Record<string, string>>;
  /** The configs of JDBC sinks in our own keys, by name. Secrets are not hidden. */
  equivalents: Map<string, Record<string, string>>;
  /** The arguments that name each connector alone, by its name: the worker's file if there is one, and its own. */
  files: Map<string, string[]>;
  /** Remarks that stop nothing, each to be logged once. */
  notices: Notice[];
}

/** Loads the arguments `[WORKER] CONNECTOR…`. Throws one ConfigError for all that is wrong with them. */
export function loadConfiguration(files: string[], env: Environment = process.env): Configuration {
  const findings = new Findings();
  const documents = files.map((file) => ({ file, entries: entriesOfFile(file, findings) }));
  const first = documents[0]?.entries;
  const workerEntries = first && !describesConnector(first) ? documents.shift()?.entries : undefined;
  const worker = workerFrom(workerEntries ?? [], env, findings);
  if (documents.length === 0) {
    findings.problem(
      { file: files[0] ?? "arguments", key: "connector.class" },
      "No connector is configured.",
      "Name a connector's file, which sets name and connector.class, after the worker's file if there is one.",
    );
  }

  const loaded: { file: string; connector: ConnectorConfig }[] = [];
  const written: Configuration["written"] = new Map();
  const equivalents: Configuration["equivalents"] = new Map();
  for (const { file, entries } of documents) {
    if (!entries) continue;
    if (!describesConnector(entries)) {
      findings.problem(
        { file },
        "This file sets no connector's keys.",
        "Name the worker's file first, and only one.",
      );
      continue;
    }
    const reader = new Reader(file, entries, fullAccess(env), findings);
    const connector = readConnector(reader, worker);
    if (!connector) continue;
    const equivalent = equivalentOf(reader);
    if (equivalent) equivalents.set(connector.name, equivalent);
    const rival = loaded.find(
      (other) => other.connector.name === connector.name || shareGroup(other.connector, connector),
    );
    if (rival) {
      const [key, what] =
        rival.connector.name === connector.name
          ? ["name", "name"]
          : ["consumer.override.group.id", "consumer group"];
      findings.problem(
        entries.findLast((entry) => entry.key === key)?.place ?? { file, key },
        `The connector in ${rival.file} has the same ${what}, so each would get only some of the ${connector.kind === "sink" ? "partitions" : "offsets"}.`,
        `Give each connector its own ${what}.`,
      );
    }
    loaded.push({ file, connector });
    const keyed = entries.filter(({ key }) => isConnectorKey(key) || looksLikeKey(key));
    written.set(connector.name, Object.fromEntries(keyed.map(({ key, text }) => [key, text])));
  }
  if (findings.problems.length > 0) throw findings.toError();
  return {
    worker,
    connectors: loaded.map((each) => each.connector),
    written,
    equivalents,
    files: new Map(
      loaded.map(({ file, connector }) => [connector.name, workerEntries ? [files[0]!, file] : [file]]),
    ),
    notices: findings.notices,
  };
}

/** Loads a worker from its file, if any, and the CONNECT_* variables. Throws ConfigError. */
export function loadWorker(
  file: string | undefined,
  env: Environment = process.env,
): Pick<Configuration, "worker" | "notices"> {
  const findings = new Findings();
  const entries = file === undefined ? [] : entriesOfFile(file, findings);
  const named = entries?.find(({ key }) => key === "connector.class");
  if (named && !entries!.some(({ key }) => key === "bootstrap.servers")) {
    findings.problem(
      named.place,
      "This is a connector's file, and the command takes a worker's.",
      "Give it to penstock run, or send its keys to the REST API of penstock serve.",
    );
    throw findings.toError();
  }
  const worker = workerFrom(entries ?? [], env, findings);
  if (findings.problems.length > 0) throw findings.toError();
  return { worker, notices: findings.notices };
}

/** Loads a connector and its worker from flat objects and the CONNECT_* variables. Throws ConfigError. */
export function loadObjects(
  connectorKeys: Record<string, unknown>,
  workerKeys: Record<string, unknown>,
): { config: ConnectorConfig; notices: Notice[] } {
  const findings = new Findings();
  const worker = workerFrom(entriesOfObject(workerKeys, "worker", findings), process.env, findings);
  const entries = entriesOfObject(connectorKeys, "connector", findings);
  const config = readConnector(new Reader("connector", entries, fullAccess(process.env), findings), worker);
  if (!config || findings.problems.length > 0) throw findings.toError();
  return { config, notices: findings.notices };
}

export interface Validation {
  /** Defined exactly when there are no problems. */
  connector: ConnectorConfig | undefined;
  problems: ConfigProblem[];
  notices: Notice[];
}

/** Checks one connector's flat keys and values. `access` limits the variables and files that they may read. */
export function validateConnector(
  config: Record<string, unknown>,
  worker: WorkerConfig,
  access: Access,
): Validation {
  const findings = new Findings();
  const origin = "connector";
  const entries = entriesOfObject(config, origin, findings);
  const connector = readConnector(new Reader(origin, entries, access, findings), worker);
  const { problems, notices } = findings;
  return { connector: problems.length > 0 ? undefined : connector, problems, notices };
}

function shareGroup(a: ConnectorConfig, b: ConnectorConfig): boolean {
  return a.kind === "sink" && b.kind === "sink" && a.groupId === b.groupId;
}

/** One stray connector key does not make a worker's file a connector's. */
function describesConnector(entries: Entry[]): boolean {
  const keys = entries.map((entry) => entry.key);
  if (keys.includes("connector.class")) return true;
  return keys.some(isConnectorKey) && !keys.includes("bootstrap.servers");
}

function workerFrom(fileEntries: Entry[], env: Environment, findings: Findings): WorkerConfig {
  const entries = [...fileEntries, ...entriesOfEnvironment(env)];
  const reader = new Reader("worker", entries, fullAccess(env), findings);
  const worker = readWorker(reader);
  judgeUndeclared(reader, {
    keys: WORKER_KEYS,
    misplaced: (key) => (isConnectorKey(key) ? "Move it to a connector's file." : undefined),
  });
  return worker;
}
