// Finds the one flipped bit of a node. In a node of up to a few KiB, the CRC cannot mistake two flips for one, and
// mistakes worse damage for one about once in 100,000 times.
import { copyOf, ERASED, isFilled } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import { crc32, findFlippedBit } from '../../../codecs/checksums/crc32.js';
import { CRC_START, HEADER, LE, MAGIC, MAX_NODE_SIZE } from '../layout.js';
import { findNodeFault, nodeCrc } from './node.js';

/** The node as it was written, if it had this length and one bit has flipped since. */
function corrected(damaged: Uint8Array): Uint8Array | undefined {
  const node = copyOf(damaged);
  const { magic, crc, len } = HEADER.read(node, LE);
  HEADER.set('len', node, LE, node.length);
  const difference = nodeCrc(node) ^ crc;
  const flipsInHeader = bitCount(magic ^ MAGIC) + bitCount(len ^ node.length);
  if (flipsInHeader + bitCount(difference) === 1)
    HEADER.write(node, LE, { magic: MAGIC, crc: nodeCrc(node) });
  else if (flipsInHeader === 0) {
    const covered = node.subarray(CRC_START);
    // The search knows no seed, but only the difference between the two CRCs matters to it.
    const bit = findFlippedBit(covered, crc32(covered) ^ difference);
    if (bit === undefined) return undefined;
    covered[bit >> 3] ^= 1 << (bit & 7);
  } else return undefined;
  return findNodeFault(node) ? undefined : node;
}

/** The node at `offs` as it was written, if just one bit has flipped. The next node starts `span` bytes on. */
export function correctNode(leb: Uint8Array, offs: number, span: number): Uint8Array | undefined {
  if (offs + HEADER.size > leb.length) return undefined;
  const stated = HEADER.get('len', leb, LE, offs);
  const withOneFlip = Array.from(
    { length: HEADER.fields.len.size * 8 },
    (_, bit) => (stated ^ (1 << bit)) >>> 0,
  );
  for (const len of [stated, ...withOneFlip]) {
    if (len < HEADER.size || len > MAX_NODE_SIZE || offs + len > leb.length) continue;
    // A stated length that reaches into the next node is wrong.
    if (len === stated && len > span && !isFilled(leb, ERASED, offs + span, offs + len)) continue;
    const node = corrected(leb.subarray(offs, offs + len));
    if (node) return node;
  }
  return undefined;
}
