// Corrects each node in which just one bit has flipped, where it lies. In a node of up to a few KiB, the CRC cannot
// mistake two flips for one, and mistakes worse damage for one about once in 100,000 times.
import { copyOf, ERASED, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import { alignUp, bitCount } from '../../../base/numbers.js';
import { crc32, findFlippedBit } from '../../../codecs/checksums/crc32.js';
import type { Fault } from '../check/inventory.js';
import { type Item, itemsOf } from '../inspect/items.js';
import { CRC_START, HEADER, LE, MAGIC, MAX_NODE_SIZE, NODE_NAMES } from '../layout.js';
import type { NodeReader } from '../read/node-reader.js';
import { keyOfNode } from '../structures/key.js';
import { isLeafType } from '../structures/leaves.js';
import { describePlace, findNodeFault, nodeCrc } from '../structures/node.js';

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

function correctItem(leb: Uint8Array, { offs, len: span }: Item): Uint8Array | undefined {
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

/** Returns what it has done. The LPT's nodes have another checksum, and are cheap to work out anew. */
export function correctFlippedBits({ device, sb }: NodeReader): Fault[] {
  const done: Fault[] = [];
  for (let lnum = 0; lnum < Math.min(sb.lebCnt, device.lebCount); lnum++) {
    if ((lnum >= sb.lptFirst && lnum < sb.orphFirst) || !device.isMapped(lnum)) continue;
    const leb = device.read(lnum, 0, sb.lebSize);
    const damage = [...itemsOf(leb, lnum)].filter(({ kind }) => kind === 'damaged' || kind === 'garbage');
    let mended: Uint8Array | undefined;
    for (const item of damage) {
      const node = correctItem(leb, item);
      if (!node) continue;
      const { offs } = item;
      mended ??= copyOf(leb);
      mended.set(node, offs);
      const type = HEADER.get('type', node, LE);
      const message = `the CRC has located the one flipped bit in the ${NODE_NAMES[type]} node at ${describePlace({ lnum, offs })}`;
      const ino = isLeafType(type) ? keyOfNode(node).inum : undefined;
      done.push({ code: 'bit-corrected', message, ino, block: device.imageOffset(lnum, offs) });
    }
    if (mended)
      device.change(lnum, mended.subarray(0, alignUp(lengthWithoutFill(mended, ERASED), sb.minIoSize)));
  }
  return done;
}
