// Grants on a test's own broker, which has an authorizer.
import kafkajs from "kafkajs";
import { withAdmin } from "./kafka.js";
import { until } from "./wait.js";

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs;

/** Returns once the broker has the grant. */
export async function allow(
  brokers: string,
  user: string,
  operation: keyof typeof AclOperationTypes,
  resource: keyof typeof AclResourceTypes,
  resourceName: string,
): Promise<void> {
  const acl = {
    resourceType: AclResourceTypes[resource],
    resourceName,
    resourcePatternType: ResourcePatternTypes.LITERAL,
    principal: `User:${user}`,
    host: "*",
    operation: AclOperationTypes[operation],
    permissionType: AclPermissionTypes.ALLOW,
  };
  await withAdmin(
    async (admin) => {
      await admin.createAcls({ acl: [acl] });
      await until(async () => (await admin.describeAcls(acl)).resources.length > 0, "the grant");
    },
    { brokers },
  );
}
