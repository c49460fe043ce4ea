/** What Kafka's and the registry's OAuth settings have in common. */
import { isLoopback } from "./reading/address.js";
import { secret, type ValueType } from "./reading/keys.js";
import { type Findings, InvalidValue, type Place } from "./reading/problems.js";

/** A client that gets its tokens by the client credentials grant (RFC 6749, section 4.4). */
export interface OAuthClient {
  kind: "oauth";
  url: string;
  clientId: string;
  clientSecret: string;
  scope: string | undefined;
  /** The certificates that vouch for the endpoint, in place of the public CAs. */
  ca: string | undefined;
  /** Whether the id and the secret are form-encoded in the header. The RFC says so, and not all servers agree. */
  encodesHeader: boolean;
  /** Whose keys an error should name. */
  usedFor: "kafka" | "registry";
}

export const tokenEndpoint: ValueType<string> = secret({
  name: "STRING",
  parse(value) {
    const url = URL.parse(value);
    if (url && /^https?:$/.test(url.protocol) && url.username + url.password === "") return url.href;
    throw new InvalidValue(
      "This is not the HTTP address of a token endpoint.",
      "Write https://host/path, without a user or a password.",
    );
  },
});

/** A token goes into an HTTP header or a SASL message, which a space or a control character would split. */
export function isBearerToken(text: unknown): text is string {
  return typeof text === "string" && /^[!-~]+$/.test(text);
}

export function warnOfPlainEndpoint(url: string, place: Place, findings: Findings): void {
  const { protocol, hostname } = new URL(url);
  if (protocol === "http:" && !isLoopback(hostname.replace(/^\[|\]$/g, "")))
    findings.notice(place, "The client secret goes there without TLS. Use https.", "warn");
}
