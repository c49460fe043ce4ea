import { parseAddress } from "./reading/address.js";
import { KAFKA_TLS_KEYS, type KafkaTls, kafkaTls } from "./kafka-tls.js";
import { choice, integer, type Keys, list, text } from "./reading/keys.js";
import { type Findings, InvalidValue } from "./reading/problems.js";
import type { Section } from "./reading/reader.js";
import { SASL_KEYS, type SaslSettings, saslSettings } from "./sasl.js";

/** How to reach a Kafka cluster. */
export interface KafkaSettings {
  brokers: { host: string; port: number }[];
  clientId: string;
  requestTimeoutMs: number;
  tls: KafkaTls | undefined;
  sasl: SaslSettings | undefined;
}

const DEFAULT_PORT = 9092;

function parseBroker(item: string): { host: string; port: number } {
  // As in Kafka's own clients, a listener's name is dropped: security.protocol alone decides.
  const address = parseAddress(item.replace(/^[\w-]+:\/\//, ""));
  if (address?.host) return { host: address.host, port: address.port ?? DEFAULT_PORT };
  throw new InvalidValue(
    "is not an address.",
    "Write host:port or [IPv6]:port, with commas between brokers.",
  );
}

export const KAFKA_KEYS = {
  "bootstrap.servers": {
    type: list("Broker", parseBroker),
    default: `localhost:${DEFAULT_PORT}`,
    importance: "high",
    doc: "Some of the cluster's brokers, each as `host:port` or `[IPv6]:port`. A prefix such as `PLAINTEXT://` is dropped.",
  },
  "client.id": {
    type: text,
    default: "penstock",
    importance: "low",
    doc: "The client's name in the brokers' logs and quotas.",
  },
  "request.timeout.ms": {
    type: integer(1),
    default: "30000",
    importance: "low",
    doc: "How long a broker may take to answer.",
  },
  "security.protocol": {
    type: choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    default: "PLAINTEXT",
    importance: "medium",
    doc: "Whether connections use TLS, SASL authentication, or both.",
  },
  ...SASL_KEYS,
  ...KAFKA_TLS_KEYS,
} satisfies Keys;

export type KafkaSection = Section<typeof KAFKA_KEYS>;

export function kafkaSettings(section: KafkaSection, findings: Findings): KafkaSettings {
  const { values, places } = section;
  const protocol = values["security.protocol"];
  const usesTls = protocol.endsWith("SSL");
  const saslPlace = protocol.startsWith("SASL") ? places["security.protocol"] : undefined;
  for (const [name, place] of Object.entries(places)) {
    const idle = (name.startsWith("ssl.") && !usesTls) || (name.startsWith("sasl.") && !saslPlace);
    if (place && idle) findings.notice(place, `Has no effect while security.protocol is ${protocol}.`);
  }
  const hosts = values["bootstrap.servers"].map(({ host }) => host);
  return {
    brokers: values["bootstrap.servers"],
    clientId: values["client.id"],
    requestTimeoutMs: values["request.timeout.ms"],
    tls: usesTls ? kafkaTls(section, findings) : undefined,
    sasl: saslPlace && saslSettings(section, { protocolPlace: saslPlace, usesTls, hosts }, findings),
  };
}
