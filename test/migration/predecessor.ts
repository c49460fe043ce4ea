// A database as the JustOne connector leaves it, and that connector's two files.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { TestContext } from "node:test";
import { createFolder } from "../support/fixtures.js";
import { kafkaBrokers } from "../support/kafka.js";
import { runPenstock } from "../support/penstock.js";
import { createRole } from "../support/postgres.js";
import { createSink, PACKAGE } from "../support/sink.js";

const NAMES = "schemaname varchar, tablename varchar";
const SIGNATURES = [
  `start(${NAMES}) RETURNS void`,
  `flush(${NAMES}, kafkatopics varchar[], kafkapartitions integer[], kafkaoffsets bigint[]) RETURNS void`,
  `state(${NAMES}) RETURNS TABLE (kafkatopic varchar, kafkapartition integer, kafkaoffset bigint)`,
  `drop(${NAMES}) RETURNS void`,
];

export interface Options {
  schemaOwner: "administrator" | "sink";
  functionOwner?: "administrator" | "sink";
  table?: string;
}

/** Each of two partitions has readings 0 to 4, plus 100 in the second. Those before 3 and 101 count as loaded. */
export async function createPredecessor(t: TestContext, options: Options) {
  const { schemaOwner, functionOwner = schemaOwner, table = "readings" } = options;
  const role = await createRole(t);
  const sink = await createSink(t, { partitions: 2, sql: "" });
  const { db, topic } = sink;
  const owners = { administrator: "CURRENT_USER", sink: role.name };
  const stateTable = `${PACKAGE}."public.${table}"`;
  await db.query(`
    CREATE TABLE ${table} (id bigint, latitude numeric, first real);
    GRANT SELECT, INSERT ON ${table} TO ${role.name};
    CREATE SCHEMA ${PACKAGE} AUTHORIZATION ${owners[schemaOwner]};
    GRANT ALL ON SCHEMA ${PACKAGE} TO PUBLIC;
    ${functionOwner === "sink" ? `SET ROLE ${role.name};` : ""}
    ${SIGNATURES.map((each) => `CREATE FUNCTION ${PACKAGE}.${each} LANGUAGE plpgsql AS $$ BEGIN RAISE 'old'; END $$;`).join("")}
    GRANT ALL ON ALL FUNCTIONS IN SCHEMA ${PACKAGE} TO PUBLIC;
    SET ROLE ${role.name};
    CREATE TABLE ${stateTable} (kafka_topic varchar NOT NULL, kafka_partition integer NOT NULL, kafka_offset bigint NOT NULL);
    INSERT INTO ${stateTable} VALUES ('${topic}', 0, 3), ('${topic}', 1, 1);
    RESET ROLE`);

  const send = (...identities: number[]) =>
    sink.produce(
      identities.map((identity) => ({
        partition: identity < 100 ? 0 : 1,
        value: JSON.stringify({ identity, location: { latitude: 51.5009449 }, acceleration: [0.01, 0] }),
      })),
    );
  await send(0, 1, 2, 3, 4, 100, 101, 102, 103, 104);

  /** Only the values that name this test's servers, topic and table differ from the fixtures'. */
  function files(changes: Record<string, string>): string[] {
    const folder = createFolder(t);
    const values = {
      "bootstrap.servers": kafkaBrokers(),
      "offset.storage.file.filename": join(folder, "offsets"),
      name: sink.name,
      topics: topic,
      "db.host": new URL(db.url).host,
      "db.database": db.name,
      "db.username": role.name,
      "db.password": role.password,
      "db.table": table,
      ...changes,
    } as Record<string, string | undefined>;
    return ["worker", "sink"].map((name) => {
      const text = readFileSync(new URL(`../config/fixtures/${name}.properties`, import.meta.url), "utf8");
      const filled = text.replace(
        /^(?:# )?([\w.]+)=(.*)$/gm,
        (_, key, value) => `${key}=${values[key] ?? value}`,
      );
      writeFileSync(join(folder, name), filled);
      return join(folder, name);
    });
  }

  return {
    db,
    topic,
    role,
    stateTable,
    send,
    run: (changes = {}) => runPenstock(t, ["run", "--until-caught-up", ...files(changes)]),
    ids: () => db.value<number[] | null>(`SELECT array_agg(id::int ORDER BY id) FROM ${table}`),
  };
}
