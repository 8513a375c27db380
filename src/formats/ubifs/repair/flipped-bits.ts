// Corrects each node in which just one bit has flipped, where it lies.
import { copyOf, ERASED, lengthWithoutFill } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import type { Fault } from '../check/inventory.js';
import { itemsOf } from '../inspect/items.js';
import { HEADER, LE, NODE_NAMES } from '../layout.js';
import type { NodeReader } from '../read/node-reader.js';
import { correctNode } from '../structures/flipped-bit.js';
import { keyOfNode } from '../structures/key.js';
import { isLeafType } from '../structures/leaves.js';
import { describePlace } from '../structures/node.js';

/** Returns what it has done. The LPT's nodes have another checksum, and are cheap to work out anew. */
export function correctFlippedBits({ device, sb }: NodeReader): Fault[] {
  const done: Fault[] = [];
  for (let lnum = 0; lnum < Math.min(sb.lebCnt, device.lebCount); lnum++) {
    if ((lnum >= sb.lptFirst && lnum < sb.orphFirst) || !device.isMapped(lnum)) continue;
    const leb = device.read(lnum, 0, sb.lebSize);
    const damage = [...itemsOf(leb, lnum)].filter(({ kind }) => kind === 'damaged' || kind === 'garbage');
    let mended: Uint8Array | undefined;
    for (const { offs, len } of damage) {
      const node = correctNode(leb, offs, len);
      if (!node) continue;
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
