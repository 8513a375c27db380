import { copyOf } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import { crc32, findFlippedBit } from '../../../codecs/checksums/crc32.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { CRC_START, HEADER, LE, MAGIC } from '../layout.js';
import type { Branch } from '../structures/index-node.js';
import { compareKeys, keyOfNode } from '../structures/key.js';
import { findNodeFault, nodeCrc } from '../structures/node.js';

/**
 * The leaf as it was written, if just one of its bits has flipped. In a node of this size, the CRC cannot mistake two
 * flips for one, and mistakes worse damage for one about once in 100,000 times.
 */
export function correctFlippedBit(
  device: LebDevice,
  { key, lnum, offs, len }: Branch,
): Uint8Array | undefined {
  if (lnum >= device.lebCount) return undefined;
  const node = copyOf(device.peek(lnum, offs, len));
  const { magic, crc } = HEADER.read(node, LE);
  const difference = nodeCrc(node) ^ crc;
  if (bitCount(magic ^ MAGIC) + bitCount(difference) === 1)
    HEADER.write(node, LE, { magic: MAGIC, crc: nodeCrc(node) });
  else {
    const covered = node.subarray(CRC_START);
    // The search knows no seed, but only the difference between the two CRCs matters to it.
    const bit = findFlippedBit(covered, crc32(covered) ^ difference);
    if (bit === undefined) return undefined;
    covered[bit >> 3] ^= 1 << (bit & 7);
  }
  const header = HEADER.read(node, LE);
  const isThatLeaf =
    header.len === len && header.type === key.type && compareKeys(keyOfNode(node), key) === 0;
  return isThatLeaf && !findNodeFault(node) ? node : undefined;
}
