#!/usr/bin/env node
/** The `penstock` program. Each command lives in its own file, which is loaded only when it is used. */
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { TaskThread } from "../actors/task-thread.js";
import { isPort } from "../config/reading/address.js";
import { ConfigError } from "../config/reading/problems.js";
import { Failure } from "../core/failure.js";
import { description, version } from "../core/version.js";
import { Exit } from "./exit.js";

const FILES = "a worker's file if there is one, then connectors' files";
const ONE_SINK = "a worker's file if there is one, then a sink's file";

type Handler = (args: string[], options: never) => Promise<Exit> | Exit;

/** An action that loads a command's file, calls one of its functions, and exits with what that returns. */
function call<Name extends string>(load: () => Promise<Record<NoInfer<Name>, Handler>>, name: Name) {
  return async function (this: Command): Promise<void> {
    process.exitCode = await (await load())[name](this.args, this.opts<never>());
  };
}

function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

function portNumber(text: string): number {
  if (!isPort(wholeNumber(text))) throw new InvalidArgumentError("Give a number from 1 to 65535.");
  return Number(text);
}

function choosingPartitions(command: Command): Command {
  return command
    .argument("<files...>", ONE_SINK)
    .option("--topic <name>", "only this topic")
    .option("--partition <number>", "only this partition", wholeNumber);
}

const program = new Command("penstock")
  .description(`${description}.`)
  .version(version)
  .showHelpAfterError("Add --help to see the usage.")
  .exitOverride();

program
  .command("run")
  .description("run connectors in this process")
  .argument("<files...>", FILES)
  .option("--until-caught-up", "exit once all that existed at the start is committed")
  .option("--port <number>", "serve status, metrics and the status page on this port", portNumber)
  .hook("preAction", () => TaskThread.prestart())
  .action(call(() => import("./run.js"), "run"));

program
  .command("serve")
  .description("run a node of a cluster, whose connectors come through REST and live in Kafka")
  .argument("[worker]", "a worker's file; CONNECT_* variables may take its place")
  .action(call(() => import("./serve.js"), "serve"));

program
  .command("check")
  .description("try the settings against the real servers, and preview some rows; writes nothing")
  .argument("[files...]", FILES)
  .option("--messages <count>", "how many messages to preview", wholeNumber, 5)
  .option("--serve", "check a worker alone, as a node of penstock serve")
  .action(call(() => import("./check.js"), "check"));

program
  .command("init")
  .description("sample topics, and print tables and a connector's file that work together")
  .argument("[worker]", "a worker's file, for Kafka's address and security")
  .option("--topic <name>", "the topic to sample")
  .addOption(
    new Option(
      "--topics-regex <pattern>",
      "every topic that matches; a group in it names the table",
    ).conflicts("topic"),
  )
  .option("--schema-registry-url <url>", "the Schema Registry's address, in place of the worker's")
  .option("--bootstrap-server <host:port>", "Kafka's address, in place of the worker's")
  .option("--url <url>", "the database's postgres:// URL (default: the variable DATABASE_URL)")
  .option("--table <name>", "the table's name (default: after the topic)")
  .option("--sample <count>", "how many messages to read of each topic", wholeNumber, 1000)
  .option(
    "--depth <levels>",
    "how many levels of fields become columns; deeper objects are jsonb",
    wholeNumber,
  )
  .option("--write [file]", "also write the connector's file (default: <table>.properties)")
  .option("--create", "also create the table")
  .action(call(() => import("./init.js"), "init"));

const offsets = program.command("offsets").description("show or move a sink's offsets");
offsets
  .command("show")
  .description("show the stored offsets and the lag")
  .argument("<files...>", ONE_SINK)
  .option("--json", "print JSON")
  .action(call(() => import("./offsets.js"), "show"));
choosingPartitions(offsets.command("reset"))
  .description("move the offsets of a stopped sink")
  .requiredOption("--to <where>", "earliest, latest, an offset, or a time such as 2026-01-31T09:00:00Z")
  .action(call(() => import("./offsets.js"), "reset"));
offsets
  .command("skip")
  .description("move a stopped sink past the one message at which it stands")
  .argument("<files...>", ONE_SINK)
  .requiredOption("--topic <name>", "the message's topic")
  .requiredOption("--partition <number>", "its partition", wholeNumber)
  .requiredOption("--offset <number>", "its offset", wholeNumber)
  .action(call(() => import("./offsets.js"), "skip"));

const deadLetters = program
  .command("dead-letters")
  .description("show or load the messages in a sink's dead-letter table");
const offset = new Option("--offset <number>", "only the message at this offset").argParser(wholeNumber);
choosingPartitions(deadLetters.command("list"))
  .description("show them, oldest first")
  .addOption(offset)
  .option("--limit <count>", "at most this many (default: 100, or all with --json)", wholeNumber)
  .option("--json", "print one JSON object for each, with the whole message")
  .action(call(() => import("./dead-letters.js"), "list"));
choosingPartitions(deadLetters.command("replay"))
  .description("load each that is now good, once")
  .addOption(offset)
  .option(
    "--force",
    "also those that the sink may read again, or whose key's later messages Kafka no longer has",
  )
  .action(call(() => import("./dead-letters.js"), "replay"));

const sql = program.command("sql").description("manage the SQL package that keeps the offsets");
const url = new Option("--url <url>", "a postgres:// URL, in place of the files");
const grant = new Option("--grant <role>", "also let this role use the package");
sql
  .command("install")
  .description("install or upgrade it")
  .argument("[files...]", ONE_SINK)
  .addOption(url)
  .addOption(grant)
  .action(call(() => import("./sql.js"), "install"));
sql
  .command("uninstall")
  .description("remove it, with every stored offset")
  .argument("[files...]", ONE_SINK)
  .addOption(url)
  .action(call(() => import("./sql.js"), "uninstall"));
sql
  .command("print")
  .description("print a script for psql")
  .argument("[script]", "install or uninstall", "install")
  .addOption(grant)
  .action(call(() => import("./sql.js"), "print"));

// A reader that has had enough, such as `head`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? Exit.Done : Exit.Misconfigured;
  } else if (error instanceof ConfigError || error instanceof Failure) {
    console.error(error.message);
    process.exitCode =
      error instanceof Failure && error.kind !== "mistake" ? Exit.Failed : Exit.Misconfigured;
  } else {
    throw error;
  }
});
