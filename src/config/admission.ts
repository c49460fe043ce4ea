/** Reads a connector that came through the REST API, within the worker's limits. */
import { isDeepStrictEqual } from "node:util";
import { COMMON_KEYS } from "./connector.js";
import { readConverter } from "./converters.js";
import { entriesOfObject, type Environment } from "./reading/entries.js";
import { KAFKA_KEYS, type KafkaSection } from "./kafka.js";
import { limitedAccess } from "./limits.js";
import { validateConnector, type Validation } from "./load.js";
import { Findings, type Place } from "./reading/problems.js";
import { Reader } from "./reading/reader.js";
import { readRegistry, type RegistrySection } from "./registry.js";
import { ISSUER_URL_KEY } from "./registry-bearer.js";
import { TOKEN_URL_KEY } from "./sasl.js";
import type { WorkerConfig } from "./worker.js";

/** The keys that decide who receives credentials: the server, and how it must prove itself. */
export const DESTINATION_KEY =
  /(^db\.(host|url)|^connection\.(url|ssl\w*|channel_?[bB]inding)|bootstrap\.servers|security\.protocol|(registry|endpoint)\.url|ssl\.truststore\.\w+|identification\.algorithm)$/;

/** Every node would try to start its share of a larger number, again after each crash. */
const MOST_TASKS = 1000;

/** The keys of one client, with where each was set. One that is inherited has the worker's own place. */
interface Client {
  values: Record<string, unknown>;
  places: Record<string, Place | undefined>;
}

export function admitConnector(
  config: Record<string, string>,
  worker: WorkerConfig,
  env: Environment = process.env,
): Validation {
  const access = limitedAccess(worker.limits, env);
  const { connector, problems, notices } = validateConnector(config, worker, access);
  // This second reading finds the same faults again, so its own are dropped.
  const reader = new Reader(
    "connector",
    entriesOfObject(config, "connector", new Findings()),
    access,
    new Findings(),
  );
  const findings = new Findings();
  for (const problem of problems) findings.problem(problem, problem.message, problem.remedy);
  checkTaskCount(reader, findings);
  checkOverrides(reader, worker, findings);
  checkCredentials(reader, worker, findings);
  if (!connector || findings.problems.length > 0)
    return { connector: undefined, problems: findings.problems, notices };
  const limits = connector.kind === "source" && { allowedFolders: worker.limits.dataFolders };
  return { connector: { ...connector, ...limits }, problems: [], notices };
}

function checkTaskCount(reader: Reader, findings: Findings): void {
  const { values, places } = reader.read(COMMON_KEYS);
  if (values["tasks.max"] <= MOST_TASKS) return;
  findings.problem(places["tasks.max"]!, "These are too many tasks.", `Set it no higher than ${MOST_TASKS}.`);
}

function checkCredentials(reader: Reader, { inherited }: WorkerConfig, findings: Findings): void {
  const { consumerKafka, producer, keyConverter, valueConverter } = inherited;
  const consumers = reader.read(KAFKA_KEYS, "consumer.override.", consumerKafka);
  const producers = reader.read(KAFKA_KEYS, "producer.override.", producer.kafka);
  const keys = readConverter(reader, "key.", keyConverter).registry;
  const values = readConverter(reader, "value.", valueConverter).registry;
  // A source lays its keys without a prefix over those.
  const events = readRegistry(reader, "", values);
  checkTokenEndpoints(
    [consumers, producers, keys.http, values.http, events.http],
    [consumerKafka, producer.kafka, keyConverter.registry.http, valueConverter.registry.http],
    findings,
  );
  checkKafka(consumers, consumerKafka, findings);
  checkKafka(producers, producer.kafka, findings);
  checkRegistry(keys, keyConverter.registry, findings);
  checkRegistry(values, valueConverter.registry, findings);
  checkRegistry(events, valueConverter.registry, findings);
}

/** The node would post to any address in its network, and hand what it got there to the connector's servers. */
function checkTokenEndpoints(own: Client[], workers: Client[], findings: Findings): void {
  const keys = [TOKEN_URL_KEY, ISSUER_URL_KEY];
  const allowed = workers.flatMap(({ values }) => keys.map((key) => values[key]));
  for (const { values, places } of own) {
    for (const key of keys.filter((each) => values[each] !== undefined && !allowed.includes(values[each]))) {
      findings.problem(
        places[key]!,
        "A connector created through REST cannot choose its own token endpoint.",
        "Remove this key, or name an endpoint that the worker's file names too.",
      );
    }
  }
}

function checkOverrides(reader: Reader, { limits }: WorkerConfig, findings: Findings): void {
  for (const { key, place } of reader.unread()) {
    const overridden = /^(?:consumer|producer|admin)\.override\.(.*)/.exec(key)?.[1];
    if (overridden === undefined || (limits.overrides?.includes(overridden) ?? true)) continue;
    findings.problem(
      place,
      "The worker's connector.client.config.override.policy does not allow this key.",
      "Remove it.",
    );
  }
}

function checkKafka(own: KafkaSection, workers: KafkaSection, findings: Findings): void {
  const protocol = own.values["security.protocol"];
  const credentialKeys = [
    ...(protocol.startsWith("SASL") ? ["sasl.jaas.config"] : []),
    ...(protocol.endsWith("SSL") ? ["ssl.keystore.location", "ssl.keystore.key"] : []),
  ];
  if (usesAws(own)) guardAwsIdentity(own, workers, findings);
  guardWorkerCredentials(own, workers, credentialKeys, findings);
}

function usesAws({ values }: KafkaSection): boolean {
  return values["security.protocol"].startsWith("SASL") && values["sasl.mechanism"] === "AWS_MSK_IAM";
}

/** Whatever the JAAS line says, the credentials are the node's. So they are used only as the worker uses them. */
function guardAwsIdentity(own: Client, workers: Client, findings: Findings): void {
  const settled = ({ values }: Client, key: string): unknown => {
    // A line without options says no more than none.
    const isBare = key === "sasl.jaas.config" && JSON.stringify(values[key]) === '{"module":"aws"}';
    return isBare ? undefined : values[key];
  };
  for (const [key, place] of Object.entries(own.places)) {
    const matters = DESTINATION_KEY.test(key) || key === "sasl.mechanism" || key === "sasl.jaas.config";
    if (!matters || isDeepStrictEqual(settled(own, key), settled(workers, key))) continue;
    findings.problem(
      place ?? { file: "connector" },
      `AWS_MSK_IAM signs with this node's AWS credentials, so ${key} must be as in the worker's file.`,
      "Remove this key, or give the connector another sasl.mechanism and its own sasl.jaas.config.",
    );
  }
}

function checkRegistry(own: RegistrySection, workers: RegistrySection, findings: Findings): void {
  const asClient = ({ http, tls }: RegistrySection): Client => ({
    values: { ...http.values, ...tls.values },
    places: { ...http.places, ...tls.places },
  });
  const credentialKeys = [
    "basic.auth.user.info",
    "schema.registry.basic.auth.user.info",
    "bearer.auth.token",
    "bearer.auth.client.secret",
    "ssl.keystore.location",
    "ssl.keystore.key",
    ...(workers.http.values["schema.registry.url"]?.some(({ userInfo }) => userInfo)
      ? ["schema.registry.url"]
      : []),
  ];
  guardWorkerCredentials(asClient(own), asClient(workers), credentialKeys, findings);
}

/** Whoever may make a connector could otherwise have the worker's password sent to a server of their own. */
function guardWorkerCredentials(
  own: Client,
  workers: Client,
  credentialKeys: string[],
  findings: Findings,
): void {
  const borrowed = credentialKeys.find(
    (key) => workers.values[key] && own.places[key] === workers.places[key],
  );
  if (borrowed === undefined) return;
  for (const [key, place] of Object.entries(own.places)) {
    if (!DESTINATION_KEY.test(key) || isDeepStrictEqual(own.values[key], workers.values[key])) continue;
    findings.problem(
      place ?? { file: "connector" },
      `This changes who would receive the worker's ${borrowed}.`,
      `Give the connector its own ${borrowed} too, or an empty one.`,
    );
  }
}
