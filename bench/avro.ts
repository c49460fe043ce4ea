// Avro written by hand, so that the benchmark does not rest on the codec that it measures.

/** A number that is not negative. */
export function avroLong(value: number): number[] {
  const bytes = [];
  let rest = 2 * value;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
  return [...bytes, rest];
}

export function avroString(text: string): number[] {
  return [...avroLong(Buffer.byteLength(text)), ...Buffer.from(text)];
}

export function avroDouble(value: number): number[] {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return [...bytes];
}

/** A message in the Schema Registry's framing. */
export function framed(schemaId: number, body: number[]): Buffer {
  const message = Buffer.from([0, 0, 0, 0, 0, ...body]);
  message.writeInt32BE(schemaId, 1);
  return message;
}
