// Reads a whole LPT, with the checks that Linux makes as it loads each node.
import { corrupt, hasCode } from '../../../base/errors.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import type { Superblock } from '../structures/superblock.js';
import { lptGeometry } from './geometry.js';
import { LPT_FANOUT } from './layout.js';
import { decodeLsave, decodeLtab, decodeNnode, decodePnode, type LptPlace } from './nodes.js';
import { emptyLeb } from './properties.js';
import { type Lpt, type LptPointers, nodeSizeAt } from './tree.js';

/**
 * `sb` has grown to its volume, and `pointers` may be the master node. The LEBs that were gained come out as empty.
 * Throws a `corrupt` error that names the first bad node.
 */
export function readLpt(device: LebDevice, sb: Superblock, pointers: LptPointers): Lpt {
  const geometry = lptGeometry(sb);
  const { lebSize, lptFirst, lptLebs, levelSizes, mainLebs } = geometry;
  /** The end of the last live node in each LEB of the area. */
  const liveEnds = new Array<number>(lptLebs).fill(0);

  function read<T>(what: string, { lnum, offs }: LptPlace, size: number, decode: (node: Uint8Array) => T): T {
    try {
      if (lnum < lptFirst || lnum >= lptFirst + lptLebs || offs + size > lebSize)
        throw corrupt('is outside the LPT area');
      liveEnds[lnum - lptFirst] = Math.max(liveEnds[lnum - lptFirst], offs + size);
      return decode(device.peek(lnum, offs, size));
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      throw corrupt(`the LPT's ${what} at LEB ${lnum}:${offs} ${error.message}`);
    }
  }

  const ltabPlace = { lnum: pointers.ltabLnum, offs: pointers.ltabOffs };
  const ltab = read('ltab', ltabPlace, geometry.ltabSize, (node) => decodeLtab(geometry, node));
  const { nheadLnum, nheadOffs } = pointers;
  if (ltab[nheadLnum - lptFirst]?.free !== lebSize - nheadOffs || nheadOffs % geometry.minIoSize !== 0)
    throw corrupt(
      `the LPT's head at LEB ${nheadLnum}:${nheadOffs} is not where the ltab's free space starts`,
    );
  const lsavePlace = { lnum: pointers.lsaveLnum, offs: pointers.lsaveOffs };
  const lsave = geometry.bigLpt
    ? read('lsave', lsavePlace, geometry.lsaveSize, (node) => decodeLsave(geometry, node))
    : [];

  const places = levelSizes.map((count) => new Array<LptPlace | undefined>(count).fill(undefined));
  const lebs = Array.from({ length: mainLebs }, () => emptyLeb(lebSize));
  const visit = (level: number, column: number, place: LptPlace | undefined): void => {
    if (!place || column >= levelSizes[level]) return;
    places[level][column] = place;
    const size = nodeSizeAt(geometry, level);
    const first = column * LPT_FANOUT;
    if (level > 0) {
      const branches = read('nnode', place, size, (node) => decodeNnode(geometry, level, column, node));
      for (const [slot, branch] of branches.entries()) visit(level - 1, first + slot, branch);
      return;
    }
    const stored = read('pnode', place, size, (node) => decodePnode(geometry, column, node));
    for (const [slot, leb] of stored.slice(0, mainLebs - first).entries()) lebs[first + slot] = leb;
  };
  visit(levelSizes.length - 1, 0, { lnum: pointers.lptLnum, offs: pointers.lptOffs });

  const overrun = ltab.findIndex(({ free }, leb) => liveEnds[leb] + free > lebSize);
  if (overrun >= 0)
    throw corrupt(`the LPT has nodes in space that its ltab calls free, in LEB ${lptFirst + overrun}`);
  return { geometry, pointers, lebs, ltab, lsave, places };
}
