// Numbered messages for a sink, and numbered events for a source.

export function range(start: number, end: number): number[] {
  return Array.from({ length: end - start }, (_, i) => start + i);
}

export function numbered(start: number, end: number): string[] {
  return range(start, end).map((id) => `{"id":${id}}`);
}

export const EVENT_SCHEMA = {
  type: "record",
  name: "Event",
  fields: [
    { name: "id", type: "long" },
    { name: "note", type: "string" },
  ],
};

export const event = (id: number, note = "") => JSON.stringify({ schema: "Event:1", body: { id, note } });
export const lines = (start: number, end: number) =>
  range(start, end)
    .map((id) => `${event(id)}\n`)
    .join("");

export const text = (bytes: Uint8Array | null) => (bytes ? Buffer.from(bytes).toString() : null);
