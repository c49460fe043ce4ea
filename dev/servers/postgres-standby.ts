// An asynchronous streaming standby of a server from postgres.ts, and the failover to it.
import { appendFileSync, chmodSync, cpSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type OwnedOptions, run, stdoutOf } from "../support/owned.js";
import { connectPostgres } from "../support/scratch-database.js";
import { type Account, handOver } from "./postgres-binaries.js";
import { freePort, type Server } from "./server.js";

export interface Standby {
  port: number;
  /** Returns once the standby has replayed all that the primary has written so far. */
  catchUp(): Promise<void>;
  /** Ends replication, so that a failover loses whatever the primary commits from now on. */
  disconnect(): Promise<void>;
  /** Starts it again after `disconnect`. */
  start(): Promise<void>;
  /** Promotes the running standby, which keeps its own address. */
  promoteInPlace(): Promise<void>;
  /** Crashes the primary for good and promotes the standby, which takes over its address and its object. */
  promote(): Promise<void>;
}

export interface Primary {
  server: Server;
  url: string;
  bin: string;
  data: string;
  account: Account;
  options: OwnedOptions;
  /** A server with the primary's settings, which is stopped along with it. */
  serverFor: (data: string, port: number) => Server;
}

export const FAST_SHUTDOWN = "SIGINT";
const FIRST_WITH_SIGNAL_FILE = 12;

/** The embedded server comes without pg_basebackup, so the primary is shut down while its files are copied. */
export async function startStandby(primary: Primary): Promise<Standby> {
  const port = await freePort();
  const data = `${primary.data}-${port}`;
  const url = Object.assign(new URL(primary.url), { port }).href;
  await primary.server.stop(FAST_SHUTDOWN);
  cpSync(primary.data, data, { recursive: true });
  chmodSync(data, 0o700);
  writeRecoverySettings(data, primary.url);
  handOver(data, primary.account);
  const server = primary.serverFor(data, port);
  await primary.server.start();
  await server.start();

  async function promoteInPlace(): Promise<void> {
    const args = ["promote", "--wait", "-D", data];
    stdoutOf("pg_ctl promote", await run(join(primary.bin, "pg_ctl"), args, primary.options));
  }

  return {
    port,
    start: () => server.start(),
    promoteInPlace,
    async catchUp() {
      const written = await ask<string>(primary.url, "pg_current_wal_lsn()");
      while (!(await ask<boolean>(url, `pg_last_wal_replay_lsn() >= '${written}'`))) await sleep(25);
    },
    disconnect: () => server.stop(FAST_SHUTDOWN),
    async promote() {
      await primary.server.stop();
      await server.start();
      await promoteInPlace();
      await server.stop(FAST_SHUTDOWN);
      rmSync(primary.data, { recursive: true });
      renameSync(data, primary.data);
      await primary.server.start();
    },
  };
}

function writeRecoverySettings(data: string, primaryUrl: string): void {
  const source = `primary_conninfo = '${primaryUrl}'\n`;
  if (Number(readFileSync(join(data, "PG_VERSION"), "utf8")) < FIRST_WITH_SIGNAL_FILE) {
    writeFileSync(join(data, "recovery.conf"), `standby_mode = on\n${source}`);
  } else {
    writeFileSync(join(data, "standby.signal"), "");
    appendFileSync(join(data, "postgresql.auto.conf"), source);
  }
}

async function ask<Value>(url: string, expression: string): Promise<Value> {
  const client = await connectPostgres(url);
  try {
    return (await client.query<{ value: Value }>(`SELECT ${expression} AS value`)).rows[0]!.value;
  } finally {
    await client.end();
  }
}
