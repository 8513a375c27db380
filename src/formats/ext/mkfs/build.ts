// Formats a device and fills it, through the same allocator and encoders that an edit uses.
import { FlashfsError, hasCode } from '../../../base/errors.js';
import { formatSize, MIB, sizeArgument, sum } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Build, BuildContext } from '../../../vfs/contract/format.js';
import { atPath, requireStorableTree } from '../../../vfs/contract/limits.js';
import { type FormatOptions, tooLarge } from '../../../vfs/contract/options.js';
import { bitsOfFlags } from '../../../vfs/posix/inode-flags.js';
import { pagesOf } from '../../../vfs/tree/content.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { withLostFound } from '../../shared/lost-found.js';
import { deriveUuid, parseUuid } from '../../shared/uuid.js';
import { INO, LE } from '../layout.js';
import { limitsOf } from '../limits.js';
import { firstClear, testBit } from '../structures/bitmap.js';
import { type Filesystem, writeHome } from '../structures/filesystem.js';
import { groupStart } from '../structures/geometry.js';
import { freeCounts, groupsOf } from '../structures/group.js';
import type { Inode } from '../structures/inode.js';
import { XATTRS } from '../structures/xattr.js';
import type { Allocator } from '../write/allocator.js';
import { createChild, initializeInode, linkInto } from '../write/create.js';
import { writeContent } from '../write/files.js';
import { writeXattrs } from '../write/xattrs.js';
import { type Plan, planBuild } from './plan.js';
import { journalBlocksOf, type Layout, layOut, smallestLayout } from './sizing.js';
import { addHiddenFiles, finishTables, formatTables } from './tables.js';

/** How many changed metadata blocks wait in memory. */
const SPILL_BLOCKS = 4096;
/** An image of automatic size has this many blocks free, or a fiftieth of its content. */
const SPARE_BLOCKS = 256;

/** `spill` must take the file data, which is only borrowed. */
function writeTree(allocator: Allocator, tree: TreeNode, spill: (fs: Filesystem) => void): void {
  const { fs } = allocator;
  const inodes = new Map<TreeNode | undefined, Inode>();
  const fill = (inode: Inode, node: TreeNode): void => {
    inodes.set(node, inode);
    if (node.flags) inode.set({ flags: inode.get('flags') | bitsOfFlags(node.flags) });
    const xattrs = [...node.xattrs].map(([name, value]) => XATTRS.toStored(name, value, LE));
    if (xattrs.length > 0) writeXattrs(allocator, inode, xattrs);
    if (node.size > 0) inode.size = node.size;
    for (const { offset, bytes } of pagesOf(node.content?.() ?? [], node.size, MIB)) {
      writeContent(allocator, inode, offset, bytes);
      spill(fs);
    }
  };
  for (const { path, name, node, parent } of walkTree(tree)) {
    atPath(path, () => {
      const directory = inodes.get(parent);
      const known = inodes.get(node);
      if (!directory) fill(initializeInode(allocator, INO.root, node), node);
      else if (known) linkInto(allocator, directory, name, known);
      else fill(createChild(allocator, directory, name, node), node);
    });
    spill(fs);
  }
}

/** Counts the blocks that the tree takes, by writing it to a large device that keeps no data. */
function blocksNeeded(plan: Plan, tree: TreeNode): number {
  const plenty = sum(walkTree(tree), ({ node }) => 4 + Math.ceil((node.size * 1.01) / plan.blockSize));
  const layout = smallestLayout({ ...plan, inodes: Math.ceil(plan.usedInodes * 1.1) }, plenty);
  const zeros = new Uint8Array(plan.blockSize);
  const spill = (fs: Filesystem): void => void fs.changes.data.splice(0);
  const allocator = formatTables({ read: () => zeros }, layout, spill);
  const before = freeCounts(allocator.fs).freeBlocks;
  writeTree(allocator, tree, spill);
  return before - freeCounts(allocator.fs).freeBlocks;
}

function reportUnused(fs: Filesystem, unused: NonNullable<BuildContext['unused']>): void {
  const { sb } = fs;
  for (const group of groupsOf(fs)) {
    const map = group.bitmap('blockBitmap');
    const bits = group.bits('blockBitmap');
    const offsetOf = (bit: number): number => (groupStart(sb, group.index) + bit) * sb.blockSize;
    for (
      let start = firstClear(map, 0, bits), end = start;
      start < bits;
      start = end = firstClear(map, end, bits)
    ) {
      while (end < bits && !testBit(map, end)) end++;
      unused({ start: offsetOf(start), end: offsetOf(end) });
    }
  }
}

function fillDevice(disk: Disk, plan: Plan, layout: Layout, tree: TreeNode): Filesystem {
  const spill = (fs: Filesystem): void => {
    for (const { block, bytes } of fs.changes.data.splice(0)) disk.write(block, bytes);
    if (fs.changes.metadata.size > SPILL_BLOCKS) writeHome(fs.takeChanges(), disk);
  };
  const allocator = formatTables(disk, layout, spill);
  const { fs } = allocator;
  addHiddenFiles(allocator, disk, journalBlocksOf(plan, disk.blockCount));
  writeTree(allocator, tree, spill);
  finishTables(fs, plan.reservedBlocks);
  writeHome(fs.takeChanges(), disk);
  return fs;
}

/** The options without which the content would fit. */
function optionToBlame(plan: Plan, blockCount: number, needed: number): string | undefined {
  const { inodes, journalBlocks, blockSize } = plan;
  const fitsWith = (defaults: Partial<Plan>): boolean =>
    (layOut({ ...plan, ...defaults }, blockCount)?.room ?? -1) >= needed;
  const ofInodes = `--inodes ${inodes}`;
  const ofJournal = `--journal-size ${sizeArgument((journalBlocks ?? 0) * blockSize)}`;
  if (fitsWith({})) return undefined;
  if (fitsWith({ inodes: undefined })) return ofInodes;
  if (fitsWith({ journalBlocks: undefined })) return ofJournal;
  return fitsWith({ inodes: undefined, journalBlocks: undefined })
    ? `${ofInodes} with ${ofJournal}`
    : undefined;
}

export function build(source: TreeNode, options: FormatOptions, { unused }: BuildContext): Build<Disk> {
  const tree = withLostFound(source);
  const nodes = new Set([...walkTree(tree)].map(({ node }) => node));
  const plan = planBuild(options, {
    uuid: options.uuid === undefined ? deriveUuid(tree, `ext3 ${options.label}`) : parseUuid(options.uuid),
    time: Math.max(1, Math.min(source.mtime, 2 ** 31 - 1)),
    usedInodes: INO.firstFree - 2 + nodes.size,
  });
  requireStorableTree(tree, limitsOf(plan));
  const { blockSize } = plan;
  const roomy = (needed: number): number => needed + Math.max(SPARE_BLOCKS, Math.ceil(needed / 50));
  const size =
    options.size ?? smallestLayout(plan, roomy(blocksNeeded(plan, tree))).sb.blockCount * blockSize;
  if (size % blockSize !== 0)
    throw new FlashfsError(
      'usage',
      `--size is ${size}, which is not a whole number of ${blockSize}-byte blocks`,
    );
  const doesNotFit = (): FlashfsError => {
    const needed = blocksNeeded(plan, tree);
    const smallest = smallestLayout(plan, needed, size / blockSize + 1).sb.blockCount * blockSize;
    const culprit = optionToBlame(plan, size / blockSize, needed);
    if (!culprit) return tooLarge(smallest, size, smallest);
    const way = `ask for less, or give --size ${sizeArgument(smallest)} or more`;
    return new FlashfsError('no-space', `${culprit} is too much for ${formatSize(size)}; ${way}`);
  };
  const layout = layOut(plan, size / blockSize);
  if (!layout || layout.room < 0) throw doesNotFit();
  // e2fsck takes more for a damaged superblock.
  if ((plan.reservedBlocks ?? 0) > layout.sb.blockCount / 2)
    throw new FlashfsError('usage', '--reserved-size is at most half of the image');
  const write = (disk: Disk): void => {
    disk.resizeImage(size);
    try {
      const fs = fillDevice(disk, plan, layout, tree);
      if (unused) reportUnused(fs, unused);
    } catch (error) {
      throw hasCode(error, 'no-space') ? doesNotFit() : error;
    }
  };
  return { device: { kind: 'disk', blockSize, blockCount: layout.sb.blockCount }, write };
}
