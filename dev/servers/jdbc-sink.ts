// A Kafka Connect worker that has Debezium's JDBC sink.
import { fileURLToPath } from "node:url";
import { type ConnectOptions, type ConnectWorker, startConnect } from "./connect.js";

const POM = fileURLToPath(new URL("jdbc-sink-pom.xml", import.meta.url));

export const JDBC_SINK_CLASS = "io.debezium.connector.jdbc.JdbcSinkConnector";

export function startJdbcSinkWorker(options: ConnectOptions): Promise<ConnectWorker> {
  return startConnect({ ...options, pluginPom: POM });
}
