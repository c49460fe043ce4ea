// Made-up AWS keys, with every other source of credentials shut off, so that nothing asks an outside address.
import { devNull } from "node:os";
import type { TestContext } from "node:test";

export const AWS_KEY_ID = "AKIAMADEUPFORTESTS00";

/** Sets the variables of this process, and of those that it starts, until the test ends. */
export function useMadeUpAwsKeys(t: TestContext, more: Record<string, string> = {}): void {
  const awsVariables = () => Object.entries(process.env).filter(([name]) => name.startsWith("AWS_"));
  const replace = (variables: object) => {
    for (const [name] of awsVariables()) delete process.env[name];
    Object.assign(process.env, variables);
  };
  const earlier = Object.fromEntries(awsVariables());
  t.after(() => replace(earlier));
  replace({
    AWS_ACCESS_KEY_ID: AWS_KEY_ID,
    AWS_SECRET_ACCESS_KEY: "hunter2",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    ...more,
  });
}
