/**
 * Reads a connection's replies straight into two buffers in turn. Left to the socket and kafkajs,
 * each megabyte fetched is allocated twice, which keeps the garbage collector busier than the parser.
 */
import type { OnReadOpts } from "node:net";

const SIZE_BYTES = 4;
const LEAST_BYTES = 64 << 10;
/** A buffer that one large batch made this big is not kept. */
const MOST_KEPT_BYTES = 8 << 20;

/**
 * For a connection with one request in flight at a time. A reply stays valid while the next one
 * arrives, and no longer. Small ones, such as those of authentication, are copied and take no turn.
 */
export function readIntoTwoBuffers(onReply: (reply: Buffer) => void): OnReadOpts {
  let current = Buffer.allocUnsafeSlow(LEAST_BYTES);
  let other = Buffer.allocUnsafeSlow(LEAST_BYTES);
  let filled = 0;
  return {
    buffer: () => current.subarray(filled),
    callback(readBytes) {
      filled += readBytes;
      const replyBytes = filled < SIZE_BYTES ? Infinity : SIZE_BYTES + current.readUInt32BE();
      if (filled >= replyBytes) {
        const reply = current.subarray(0, filled);
        const isSmall = filled < LEAST_BYTES;
        if (!isSmall)
          [current, other] = [
            other,
            current.length > MOST_KEPT_BYTES ? Buffer.allocUnsafeSlow(LEAST_BYTES) : current,
          ];
        filled = 0;
        onReply(isSmall ? Buffer.from(reply) : reply);
      } else if (filled === current.length) {
        // It grows with what arrives, not with what the size claims.
        const larger = Buffer.allocUnsafeSlow(Math.min(8 * filled, replyBytes + LEAST_BYTES));
        current.copy(larger);
        current = larger;
      }
      return true;
    },
  };
}
