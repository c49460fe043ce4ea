import { certificatesIn, readPemFile } from "./pem.js";
import { InvalidValue } from "./problems.js";
import { type Access, allowedPath } from "./secrets.js";

export interface PasswordCredentials {
  module: "plain" | "scram";
  username: string;
  password: string;
}

export interface OAuthCredentials {
  module: "oauthbearer";
  clientId: string;
  clientSecret: string;
  scope: string | undefined;
  /** For the token endpoint. */
  ca: string | undefined;
  extensions: Record<string, string>;
}

export interface AwsCredentials {
  module: "aws";
  profile?: string;
  roleArn?: string;
  roleSessionName?: string;
}

export type JaasCredentials = PasswordCredentials | OAuthCredentials | AwsCredentials;

type Options = Map<string, string>;

const OPTION = String.raw`([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s"';]+))`;
const LOGIN_MODULE = new RegExp(
  String.raw`^([\w.]+)\s+(?:required|requisite|sufficient|optional)(?=\W|$)((?:\s*${OPTION}(?![^\s;]))*)\s*;?$`,
  "i",
);
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };
const FORM =
  'Write org.apache.kafka.common.security.scram.ScramLoginModule required username="…" password="…"; ' +
  "or the same with plain.PlainLoginModule.";
const OAUTH_FORM =
  'Write org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required clientId="…" clientSecret="…"; ' +
  "For Amazon MSK, remove this key and set sasl.mechanism=AWS_MSK_IAM.";

/** If ignored, these would have us authenticate as somebody else. */
const UNSUPPORTED_AWS_OPTIONS = [
  "awsRoleAccessKeyId",
  "awsRoleSecretAccessKey",
  "awsRoleSessionToken",
  "awsRoleExternalId",
];

/** Reads the one login module of a `sasl.jaas.config`. */
export function parseJaas(text: string, access: Access): JaasCredentials {
  const [, className, optionText = ""] = LOGIN_MODULE.exec(text) ?? [];
  if (className === undefined) throw new InvalidValue("This is not a JAAS configuration entry.", FORM);
  const options: Options = new Map();
  for (const [, name, double, single, bare] of optionText.matchAll(new RegExp(OPTION, "g"))) {
    options.set(
      name!,
      bare ?? (double ?? single)!.replace(/\\(.)/g, (_, char: string) => ESCAPES[char] ?? char),
    );
  }
  switch (className.replace(/.*\./, "")) {
    case "PlainLoginModule":
      return passwordCredentials("plain", options);
    case "ScramLoginModule":
      return passwordCredentials("scram", options);
    case "OAuthBearerLoginModule":
      return oauthCredentials(options, access);
    case "IAMLoginModule":
      return awsCredentials(options);
    default:
      throw new InvalidValue(
        "This login module is not supported.",
        "Use PlainLoginModule, ScramLoginModule, OAuthBearerLoginModule or IAMLoginModule.",
      );
  }
}

function passwordCredentials(module: PasswordCredentials["module"], options: Options): PasswordCredentials {
  if (options.get("tokenauth") === "true") {
    throw new InvalidValue(
      "Delegation tokens are not supported.",
      "Authenticate with a user's own password.",
    );
  }
  const username = options.get("username");
  const password = options.get("password");
  if (!username || !password) {
    throw new InvalidValue(`The login module has no ${username ? "password" : "username"}.`, FORM);
  }
  return { module, username, password };
}

function oauthCredentials(options: Options, access: Access): OAuthCredentials {
  const clientId = options.get("clientId");
  const clientSecret = options.get("clientSecret");
  if (!clientId || !clientSecret) {
    throw new InvalidValue(`The login module has no ${clientId ? "clientSecret" : "clientId"}.`, OAUTH_FORM);
  }
  const extensions: Record<string, string> = {};
  for (const [option, value] of options) {
    const name = /^extension_(.*)/.exec(option)?.[1];
    if (name === undefined) continue;
    // RFC 7628, section 3.1.
    if (!/^[a-z]+$/i.test(name) || name === "auth" || !/^[ -~\t\r\n]+$/.test(value)) {
      throw new InvalidValue(
        `${option} is not a valid SASL extension.`,
        "Give it a name of letters alone, other than auth, and a value of printable ASCII.",
      );
    }
    extensions[name] = value;
  }
  const truststore = options.get("ssl.truststore.location");
  const ca = truststore
    ? certificatesIn(readPemFile(allowedPath(truststore, access), "certificates"))
    : undefined;
  return { module: "oauthbearer", clientId, clientSecret, scope: options.get("scope"), ca, extensions };
}

function awsCredentials(options: Options): AwsCredentials {
  const profile = options.get("awsProfileName");
  const roleArn = options.get("awsRoleArn");
  const unsupported =
    UNSUPPORTED_AWS_OPTIONS.find((name) => options.has(name)) ??
    (profile && roleArn ? "awsRoleArn beside awsProfileName" : undefined);
  if (unsupported !== undefined) {
    throw new InvalidValue(
      `${unsupported} is not supported.`,
      "Describe the role in a profile in ~/.aws/config, and name only that, in awsProfileName.",
    );
  }
  return { module: "aws", profile, roleArn, roleSessionName: options.get("awsRoleSessionName") };
}
