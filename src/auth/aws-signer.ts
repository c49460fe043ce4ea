/** Tokens for Amazon MSK, from AWS's own signer. That is an optional dependency, and is loaded only here. */
import { createRequire } from "node:module";
import type { AwsIdentity } from "../config/sasl.js";
import { Failure, messageOf } from "../core/failure.js";
import { unlessAborted } from "../core/waiting.js";
import type { Token } from "./token.js";

/** It is not imported, so that Penstock also builds without it. */
const SIGNER = "aws-msk-iam-sasl-signer-js";

type Sign = (options: Record<string, string | undefined>) => Promise<{ token: string; expiryTime: number }>;
type Signer = Record<
  "generateAuthToken" | "generateAuthTokenFromProfile" | "generateAuthTokenFromRole",
  Sign
>;

export async function signToken(identity: AwsIdentity, timeoutMs: number): Promise<Token> {
  const { profile, roleArn, roleSessionName } = identity;
  const region = identity.region ?? (process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION);
  if (!region)
    throw new Failure(
      "mistake",
      "The names in bootstrap.servers tell no AWS region. Set the variable AWS_REGION.",
    );
  const signer = loadSigner();
  const ownSign = profile ? signer.generateAuthTokenFromProfile : signer.generateAuthToken;
  const sign = roleArn ? signer.generateAuthTokenFromRole : ownSign;
  const options = {
    region,
    awsProfileName: profile,
    awsRoleArn: roleArn,
    awsRoleSessionName: roleSessionName,
  };
  const deadline = AbortSignal.timeout(timeoutMs);
  try {
    const { token, expiryTime } = await unlessAborted(sign(options), deadline);
    return { value: token, expiresAtMs: expiryTime };
  } catch (error) {
    const cause = deadline.aborted ? `no answer within ${timeoutMs} ms` : messageOf(error).replace(/\.$/, "");
    const problem = `Cannot get AWS credentials for AWS_MSK_IAM: ${cause}.`;
    if (deadline.aborted || mayPass(error)) throw new Failure("outage", problem);
    throw new Failure(
      "mistake",
      `${problem} Give this process an IAM role, a profile, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, ` +
        "and check any awsProfileName or awsRoleArn in sasl.jaas.config.",
    );
  }
}

function loadSigner(): Signer {
  try {
    return createRequire(import.meta.url)(SIGNER) as Signer;
  } catch (error) {
    throw new Failure(
      "mistake",
      `AWS_MSK_IAM needs the package ${SIGNER}, which cannot be loaded: ${messageOf(error).split("\n")[0]}. ` +
        "Install Penstock with its optional dependencies.",
    );
  }
}

/** A failure of the network or of AWS, or throttling. */
function mayPass(error: unknown): boolean {
  const { name, syscall, $fault } = error as Error & { syscall?: string; $fault?: string };
  return (
    $fault === "server" || /^(connect|getaddrinfo|read)$/.test(syscall ?? "") || /Timeout|Throttl/.test(name)
  );
}
