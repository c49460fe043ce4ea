import { loadConfiguration } from "../config/load.js";
import type { SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";

/** Loads `[WORKER] CONNECTOR` for a command that works on one sink. */
export function loadOneSink(files: string[]): SinkConfig {
  const [connector, ...others] = loadConfiguration(files).connectors;
  if (connector?.kind === "sink" && others.length === 0) return connector;
  const hint =
    connector?.kind === "source"
      ? " A source's offsets are at GET /connectors/NAME/offsets, and its dead letters in a topic."
      : "";
  throw new Failure(
    "mistake",
    `This command takes one sink connector's file, after the worker's if there is one.${hint}`,
  );
}
