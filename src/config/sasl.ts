/** How a Kafka client authenticates. */
import { type OAuthClient, tokenEndpoint, warnOfPlainEndpoint } from "./oauth.js";
import { type AwsCredentials, type JaasCredentials, parseJaas } from "./reading/jaas.js";
import { boolean, choice, type Keys, secret } from "./reading/keys.js";
import type { Findings, Place } from "./reading/problems.js";
import type { Section } from "./reading/reader.js";

/** Signs with the AWS credentials of this process, or with a profile or a role that they lead to. */
export interface AwsIdentity extends Omit<AwsCredentials, "module"> {
  kind: "aws";
  /** Undefined if the brokers' names do not tell. */
  region: string | undefined;
}

export interface PasswordSasl {
  mechanism: "plain" | "scram-sha-256" | "scram-sha-512";
  username: string;
  password: string;
}

/** Amazon MSK takes its IAM tokens by this mechanism too. */
export interface TokenSasl {
  mechanism: "oauthbearer";
  source: OAuthClient | AwsIdentity;
  extensions: Record<string, string>;
}

export type SaslSettings = PasswordSasl | TokenSasl;

export const TOKEN_URL_KEY = "sasl.oauthbearer.token.endpoint.url";

export const SASL_KEYS = {
  "sasl.mechanism": {
    type: choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"),
    otherwise: "`PLAIN` with `PlainLoginModule`",
    importance: "medium",
    doc: "How to [authenticate](connections.md#kafka).",
  },
  "sasl.jaas.config": {
    type: secret({ name: "STRING", parse: parseJaas }),
    importance: "medium",
    doc: 'The credentials: `org.apache.kafka.common.security.scram.ScramLoginModule required username="…" password="…";` or the same with `plain.PlainLoginModule`. [OAuth](connections.md#oauth) and [Amazon MSK](connections.md#amazon-msk-with-iam) have modules of their own.',
  },
  [TOKEN_URL_KEY]: {
    type: tokenEndpoint,
    importance: "medium",
    doc: "For `OAUTHBEARER`: where the client's id and secret are exchanged for a token.",
  },
  "sasl.oauthbearer.header.urlencode": {
    type: boolean,
    default: "false",
    importance: "low",
    doc: "Whether the id and the secret are URL-encoded for that endpoint. Some need it for a secret that holds `+` or `%`.",
  },
} satisfies Keys;

const MODULES = {
  PLAIN: "plain",
  "SCRAM-SHA-256": "scram",
  "SCRAM-SHA-512": "scram",
  OAUTHBEARER: "oauthbearer",
  AWS_MSK_IAM: "aws",
} satisfies Record<string, JaasCredentials["module"]>;

const MSK_HOST = /\.kafka(?:-[a-z]+)?\.([a-z\d-]+)\.amazonaws\.com(?:\.cn)?\.?$/i;

interface Listener {
  /** Where `security.protocol` asks for SASL. */
  protocolPlace: Place;
  usesTls: boolean;
  hosts: string[];
}

export function saslSettings(
  { values, places }: Section<typeof SASL_KEYS>,
  { protocolPlace, usesTls, hosts }: Listener,
  findings: Findings,
): SaslSettings | undefined {
  const mechanism = values["sasl.mechanism"] ?? "PLAIN";
  const jaasPlace = places["sasl.jaas.config"];
  const mechanismPlace = places["sasl.mechanism"] ?? jaasPlace ?? protocolPlace;
  const isImplied = mechanism === "AWS_MSK_IAM" && !jaasPlace;
  const jaas: JaasCredentials | undefined = isImplied ? { module: "aws" } : values["sasl.jaas.config"];
  if (!jaas) {
    if (!jaasPlace)
      findings.problem(protocolPlace, "This protocol needs credentials.", "Set sasl.jaas.config.");
    return undefined;
  }
  if (jaas.module !== MODULES[mechanism]) {
    findings.problem(
      mechanismPlace,
      "sasl.mechanism does not fit the login module in sasl.jaas.config.",
      "Set it to PLAIN for PlainLoginModule, to SCRAM-SHA-256 or SCRAM-SHA-512 for ScramLoginModule, " +
        "to OAUTHBEARER for OAuthBearerLoginModule, and to AWS_MSK_IAM for IAMLoginModule.",
    );
    return undefined;
  }

  if (jaas.module === "aws") {
    if (!usesTls) findings.problem(protocolPlace, "AWS_MSK_IAM needs TLS.", "Use SASL_SSL.");
    const { profile, roleArn, roleSessionName } = jaas;
    const region = hosts.map((host) => MSK_HOST.exec(host)?.[1]?.toLowerCase()).find(Boolean);
    const source: AwsIdentity = { kind: "aws", region, profile, roleArn, roleSessionName };
    return { mechanism: "oauthbearer", source, extensions: {} };
  }
  if (jaas.module === "oauthbearer") {
    const [url, urlPlace] = [values[TOKEN_URL_KEY], places[TOKEN_URL_KEY]];
    if (!urlPlace) findings.problem(mechanismPlace, "OAuth needs a token endpoint.", `Set ${TOKEN_URL_KEY}.`);
    if (url === undefined || !urlPlace) return undefined;
    warnOfPlainEndpoint(url, urlPlace, findings);
    const { clientId, clientSecret, scope, ca, extensions } = jaas;
    const encodesHeader = values["sasl.oauthbearer.header.urlencode"];
    return {
      mechanism: "oauthbearer",
      source: { kind: "oauth", url, clientId, clientSecret, scope, ca, encodesHeader, usedFor: "kafka" },
      extensions,
    };
  }
  const { username, password } = jaas;
  return { mechanism: mechanism.toLowerCase() as PasswordSasl["mechanism"], username, password };
}
