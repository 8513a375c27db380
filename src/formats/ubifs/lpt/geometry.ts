// The shape of the LEB properties tree (LPT). Nothing on flash states it: all derives from the superblock.
import { corrupt } from '../../../base/errors.js';
import { alignUp, sum } from '../../../base/numbers.js';
import { MIN_LEBS } from '../layout.js';
import { hasFlag, type Superblock } from '../structures/superblock.js';
import { LPT_CRC_BITS, LPT_FANOUT, LPT_TYPE_BITS } from './layout.js';

type LptParameters = Pick<
  Superblock,
  'lebSize' | 'minIoSize' | 'maxLebCnt' | 'lptLebs' | 'lsaveCnt' | 'mainFirst' | 'mainLebs'
>;

export interface LptGeometry extends LptParameters {
  lptFirst: number;
  bigLpt: boolean;
  /** How many nodes each level has. Level 0 holds the leaves (pnodes), and the last level the root. */
  levelSizes: number[];
  /** The widths of the packed fields. */
  bits: { space: number; lptLnum: number; lptOffset: number; lptSpace: number; number: number; lnum: number };
  pnodeSize: number;
  nnodeSize: number;
  ltabSize: number;
  /** 0 in the small model, which has no lsave node. */
  lsaveSize: number;
  /** The most that writing every node takes, with what is wasted at the ends of LEBs. */
  treeSize: number;
}

/** Linux mounts only if the area can hold the tree twice, and a new area gets twice that. */
const MIN_TREE_COPIES = 2;
const DEFAULT_TREE_COPIES = 4;

const bitLength = (value: number): number => 32 - Math.clz32(value);
const packedSize = (fieldBits: number): number => Math.ceil((LPT_CRC_BITS + LPT_TYPE_BITS + fieldBits) / 8);

/** The height is that of the largest tree which the volume can grow to need. */
function levelSizesOf(mainLebs: number, maxMainLebs: number): number[] {
  const sizes = [Math.ceil(mainLebs / LPT_FANOUT)];
  do sizes.push(Math.ceil(sizes[sizes.length - 1] / LPT_FANOUT));
  while (LPT_FANOUT ** sizes.length < maxMainLebs);
  return sizes;
}

function withWaste(nodeBytes: number, wastePerLeb: number, { lebSize, minIoSize }: LptParameters): number {
  let fullLebs = 0;
  let rest = nodeBytes + wastePerLeb;
  for (; rest > lebSize; fullLebs++) rest += wastePerLeb - lebSize;
  return fullLebs * lebSize + alignUp(rest, minIoSize);
}

function measure(parameters: LptParameters, bigLpt: boolean): Omit<LptGeometry, 'lptFirst'> {
  const { lebSize, maxLebCnt, lptLebs, mainFirst, mainLebs, lsaveCnt } = parameters;
  const levelSizes = levelSizesOf(mainLebs, maxLebCnt - mainFirst);
  const bits = {
    space: bitLength(lebSize >> 3),
    lptLnum: bitLength(lptLebs),
    lptOffset: bitLength(lebSize - 1),
    lptSpace: bitLength(lebSize),
    number: bigLpt ? bitLength(Math.ceil(maxLebCnt / LPT_FANOUT) - 1) : 0,
    lnum: bitLength(maxLebCnt - 1),
  };
  const pnodeSize = packedSize(bits.number + (2 * bits.space + 1) * LPT_FANOUT);
  const nnodeSize = packedSize(bits.number + (bits.lptLnum + bits.lptOffset) * LPT_FANOUT);
  const ltabSize = packedSize(2 * bits.lptSpace * lptLebs);
  const lsaveSize = bigLpt ? packedSize(bits.lnum * lsaveCnt) : 0;
  const [pnodeCount, ...nnodeCounts] = levelSizes;
  const nodeBytes =
    pnodeCount * pnodeSize + sum(nnodeCounts, (count) => count * nnodeSize) + ltabSize + lsaveSize;
  const treeSize = withWaste(nodeBytes, Math.max(pnodeSize, nnodeSize), parameters);
  return { ...parameters, bigLpt, levelSizes, bits, pnodeSize, nnodeSize, ltabSize, lsaveSize, treeSize };
}

/** `sb` has grown to its volume. Throws a `corrupt` error for an area that Linux would refuse. */
export function lptGeometry(sb: Superblock): LptGeometry {
  const geometry = { ...measure(sb, hasFlag(sb, 'bigLpt')), lptFirst: sb.lptFirst };
  const { lebSize, lptLebs, treeSize, ltabSize, lsaveSize } = geometry;
  const needed = Math.ceil((MIN_TREE_COPIES * treeSize) / lebSize);
  if (lptLebs < needed) throw corrupt(`the LPT area has ${lptLebs} LEBs, but needs ${needed}`);
  if (Math.max(ltabSize, lsaveSize) > lebSize) throw corrupt('a table of the LPT is larger than a LEB');
  return geometry;
}

/** The `treeSize` once the file system has all the LEBs that it may have. */
export function largestTreeSize(geometry: LptGeometry): number {
  return measure({ ...geometry, mainLebs: geometry.maxLebCnt - geometry.mainFirst }, geometry.bigLpt)
    .treeSize;
}

/** The model and the area's size that Linux and mkfs.ubifs choose. `otherLebs` are neither LPT nor main area. */
export function defaultLptArea(
  volume: Pick<LptParameters, 'lebSize' | 'minIoSize' | 'maxLebCnt' | 'lsaveCnt'>,
  otherLebs: number,
): Pick<LptGeometry, 'lptLebs' | 'bigLpt'> {
  const treeSize = (lptLebs: number, bigLpt: boolean): number => {
    const mainFirst = otherLebs + lptLebs;
    return measure({ ...volume, lptLebs, mainFirst, mainLebs: volume.maxLebCnt - mainFirst }, bigLpt)
      .treeSize;
  };
  const bigLpt = treeSize(MIN_LEBS.lpt, false) > volume.lebSize;
  // The area's size decides the width of a branch, and so the tree's size: repeat until the two agree.
  for (let lptLebs: number = MIN_LEBS.lpt; ; ) {
    const needed = Math.ceil((DEFAULT_TREE_COPIES * treeSize(lptLebs, bigLpt)) / volume.lebSize);
    if (needed <= lptLebs) return { lptLebs, bigLpt };
    lptLebs = needed;
  }
}
