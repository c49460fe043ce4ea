import { type Keys, list } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";
import { isTopicName } from "./topics.js";

/** `regex` is a source for `new RegExp`, without flags, that matches whole names only. */
export type Subscription = { topics: string[] } | { regex: string };

function checkTopic(name: string): string {
  if (isTopicName(name)) return name;
  throw new InvalidValue(
    "is not a legal name.",
    "Use letters, digits, dots, underscores and hyphens, with commas between topics. A pattern goes in topics.regex.",
  );
}

/** Java syntax that JavaScript would accept and read as something else. */
const JAVA_ONLY_ESCAPE = /^\\[AEGHNPRVXZaehpz]$/;

function wholeNameRegex(java: string): string {
  const source = java.replace(/\\Q(.*?)(?:\\E|$)|\\./g, (escape, literal?: string) =>
    literal === undefined ? escape : literal.replace(/\W/g, "\\$&"),
  );
  const javaOnly = source.match(/\\./g)?.some((escape) => JAVA_ONLY_ESCAPE.test(escape));
  const nestedClass = /\[[^\]]*(\[|&&)/.test(source.replace(/\\./g, "_"));
  try {
    // Compiled alone first: between the brackets below, "a)|(b" would pass.
    if (!javaOnly && !nestedClass) return `^(?:${new RegExp(source).source})$`;
  } catch {
    // Reported below. The engine's message would quote the value.
  }
  throw new InvalidValue(
    "This is not a regular expression that Java and JavaScript read alike.",
    "Write .* for any text, as in orders-.*, and avoid flags, \\p{…}, nested classes and possessive quantifiers.",
  );
}

export const SUBSCRIPTION_KEYS = {
  topics: {
    type: list("Topic", checkTopic),
    importance: "high",
    doc: "The topics to read, with commas between them. Set this or `topics.regex`.",
  },
  "topics.regex": {
    type: { name: "STRING", parse: wholeNameRegex },
    importance: "high",
    doc: "Reads every topic whose whole name matches, including those created later.",
  },
} satisfies Keys;

export function readSubscription(reader: Reader): Subscription | undefined {
  const { values, places } = reader.read(SUBSCRIPTION_KEYS);
  if (!places.topics && !places["topics.regex"]) reader.missing("topics", "Set it, or set topics.regex.");
  if (places.topics && places["topics.regex"]) {
    reader.findings.problem(places["topics.regex"], "topics is set too.", "Keep one of the two.");
  }
  if (values.topics) return { topics: [...new Set(values.topics)] };
  return values["topics.regex"] === undefined ? undefined : { regex: values["topics.regex"] };
}

/** Whether some topic is surely in both. Two patterns are compared only by their text. */
export function overlap(a: Subscription, b: Subscription): boolean {
  if ("regex" in a) return "regex" in b ? a.regex === b.regex : overlap(b, a);
  return a.topics.some((topic) =>
    "regex" in b ? new RegExp(b.regex).test(topic) : b.topics.includes(topic),
  );
}
