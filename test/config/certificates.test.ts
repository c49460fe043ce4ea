import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { createPrivateKey, generateKeyPairSync, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { before, describe, test } from "node:test";
import { parseDatabaseUrl } from "../../src/config/database.js";
import { assertRefused, folder, load, refusal, save } from "../support/config.js";
import { missing } from "../support/needs.js";

const shell = (command: string) => execSync(command, { cwd: folder, stdio: "pipe" });
const tls = (worker: Record<string, string>) =>
  load({}, { "security.protocol": "SSL", ...worker }).sink.kafka.tls;

describe("certificates and keys", { skip: missing("openssl") }, () => {
  let cert: string;
  let key: string;
  const encrypted = (type: "pkcs8" | "sec1") =>
    createPrivateKey(key).export({
      type,
      format: "pem",
      cipher: "aes-256-cbc",
      passphrase: "open",
    }) as string;

  before(() => {
    shell(
      "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout key -out cert",
    );
    cert = readFileSync(`${folder}/cert`, "utf8");
    key = readFileSync(`${folder}/key`, "utf8");
  });

  test("TLS needs no files, and checks host names unless told not to", () => {
    assert.deepEqual(tls({}), { verifyHostname: true });
    assert.deepEqual(tls({ "ssl.endpoint.identification.algorithm": "" }), { verifyHostname: false });
  });

  test("PEM loads alike from files and from continued lines", () => {
    for (const locked of [encrypted("pkcs8"), encrypted("sec1")]) {
      const expected = { ca: cert + cert, cert, key: locked, passphrase: "open", verifyHostname: true };
      const fromFiles = tls({
        "ssl.truststore.location": save(`\uFEFF${cert}${cert}`.replaceAll("\n", "\r\n")),
        "ssl.keystore.location": save(`Bag Attributes\n${cert}${locked}`),
        "ssl.key.password": "open",
      });
      const inline = tls({
        "ssl.truststore.certificates": (cert + cert).trim(),
        "ssl.keystore.certificate.chain": cert.trim(),
        "ssl.keystore.key": locked.trim(),
        "ssl.key.password": "open",
      });
      assert.deepEqual([fromFiles, inline], [expected, expected]);
    }
  });

  test("a key that cannot be used is found before any connection", () => {
    const other = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({
      type: "pkcs8",
      format: "pem",
    });
    const store =
      (pem: string, password = "") =>
      () =>
        tls({ "ssl.keystore.location": save(pem), "ssl.key.password": password });
    const location = "ssl.keystore.location";
    assertRefused(store(encrypted("pkcs8") + cert, "wrong"), location, /ssl\.key\.password does not open/);
    assertRefused(store(encrypted("pkcs8") + cert), location, /is encrypted/);
    assertRefused(store(String(other) + cert), location, /does not belong/);
    assertRefused(store(cert), location, /no private key/);
    assertRefused(store(key), location, /no certificate/);
    assertRefused(store(key + cert.replace(/\n.{64}/, "")), location, /Certificate 1 is damaged/);
    assertRefused(() => tls({ "ssl.keystore.key": key.trim() }), "ssl.keystore.key", /go together/);
  });

  test("a binary store is refused with a command that converts it", () => {
    const location = "ssl.truststore.location";
    assertRefused(
      () => tls({ [location]: save(Buffer.from("feedfeed00000002", "hex")) }),
      location,
      /JKS.*keytool.*-destkeystore ca\.p12.*-in ca\.p12/,
    );

    const convert = (name: string, file: string, options = "") =>
      shell(refusal(() => tls({ [name]: file })).problems[0]!.remedy.replace(/^.*made by: /, "") + options);
    shell(`openssl pkcs12 -export -in cert -inkey key -passout pass:open -out "ann's store"`);
    convert("ssl.keystore.location", `${folder}/ann's store`, " -passin pass:open");
    convert(location, save(new X509Certificate(cert).raw));
    assert.deepEqual(
      tls({ "ssl.keystore.location": `${folder}/client.pem`, [location]: `${folder}/ca.pem` }),
      {
        ca: cert,
        cert,
        key,
        verifyHostname: true,
      },
    );
  });

  test("a database URL's files are read, and a root certificate makes require verify", () => {
    const locked = encrypted("pkcs8");
    const url = `postgres://u@h/d?sslmode=require&sslrootcert=${save(cert)}&sslcert=${save(cert)}&sslkey=${save(locked)}`;
    const settings = parseDatabaseUrl(`${url}&sslpassword=open`);
    assert.deepEqual(
      [settings.sslMode, settings.tls],
      ["verify-ca", { ca: cert, cert, key: locked, passphrase: "open" }],
    );
    assertRefused(() => parseDatabaseUrl(`${url}&sslpassword=wrong`), undefined, /sslpassword does not open/);
  });
});
