// A primary and its streaming standby, both named in one URL.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Standby } from "../../dev/servers/postgres-standby.js";
import { type PostgresServer, startPostgres } from "../../dev/servers/postgres.js";
import { LOOPBACK } from "../../dev/servers/server.js";
import { run } from "../../dev/support/owned.js";
import { parseDatabaseUrl } from "../../src/config/database.js";
import { SESSION_TARGETS } from "../../src/config/database-settings.js";
import { Connection } from "../../src/postgres/connection.js";
import { numbered, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

let primary: PostgresServer;
let standby: Standby;

before(async () => {
  primary = await startPostgres();
  standby = await primary.startStandby();
});
after(() => primary?.stop());

const withPorts = (url: string, ports: number[]) =>
  url.replace(/@[^/]*/, `@${ports.map((port) => `${LOOPBACK}:${port}`).join()}`);
const ask = async (url: string, sql: string) =>
  (await Connection.using(parseDatabaseUrl(url), (db) => db.query<{ value: unknown }>(sql)))[0]!.value;
const PORT = "SELECT current_setting('port') AS value";

test("target_session_attrs chooses the host that libpq chooses", async (t) => {
  if (lacks(t, "psql")) return;
  for (const ports of [[primary.port, standby.port], [standby.port, primary.port], [primary.port]]) {
    for (const target of SESSION_TARGETS) {
      const url = `${withPorts(primary.url, ports)}?target_session_attrs=${target}`;
      const { code, stdout } = await run("psql", ["-XAtw", "-c", PORT, url], {
        env: { PATH: process.env.PATH },
      });
      assert.equal(
        await ask(url, PORT).catch(({ kind }) => kind),
        code === 0 ? stdout.trim() : "outage",
        url,
      );
    }
  }
});

test("a refused login ends the search", async () => {
  const url = `${withPorts(primary.url, [standby.port, primary.port])}?password=wrong`;
  await assert.rejects(ask(url, PORT), { kind: "mistake", message: new RegExp(`:${standby.port}\\b`) });
});

test("a sink follows a failover to the host that takes writes, and loads again what the standby lacked", async (t) => {
  const sink = await createSink(t, { serverUrl: primary.url });
  const penstock = sink.start({ "db.url": withPorts(sink.db.url, [primary.port, standby.port]) });
  await sink.produce(numbered(0, 100));
  await sink.untilRows(100);
  await standby.catchUp();
  await standby.disconnect();
  await sink.produce(numbered(100, 200));
  await sink.untilRows(200);

  await primary.crash();
  await standby.start();
  await sink.produce(numbered(200, 300));
  await until(
    () => /None of the hosts.*Cannot connect.*is read-only/.test(penstock.output),
    "both hosts' reasons",
  );
  await standby.promoteInPlace();
  const ids = () =>
    ask(
      withPorts(sink.db.url, [standby.port]),
      "SELECT array_agg(id::int ORDER BY id) AS value FROM events",
    ) as Promise<number[]>;
  await until(async () => (await ids()).includes(299), "the last row");
  await penstock.terminate();
  assert.deepEqual(await ids(), range(0, 300));
});
