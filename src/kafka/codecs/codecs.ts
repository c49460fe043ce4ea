import { gzipSync } from "node:zlib";
import { CodecError } from "./errors.js";
import { decompressGzip } from "./gzip.js";
import { compressLz4, decompressLz4 } from "./lz4.js";
import { compressSnappy, decompressSnappy } from "./snappy.js";
import { compressZstd, decompressZstd } from "./zstd.js";

export { CodecError, DecompressionLimitError } from "./errors.js";

/** The low three bits of a record batch's attributes. */
const GZIP = 1;
const SNAPPY = 2;
const LZ4 = 3;
const ZSTD = 4;

/** By `compression.type`. A result may be valid only until the next call. */
export const CODECS = {
  gzip: { id: GZIP, compress: (records: Uint8Array): Uint8Array => gzipSync(records, { level: 1 }) },
  snappy: { id: SNAPPY, compress: compressSnappy },
  lz4: { id: LZ4, compress: compressLz4 },
  zstd: { id: ZSTD, compress: compressZstd },
};

/**
 * Decompresses the records section of a record batch.
 *
 * The result may be a view of this thread's scratch memory, valid until the next call. A codec
 * reserves `maxBytes` of address space when first met, of which only the pages written cost memory.
 *
 * @throws DecompressionLimitError if the result would be longer than `maxBytes`.
 * @throws CodecError if the data is corrupt or the codec is unknown.
 */
export function decompress(codec: number, input: Uint8Array, maxBytes: number): Uint8Array {
  switch (codec) {
    case GZIP:
      return decompressGzip(input, maxBytes);
    case SNAPPY:
      return decompressSnappy(input, maxBytes);
    case LZ4:
      return decompressLz4(input, maxBytes);
    case ZSTD:
      return decompressZstd(input, maxBytes);
    default:
      throw new CodecError(`compression codec ${codec} is not gzip (1), snappy (2), LZ4 (3) or zstd (4)`);
  }
}
