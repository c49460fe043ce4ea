/** `channel_binding=require`. pg binds where the server offers that, but never insists. */
import type pg from "pg";

const BINDING_MECHANISM = "SCRAM-SHA-256-PLUS";

/** Watches one login, and hangs up before a password goes out in any other way. */
export class BindingGuard {
  /** What the server did in place of binding. */
  refusal: string | undefined;
  private isProved = false;

  constructor(
    private readonly client: pg.Client,
    withTls: boolean,
  ) {
    const { connection } = client;
    connection.prependListener("authenticationCleartextPassword", () =>
      this.refuse("it asks for the password in clear text"),
    );
    connection.prependListener("authenticationMD5Password", () => this.refuse("it asks for an MD5 password"));
    connection.prependListener("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      if (!withTls) this.refuse("the connection has no TLS");
      else if (!mechanisms.includes(BINDING_MECHANISM)) this.refuse(`it does not offer ${BINDING_MECHANISM}`);
    });
    // pg checks the signature in this message, and fails the login if that is wrong.
    connection.on("authenticationSASLFinal", () => (this.isProved = true));
  }

  /** Call it once the server has accepted the login. */
  confirm(): void {
    if (!this.isProved) this.refuse("it accepted the login without SCRAM authentication");
    if (this.refusal !== undefined) throw new Error(this.refusal);
  }

  private refuse(reason: string): void {
    this.refusal ??= reason;
    this.client.connection.stream.destroy();
  }
}
