/**
 * Says why a connection to a broker failed, and whether waiting can help. A broker hangs up on most
 * wrong settings just as it does when it stops, so only something that it said makes a mistake.
 */
import type { KafkaSettings } from "../config/kafka.js";
import type { SaslSettings } from "../config/sasl.js";
import { Failure, messageOf } from "../core/failure.js";
import { findTlsFault, type TlsFault } from "../core/tls-fault.js";
import { lifeWithin, pause } from "../core/waiting.js";
import { TokenRefused } from "./oauthbearer.js";
import { Code } from "./protocol/errors.js";
import { refusalCode } from "./protocol/kafkajs.js";
import { type Address, addressText, askMechanisms, reach } from "./socket.js";

/** How far a connection came: `working` once the broker has served a request on it. */
export type Stage = "connecting" | "greeting" | "working";

export interface Incident {
  error: unknown;
  stage: Stage;
  address: Address;
  settings: KafkaSettings;
  /** Asks a broker for the addresses that the cluster advertises. */
  askAdvertised: (broker: Address, signal: AbortSignal) => Promise<Address[]>;
  /** Calls the probes off. */
  signal: AbortSignal;
}

/** The broker answered a request in plain text with a TLS record. */
export class AnsweredInTls extends Error {}

/** A probe would only wait as long again. */
export class Silence extends Error {}

const PROBE_TIMEOUT_MS = 3000;
const SECOND_LOOK_AFTER_MS = 1000;

const GARBLED_TLS = /SSL routines:.*(bad record mac|unexpected message)/;
const KEY_STORE =
  "Set ssl.keystore.location to a PEM file with a key and a certificate from the broker's CA.";
const TLS_REMEDIES: Record<TlsFault["kind"], string> = {
  untrusted: "Set ssl.truststore.location to a PEM file with that CA's certificate.",
  misnamed:
    "Use a name from the certificate in bootstrap.servers and the broker's advertised.listeners, or leave ssl.endpoint.identification.algorithm empty to skip the check.",
  unfit: "Renew the broker's certificate, or correct this machine's clock.",
  "client-refused": KEY_STORE,
  "no-agreement": `It must allow TLS 1.2 or later, and may want a client certificate. ${KEY_STORE}`,
};

export async function explainConnectionFailure(incident: Incident): Promise<Failure> {
  const { error, stage, address } = incident;
  const where = `Kafka at ${addressText(address)}`;
  const mistake = await findMistake(incident);
  if (mistake !== undefined) return new Failure("mistake", `${where} ${mistake}`, { cause: error });
  const source = isBootstrap(incident) ? "bootstrap.servers" : "the broker's advertised.listeners";
  const hint = stage === "connecting" ? ` If the broker is up, check ${source}.` : "";
  return new Failure("outage", `Cannot talk to ${where}: ${messageOf(error).trim()}.${hint}`, {
    cause: error,
  });
}

/** The answer completes a sentence whose subject is the broker. */
async function findMistake(incident: Incident): Promise<string | undefined> {
  const { error, stage, address, settings } = incident;
  if (stage === "working") return undefined;
  if (stage === "connecting") return isBootstrap(incident) ? undefined : await findStrayListener(incident);
  const { tls, sasl, clientId } = settings;
  const mechanismsOver = (transport: typeof tls): Promise<string[] | undefined> =>
    briefly(incident, (signal) => askMechanisms(address, transport, clientId, signal));

  const fault = findTlsFault(error);
  if (fault) return `${fault.description}. ${TLS_REMEDIES[fault.kind]}`;
  if (GARBLED_TLS.test(messageOf(error)))
    return `garbled its answer, as old brokers do when they refuse a client certificate. ${KEY_STORE}`;
  if (error instanceof AnsweredInTls) return `expects TLS. ${setProtocol(true, sasl !== undefined)}`;
  if (error instanceof Silence) return undefined;

  const code = refusalCode(error);
  if (code === Code.IllegalSaslState) return `takes no SASL login. ${setProtocol(tls !== undefined, false)}`;
  if (code === Code.UnsupportedSaslMechanism) {
    const offered = (await mechanismsOver(tls))?.join(" or ") ?? "one that it takes";
    return `does not take ${sasl?.mechanism.toUpperCase()} logins. Set sasl.mechanism to ${offered}.`;
  }
  const isRefused =
    code === Code.SaslAuthenticationFailed ||
    error instanceof TokenRefused ||
    (error as Error).name === "KafkaJSSASLAuthenticationError";
  if (isRefused && sasl) return describeRefusal(sasl, messageOf(error).replace(/\.$/, ""));

  const [inPlainText, asConfigured] = await Promise.all([
    tls && mechanismsOver(undefined),
    sasl ? undefined : mechanismsOver(tls),
  ]);
  if (inPlainText) return `does not use TLS. ${setProtocol(false, inPlainText.length > 0)}`;
  if (!asConfigured?.length) return undefined;
  return `expects a SASL login. ${setProtocol(tls !== undefined, true)} Log in with sasl.jaas.config, and sasl.mechanism ${asConfigured.join(" or ")}.`;
}

function describeRefusal(sasl: SaslSettings, words: string): string {
  if (sasl.mechanism !== "oauthbearer") {
    return (
      `refused the login of ${sasl.username}: ${words}. ` +
      "Check the username and password in sasl.jaas.config, and that the user has a password for this sasl.mechanism."
    );
  }
  if (sasl.source.kind === "aws") {
    return (
      `refused the AWS IAM token: ${words}. ` +
      "Check that this process's IAM policy allows kafka-cluster:Connect on the cluster, and the region."
    );
  }
  return (
    `refused the token of the client ${sasl.source.clientId}: ${words}. ` +
    "Check scope and any extension_ options in sasl.jaas.config, and that the broker expects this issuer and audience."
  );
}

function setProtocol(tls: boolean, sasl: boolean): string {
  const protocol = `${sasl ? "SASL_" : ""}${tls ? "SSL" : "PLAINTEXT"}`;
  return `Set security.protocol=${protocol}, or name another listener's port in bootstrap.servers.`;
}

function isBootstrap({ address, settings }: Incident): boolean {
  return settings.brokers.some((broker) => addressText(broker) === addressText(address));
}

/**
 * A broker that has just died is still advertised for a while. But one that answers is among those
 * that it lists, so if none of them can be reached, its own advertised address is wrong.
 */
async function findStrayListener(incident: Incident): Promise<string | undefined> {
  const askBootstrap = (): Promise<{ broker: Address; advertised: Address[] } | undefined> =>
    briefly(incident, (signal) =>
      Promise.any(
        incident.settings.brokers.map(async (broker) => ({
          broker,
          advertised: await incident.askAdvertised(broker, signal),
        })),
      ).catch(() => undefined),
    );
  const noneReachable = (addresses: Address[]): Promise<boolean> =>
    briefly(incident, (signal) =>
      Promise.any(addresses.map((each) => reach(each, signal))).then(
        () => false,
        () => true,
      ),
    );

  // Each failure lies between two answers, so a broker that stops or starts meanwhile is not blamed.
  let answer = await askBootstrap();
  for (const waitMs of [SECOND_LOOK_AFTER_MS, 0]) {
    if (!answer?.advertised.map(addressText).includes(addressText(incident.address))) return undefined;
    if (!(await noneReachable(answer.advertised))) return undefined;
    await pause(waitMs, incident.signal);
    answer = await askBootstrap();
  }
  return (
    answer &&
    `cannot be reached (${messageOf(incident.error)}), yet the broker that answers at ${addressText(answer.broker)} sends clients there. ` +
      "Correct the broker's advertised.listeners, or name a listener that is meant for this network in bootstrap.servers."
  );
}

/** Runs a probe whose signal aborts when its time is up, or when it has its answer. */
async function briefly<T>({ signal }: Incident, probe: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const over = lifeWithin(signal);
  const timer = setTimeout(() => over.abort(), PROBE_TIMEOUT_MS);
  try {
    return await probe(over.signal);
  } finally {
    clearTimeout(timer);
    over.abort();
  }
}
