/** Keeps each client's bearer token for all of a thread's connections, and renews it before it expires. */
import { LRUCache } from "lru-cache";
import type { OAuthClient } from "../config/oauth.js";
import type { AwsIdentity } from "../config/sasl.js";
import { pause } from "../core/waiting.js";
import type { Token } from "./token.js";

export type TokenSource = OAuthClient | AwsIdentity;

/** Less than a connection to Kafka is given, so that the error names whoever was slow. */
const REQUEST_TIMEOUT_MS = 7000;
/** While the old token is good, a slow issuer holds a connection up for no longer than this. */
const RENEWAL_WAIT_MS = 1000;
/** Connections fail together, and need not each ask again. */
const FAILURE_KEPT_MS = 1000;
/** A token with less left might expire on its way. */
const LEAST_REMAINING_MS = 1000;

export class TokenCache {
  /** By all of a source's settings, so that only a holder of the same secret gets the same token. */
  private static readonly caches = new LRUCache<string, TokenCache>({ max: 1000 });

  private token: (Token & { renewAtMs: number }) | undefined;
  private renewal: Promise<Token> | undefined;

  private constructor(private readonly source: TokenSource) {}

  static of(source: TokenSource): TokenCache {
    const key = JSON.stringify(source);
    const cache = this.caches.get(key) ?? new TokenCache(source);
    this.caches.set(key, cache);
    return cache;
  }

  /** Throws a Failure only if the issuer fails and the last token has expired. */
  async get(): Promise<string> {
    if (this.token && Date.now() < this.token.renewAtMs) return this.token.value;
    const renewal = (this.renewal ??= this.renew());
    if (this.usable() !== undefined) {
      const settled = new AbortController();
      void Promise.allSettled([renewal]).then(() => settled.abort());
      await pause(RENEWAL_WAIT_MS, settled.signal);
    }
    return this.usable() ?? (await renewal).value;
  }

  /** A server has refused this token. It may have been revoked, or the issuer may have new keys. */
  discard(value: string): void {
    if (this.token?.value === value) this.token = undefined;
  }

  private usable(): string | undefined {
    return this.token && Date.now() < this.token.expiresAtMs - LEAST_REMAINING_MS
      ? this.token.value
      : undefined;
  }

  /**
   * A token is due at half its life. A SASL session ends with its token and is renewed after three quarters of its
   * own time, so each such renewal brings a new token.
   */
  private async renew(): Promise<Token> {
    try {
      const token = await issue(this.source);
      this.token = { ...token, renewAtMs: (Date.now() + token.expiresAtMs) / 2 };
      this.renewal = undefined;
      return token;
    } catch (error) {
      setTimeout(() => (this.renewal = undefined), FAILURE_KEPT_MS).unref();
      throw error;
    }
  }
}

async function issue(source: TokenSource): Promise<Token> {
  if (source.kind === "aws")
    return await (await import("./aws-signer.js")).signToken(source, REQUEST_TIMEOUT_MS);
  return await (await import("./client-credentials.js")).requestToken(source, REQUEST_TIMEOUT_MS);
}
