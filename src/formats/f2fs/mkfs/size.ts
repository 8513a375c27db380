// Works out how many blocks a tree will take, and the smallest device that holds them.

import { foldName } from '../../../base/casefold.js';
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MAX_U32, sum } from '../../../base/numbers.js';
import { nonzeroPages, pagesOf, withoutHoles } from '../../../vfs/tree/content.js';
import { nodesOf } from '../../../vfs/tree/nodes.js';
import { sortedChildren, type TreeNode } from '../../../vfs/tree/tree.js';
import {
  HASH_LEVELS,
  INLINE_XATTR_WORDS,
  INODE,
  INODE_EXTRA,
  INODE_NIDS,
  LE,
  LEAST_SEGMENTS,
  LOGS,
  SEGMENT,
  WORD,
} from '../layout.js';
import { slotsFor, slotsIn } from '../structures/dentries.js';
import { areasFor, overprovisionFor } from '../structures/geometry.js';
import { nameHash } from '../structures/hash.js';
import { wordsPerNode } from '../structures/node.js';
import { has } from '../structures/superblock.js';
import { packCluster } from '../tree/cluster.js';
import { searchBuckets } from '../tree/directory.js';
import { encodeXattrs, toStored } from '../tree/xattr.js';
import { keepsZeros } from '../write/files.js';
import type { Plan } from './plan.js';
import { compressionFor } from './tree-settings.js';

/** An inode and data for each kind of quota file; more ids take a little more each. */
const QUOTA_BLOCKS = 12;
/**
 * An inode points at two direct nodes, and then at two indirect ones. All others lie under the double
 * indirect node.
 */
const DIRECT_NODES_IN_INODE = 2;
const INDIRECT_NODES_IN_INODE = 2;

/** How many block addresses a new inode holds. */
function inodeWords(plan: Plan): number {
  return (
    wordsPerNode(plan.blockSize) -
    INODE_NIDS -
    INLINE_XATTR_WORDS -
    (INODE.size + (has(plan, 'extra_attr') ? INODE_EXTRA.size : 0)) / WORD.size
  );
}

/** How many nodes it takes to map these blocks of a file. */
function nodesFor(plan: Plan, indexes: number[], clusterSize: number): number {
  const words = wordsPerNode(plan.blockSize);
  const inInode = alignDown(inodeWords(plan), clusterSize);
  const perNode = alignDown(words, clusterSize);
  const direct = new Set<number>();
  for (const index of indexes) if (index >= inInode) direct.add(Math.floor((index - inInode) / perNode));
  const indirect = new Set<number>();
  for (const node of direct)
    if (node >= DIRECT_NODES_IN_INODE) indirect.add(Math.floor((node - DIRECT_NODES_IN_INODE) / words));
  const needsDoubleIndirect = [...indirect].some((node) => node >= INDIRECT_NODES_IN_INODE);
  return direct.size + indirect.size + Number(needsDoubleIndirect);
}

function directoryBlocks(plan: Plan, directory: TreeNode): number {
  const names = ['.', '..', ...sortedChildren(directory).map(([name]) => name)] as ByteString[];
  if (sum(names, slotsFor) <= slotsIn((inodeWords(plan) - 1) * WORD.size)) return 0;
  const used = new Map<number, number>();
  for (const name of names) {
    const folded = directory.flags?.includes('casefold') ? foldName(name) : undefined;
    searchBuckets(nameHash(name, folded), HASH_LEVELS.most, 0, (block) => {
      const slots = (used.get(block) ?? 0) + slotsFor(name);
      if (slots > slotsIn(plan.blockSize)) return false;
      used.set(block, slots);
      return true;
    });
  }
  return used.size + nodesFor(plan, [...used.keys()], 1);
}

function fileBlocks(plan: Plan, node: TreeNode): number {
  const { blockSize } = plan;
  const size = node.size + (node.target?.length ?? 0);
  const compression = compressionFor(plan, node);
  const isPinned = node.flags?.includes('pin') ?? false;
  if (!compression && !isPinned && size <= (inodeWords(plan) - 1) * WORD.size) return 0;
  if (!node.content || size <= blockSize) return 1;
  const unit = blockSize * 2 ** (compression?.logClusterSize ?? 0);
  const indexes: number[] = [];
  let blocks = 0;
  const isDense = keepsZeros(plan, unit / blockSize, isPinned);
  const pages = isDense
    ? pagesOf(withoutHoles(node.content(), size), size, unit)
    : nonzeroPages(node.content(), size, unit);
  for (const { offset, bytes } of pages) {
    // Compression saves space only in a file whose saved blocks are released, as all are in the read-only layout.
    const canShrink = compression && (has(plan, 'ro') || compression.isReleased) && bytes.length === unit;
    const packed = canShrink ? packCluster(compression, bytes, blockSize, plan.minSavedBlocks) : undefined;
    blocks += Math.ceil((packed ?? bytes).length / blockSize);
    indexes.push(offset / blockSize);
  }
  return blocks + nodesFor(plan, indexes, unit / blockSize);
}

export function blocksNeeded(plan: Plan, tree: TreeNode): number {
  const nodes = nodesOf(tree);
  const ids = new Set(
    [...nodes].flatMap(({ uid, gid, project }) => [
      `user ${uid}`,
      `group ${gid}`,
      ...(project ? [`project ${project}`] : []),
    ]),
  );
  const xattrNodes = ({ xattrs }: TreeNode): number =>
    Number(
      encodeXattrs([...xattrs].map(([name, value]) => toStored(name, value, LE))).length >
        INLINE_XATTR_WORDS * WORD.size,
    );
  const own = sum(
    nodes,
    (node) =>
      1 + xattrNodes(node) + (node.type === 'dir' ? directoryBlocks(plan, node) : fileBlocks(plan, node)),
  );
  // The root directory is never inline, and /lost+found gets an inode and room for a block.
  const rootBlock = 1;
  const quotaBlocks = has(plan, 'quota') ? QUOTA_BLOCKS + ids.size : 0;
  const lostFoundBlocks = has(plan, 'lost_found') ? 2 : 0;
  return own + rootBlock + quotaBlocks + lostFoundBlocks;
}

/** The blocks that files can use on a device of this many. */
export function capacityOf(plan: Plan, blockCount: number): number {
  const { mainSegments } = areasFor(blockCount, plan.blockSize, has(plan, 'ro'), plan);
  if (blockCount < (LEAST_SEGMENTS + 1) * SEGMENT) return 0;
  const { reserved, total } = overprovisionFor({ ...plan, mainSegments }, plan);
  const logs = has(plan, 'ro') ? 2 : LOGS;
  if (reserved >= mainSegments || mainSegments < logs * plan.segmentsPerSection) return 0;
  // The read-only layout has no overprovision, but each of its two logs ends in a section that is not full.
  const kept = has(plan, 'ro') ? logs * plan.segmentsPerSection : total;
  return Math.max(0, (mainSegments - kept) * SEGMENT);
}

/** `headroom` is room to write in. With less than a section of it, the logs would not get their own sections. */
export function smallestDevice(
  plan: Plan,
  needed: number,
  headroom = has(plan, 'ro') ? 0 : plan.segmentsPerSection * SEGMENT,
): number {
  let blockCount = Math.ceil(needed / SEGMENT) * SEGMENT;
  while (capacityOf(plan, blockCount) < needed + headroom) {
    blockCount += SEGMENT;
    if (blockCount > MAX_U32)
      throw new FlashfsError('limit', 'it would take more blocks than F2FS can address');
  }
  return blockCount;
}
