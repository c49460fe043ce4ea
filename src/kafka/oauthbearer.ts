/** SASL OAUTHBEARER (RFC 7628). kafkajs's own takes a broker's refusal of a token for success. */
import type { Mechanism } from "kafkajs";
import { TokenCache } from "../auth/token-cache.js";
import type { TokenSasl } from "../config/sasl.js";
import { messageOf } from "../core/failure.js";
import { Code } from "./protocol/errors.js";
import { refusalCode } from "./protocol/kafkajs.js";
import { WireWriter } from "./protocol/wire.js";

const SEPARATOR = "\x01";
const LENGTH_BYTES = 4;

/** The message is the broker's, less the token. */
export class TokenRefused extends Error {}

/** Each authentication, the first and any later one, asks for the token anew. */
export function oauthBearer({ source, extensions }: TokenSasl): Mechanism {
  return {
    mechanism: "oauthbearer",
    authenticationProvider: ({ saslAuthenticate }) => ({
      async authenticate(): Promise<void> {
        const say = async (message: string): Promise<string> =>
          (await saslAuthenticate<string>({
            request: { encode: () => new WireWriter(false).bytes(Buffer.from(message)).finish() },
            response: { decode: (bytes) => bytes, parse: (bytes) => bytes.toString("utf8", LENGTH_BYTES) },
          })) ?? "";
        const tokens = TokenCache.of(source);
        const token = await tokens.get();
        const pairs = Object.entries({ auth: `Bearer ${token}`, ...extensions }).map((pair) =>
          pair.join("="),
        );
        let complaint: string;
        try {
          complaint = await say(["n,,", ...pairs, "", ""].join(SEPARATOR));
          if (complaint === "") return;
          await say(SEPARATOR); // The broker waits for this before it fails the exchange.
        } catch (error) {
          if (refusalCode(error) !== Code.SaslAuthenticationFailed) throw error;
          complaint = messageOf(error);
        }
        tokens.discard(token);
        throw new TokenRefused(complaint.replaceAll(token, "…"));
      },
    }),
  };
}
