// Loads a topic into the table of readings.sql from inside a program, until Ctrl-C.
//
//   DATABASE_URL=postgres://user:password@localhost:5432/database node library.js [TOPIC [BROKERS]]
import { setTimeout as sleep } from "node:timers/promises";
import { startConnector } from "penstock";

const [topic = "readings", brokers = "localhost:9092"] = process.argv.slice(2);

const connector = startConnector(
  {
    name: topic,
    "connector.class": "PostgresSink",
    topics: topic,
    "db.url": process.env.DATABASE_URL,
    "db.table": "readings",
    "db.copy.format": "binary",
    "db.columns": "id, device, celsius",
    "db.json.parse": "/@id, /@device, /@celsius",
  },
  { "bootstrap.servers": brokers },
);
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => connector.stop());

let status;
do {
  await sleep(1000);
  status = await connector.status();
  console.log(`${status.state}: ${status.messages} messages. ${status.reason ?? ""}`);
} while (status.state !== "stopped" && status.state !== "failed");
if (status.state === "failed") process.exitCode = 1;
