/** Finds the fields of previewed messages that explicit paths leave out. By name, the sink warns of those itself. */
import type { PathStep } from "../config/paths.js";
import type { SinkConfig } from "../config/sink.js";
import type { Shape } from "../json/shape.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import { isChangeEvent } from "../mapping/record-fields.js";
import { readPart } from "./sampled-part.js";

/** Each as a path. An object that no path enters is named as a whole. */
export async function fieldsWithoutColumn(
  { mapping, valueFormat }: SinkConfig,
  records: KafkaRecord[],
): Promise<string[]> {
  if (!mapping.paths || mapping.unknownFields === "ignore") return [];
  const { shape } = await readPart(records, "value", valueFormat);
  const isEvent = mapping.changeEvents && isChangeEvent([...shape.members.keys()]);
  const row = isEvent ? shape.members.get("after") : shape;
  const paths = mapping.paths.flatMap(({ path }) => (path.source === "value" ? [path.steps] : []));
  return row ? leftOut(row, paths, "") : [];
}

function leftOut({ members }: Shape, paths: PathStep[][], place: string): string[] {
  if (paths.some((steps) => steps.length === 0)) return [];
  return [...members].flatMap(([key, member]) => {
    const inner = paths.filter(([step]) => step === key).map((steps) => steps.slice(1));
    return inner.length === 0 ? [`${place}/@${key}`] : leftOut(member, inner, `${place}/@${key}`);
  });
}
