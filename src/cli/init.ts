/** `penstock init`: samples topics, and proposes tables and a connector file that work together. */
import { existsSync, writeFileSync } from "node:fs";
import { parseDatabaseUrl } from "../config/database.js";
import { loadWorker } from "../config/load.js";
import { isTemplate } from "../config/table-template.js";
import type { WorkerConfig } from "../config/worker.js";
import { Failure, messageOf } from "../core/failure.js";
import { groupBy } from "../core/group-by.js";
import { Cluster } from "../kafka/cluster.js";
import { sampleTopic } from "../kafka/consumer/sample.js";
import { topicConfigs } from "../kafka/topics.js";
import { tableNameFor } from "../mapping/names.js";
import { Connection } from "../postgres/connection.js";
import { hasSqlState, SqlState } from "../postgres/errors.js";
import { Namer } from "../postgres/naming.js";
import { Exit } from "./exit.js";
import { type Proposal, proposeConnector } from "./init-connector.js";
import { draftSink, Formats } from "./init-formats.js";
import { connectorFile, createStatements, type Target } from "./init-output.js";
import { type ProposedTable, proposeTable, type TableSample } from "./init-tables.js";

interface Options {
  topic?: string;
  topicsRegex?: string;
  bootstrapServer?: string;
  schemaRegistryUrl?: string;
  url?: string;
  table?: string;
  sample: number;
  depth?: number;
  write?: string | true;
  create?: boolean;
}

const CLEANUP_POLICY = "cleanup.policy";

function targetOf(
  { topic, topicsRegex, table: given, bootstrapServer, url }: Options,
  worker: WorkerConfig,
): Target & { stem: string } {
  const source = topic ?? topicsRegex;
  if (source === undefined)
    throw new Failure("mistake", "Name a topic with --topic, or several with --topics-regex.");
  const stem = new Namer().name([given ?? source], "events");
  if (given !== undefined && given !== stem)
    throw new Failure("mistake", `--table takes a name that needs no quotes in SQL, such as ${stem}.`);
  const common = { stem, bootstrapServer, url };
  if (topic !== undefined)
    return { ...common, name: `${topic}-to-${stem}`, subscription: ["topics", topic], table: stem };

  const { subscription } = draftSink(worker, [["topics.regex", source]]);
  const groups = "regex" in subscription ? new RegExp(`${subscription.regex}|`).exec("")!.slice(1) : [];
  const template = groups.map((_, i) => `\${${i + 1}}`).join("_") || "${topic}";
  const name = `${new Namer().name([source], "topics")}-to-${given ?? "postgres"}`;
  return { ...common, name, subscription: ["topics.regex", source], table: given ?? template };
}

async function* sampleTables(
  worker: WorkerConfig,
  target: Target,
  cluster: Cluster,
  limit: number,
): AsyncGenerator<TableSample> {
  const draft = draftSink(worker, [target.subscription, ["db.table", target.table]]);
  const { subscription } = draft;
  const routes = await cluster.routes(subscription);
  const all =
    "topics" in subscription ? subscription.topics : [...new Set(routes.map(({ topic }) => topic))].sort();
  if (all.length === 0)
    throw new Failure(
      "mistake",
      `No topic's whole name matches ${target.subscription[1]}. Check the pattern, and Kafka's address.`,
    );
  for (const [table, topics] of groupBy(all, (topic) => tableNameFor(draft, topic))) {
    if (table === "")
      throw new Failure(
        "mistake",
        `The pattern's group is empty for the topic ${topics[0]}, so it names no table. Write (?:…) for a group that is not to.`,
      );
    const partitionCount = routes.filter(({ topic }) => topics.includes(topic)).length;
    // Two topics' keys may be equal and mean different things.
    const sample: TableSample = {
      table,
      topics,
      records: [],
      isCompacted: topics.length === 1,
      partitionCount,
    };
    for (const topic of topics)
      for await (const record of sampleTopic(cluster, topic, limit)) sample.records.push(record);
    sample.records.sort((a, b) => (a.timestampMs ?? 0) - (b.timestampMs ?? 0));
    if (sample.isCompacted) {
      const configs = await topicConfigs(cluster, topics[0]!, [CLEANUP_POLICY]);
      if (!configs)
        console.error(
          `This user may not describe the configs of ${topics[0]}, so it is taken not to be compacted.`,
        );
      sample.isCompacted = configs?.get(CLEANUP_POLICY)?.includes("compact") ?? false;
    }
    yield sample;
  }
}

async function propose(
  worker: WorkerConfig,
  target: Target,
  { sample: limit, depth, schemaRegistryUrl }: Options,
): Promise<Proposal> {
  const isShared = isTemplate(target.table);
  if (depth === 0)
    throw new Failure("mistake", "--depth starts at 1, which makes a column of each top-level field.");
  if (schemaRegistryUrl?.includes("@"))
    throw new Failure(
      "mistake",
      "--schema-registry-url is printed, so it takes no password. Name the registry and its authentication in a worker's file.",
    );
  const formats = new Formats(worker, schemaRegistryUrl);
  const tables: ProposedTable[] = [];
  const empty: string[] = [];
  await Cluster.using(worker.kafka, async (cluster) => {
    for await (const sample of sampleTables(worker, target, cluster, limit)) {
      const table = await proposeTable(sample, formats, { depth, isShared });
      if (table) tables.push(table);
      else {
        const [problem] = (await formats.read(sample.records, "value")).problems;
        const found = problem
          ? `no message that can be read. The first ${problem}`
          : "no message. Produce some first.";
        empty.push(
          `There is nothing to propose columns from: the topic ${sample.topics.join(", ")} has ${found}`,
        );
      }
    }
  });
  if (tables.length === 0) throw new Failure("fatal", empty.join("\n"));
  for (const line of empty) console.error(line);
  if ((depth ?? 1) > 1 && (isShared || tables[0]!.isReplica))
    throw new Failure(
      "mistake",
      "A replica, or a table for each topic, has a column for each top-level field. Leave out --depth.",
    );
  return proposeConnector(tables, formats, isShared);
}

export async function init([workerFile]: string[], options: Options): Promise<Exit> {
  const { bootstrapServer, url, create } = options;
  const env =
    bootstrapServer === undefined
      ? process.env
      : { ...process.env, CONNECT_BOOTSTRAP_SERVERS: bootstrapServer };
  const { worker } = loadWorker(workerFile, env);
  const target = targetOf(options, worker);
  const file = options.write === true ? `${target.stem}.properties` : options.write;
  if (file !== undefined && existsSync(file))
    throw new Failure("mistake", `${file} exists. Remove it, or name another file.`);
  const databaseUrl = url ?? process.env.DATABASE_URL;
  if (create && !databaseUrl)
    throw new Failure("mistake", "--create needs a database. Give --url, or set DATABASE_URL.");
  const database = databaseUrl && (create || url) ? parseDatabaseUrl(databaseUrl) : undefined;

  const proposal = await propose(worker, target, options);
  console.log(`${createStatements(proposal)}\n\n${connectorFile(target, proposal, { withPassword: false })}`);

  if (create) {
    // Sent as one query, the statements are one transaction.
    await Connection.using(database!, (db) => db.query(createStatements(proposal))).catch(
      (error: unknown) => {
        if (!hasSqlState(error, SqlState.DuplicateTable)) throw error;
        throw new Failure(
          "mistake",
          `${error.message} Leave out --create, or name another table with --table.`,
        );
      },
    );
    for (const { name } of proposal.tables) console.error(`Created the table public.${name}.`);
  }
  if (file !== undefined) {
    try {
      writeFileSync(file, connectorFile(target, proposal, { withPassword: true }), {
        flag: "wx",
        mode: url ? 0o600 : 0o666,
      });
    } catch (error) {
      throw new Failure("fatal", `Cannot write ${file}: ${messageOf(error)}.`);
    }
    console.error(
      `Wrote ${file}. Start loading with: penstock run ${workerFile ? `${workerFile} ` : ""}${file}`,
    );
  }
  return Exit.Done;
}
