/** A bearer token. Its value is a secret, and goes into no message. */
export interface Token {
  value: string;
  /** Since the epoch, by this machine's clock. */
  expiresAtMs: number;
}
