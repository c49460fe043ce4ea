/** kafkajs's private modules come without types. kafkajs.ts describes what we use of them. */
declare module "kafkajs/src/*" {
  const exported: unknown;
  export default exported;
}
