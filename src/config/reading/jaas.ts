import { certificatesIn, readPemFile } from "./pem.js";
import { InvalidValue } from "./problems.js";
import { type Access, allowedPath } from "./secrets.js";

export interface PasswordLogin {
  module: "plain" | "scram";
  username: string;
  password: string;
}

export interface OAuthLogin {
  module: "oauthbearer";
  clientId: string;
  clientSecret: string;
  scope: string | undefined;
  /** For the token endpoint. */
  ca: string | undefined;
  extensions: Record<string, string>;
}

export interface AwsLogin {
  module: "aws";
  profile?: string;
  roleArn?: string;
  roleSessionName?: string;
}

export type Login = PasswordLogin | OAuthLogin | AwsLogin;

type Options = Map<string, string>;

const OPTION = String.raw`([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s"';]+))`;
const LOGIN = new RegExp(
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

/** Passed over, these would have us authenticate as somebody else. */
const UNSUPPORTED_AWS_OPTIONS = [
  "awsRoleAccessKeyId",
  "awsRoleSecretAccessKey",
  "awsRoleSessionToken",
  "awsRoleExternalId",
];

/** Reads the one login module of a `sasl.jaas.config`. */
export function parseJaas(text: string, access: Access): Login {
  const [, className, optionText = ""] = LOGIN.exec(text) ?? [];
  if (className === undefined) throw new InvalidValue("This is not a JAAS login line.", FORM);
  const options: Options = new Map();
  for (const [, name, double, single, bare] of optionText.matchAll(new RegExp(OPTION, "g"))) {
    options.set(
      name!,
      bare ?? (double ?? single)!.replace(/\\(.)/g, (_, char: string) => ESCAPES[char] ?? char),
    );
  }
  switch (className.replace(/.*\./, "")) {
    case "PlainLoginModule":
      return passwordLogin("plain", options);
    case "ScramLoginModule":
      return passwordLogin("scram", options);
    case "OAuthBearerLoginModule":
      return oauthLogin(options, access);
    case "IAMLoginModule":
      return awsLogin(options);
    default:
      throw new InvalidValue(
        "This login module is not supported.",
        "Use PlainLoginModule, ScramLoginModule, OAuthBearerLoginModule or IAMLoginModule.",
      );
  }
}

function passwordLogin(module: PasswordLogin["module"], options: Options): PasswordLogin {
  if (options.get("tokenauth") === "true") {
    throw new InvalidValue("Delegation tokens are not supported.", "Log in with a user's own password.");
  }
  const username = options.get("username");
  const password = options.get("password");
  if (!username || !password) {
    throw new InvalidValue(`The login has no ${username ? "password" : "username"}.`, FORM);
  }
  return { module, username, password };
}

function oauthLogin(options: Options, access: Access): OAuthLogin {
  const clientId = options.get("clientId");
  const clientSecret = options.get("clientSecret");
  if (!clientId || !clientSecret) {
    throw new InvalidValue(`The login has no ${clientId ? "clientSecret" : "clientId"}.`, OAUTH_FORM);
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

function awsLogin(options: Options): AwsLogin {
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
