// Builds an ext3 image.
//
// It chooses a layout, writes each group's tables, adds the journal, and then writes the tree through the same
// allocator and encoders that an edit uses. Nothing goes through the journal, which starts empty. Without `--size`,
// the tree is first written to a device that keeps nothing, to count the blocks that it takes.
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
import { INODE_HEADROOM, journalBlocksOf, type Layout, layOut, smallestLayout } from './sizing.js';
import { addReservedFiles, finishTables, formatTables } from './tables.js';

/** How many changed metadata blocks wait in memory. */
const MAX_WAITING_BLOCKS = 4096;
/** An image of automatic size has this many blocks free, or one in `SPARE_RATIO` of its content if that is more. */
const SPARE_BLOCKS = 256;
const SPARE_RATIO = 50;
/** For a generous first guess at a file's blocks: this many besides its data, and its indirect blocks as a factor. */
const MAX_OVERHEAD = { blocks: 4, factor: 1.01 };
/** The superblock's times must fit in 32 bits, whether they are read as signed or not. */
const LATEST_TIME = 2 ** 31 - 1;

/** `flushChanges` must write or drop the file data each time, since the buffers that hold it are reused. */
function writeTree(allocator: Allocator, tree: TreeNode, flushChanges: (fs: Filesystem) => void): void {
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
      flushChanges(fs);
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
    flushChanges(fs);
  }
}

/** Counts the blocks that the tree takes, by writing it to a large device that keeps no data. */
function blocksNeeded(plan: Plan, tree: TreeNode): number {
  const upperBound = sum(
    walkTree(tree),
    ({ node }) => MAX_OVERHEAD.blocks + Math.ceil((node.size * MAX_OVERHEAD.factor) / plan.blockSize),
  );
  const layout = smallestLayout({ ...plan, inodes: Math.ceil(plan.usedInodes * INODE_HEADROOM) }, upperBound);
  const zeros = new Uint8Array(plan.blockSize);
  const flushChanges = (fs: Filesystem): void => void fs.changes.data.splice(0);
  const allocator = formatTables({ read: () => zeros }, layout, flushChanges);
  const before = freeCounts(allocator.fs).freeBlocks;
  writeTree(allocator, tree, flushChanges);
  return before - freeCounts(allocator.fs).freeBlocks;
}

function reportUnused(fs: Filesystem, unused: NonNullable<BuildContext['unused']>): void {
  const { sb } = fs;
  for (const group of groupsOf(fs)) {
    const map = group.bitmap('blockBitmap');
    const bits = group.bits('blockBitmap');
    const offsetOf = (bit: number): number => (groupStart(sb, group.index) + bit) * sb.blockSize;
    let start = firstClear(map, 0, bits);
    while (start < bits) {
      let end = start;
      while (end < bits && !testBit(map, end)) end++;
      unused({ start: offsetOf(start), end: offsetOf(end) });
      start = firstClear(map, end, bits);
    }
  }
}

function fillDevice(disk: Disk, plan: Plan, layout: Layout, tree: TreeNode): Filesystem {
  const flushChanges = (fs: Filesystem): void => {
    for (const { block, bytes } of fs.changes.data.splice(0)) disk.write(block, bytes);
    if (fs.changes.metadata.size > MAX_WAITING_BLOCKS) writeHome(fs.takeChanges(), disk);
  };
  const allocator = formatTables(disk, layout, flushChanges);
  const { fs } = allocator;
  addReservedFiles(allocator, disk, journalBlocksOf(plan, disk.blockCount));
  writeTree(allocator, tree, flushChanges);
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
    time: Math.max(1, Math.min(source.mtime, LATEST_TIME)),
    // The inodes below `firstFree` are reserved. One of them is the root, which `nodes` has too.
    usedInodes: INO.firstFree - 2 + nodes.size,
  });
  requireStorableTree(tree, limitsOf(plan));
  const { blockSize } = plan;
  const withSpare = (needed: number): number =>
    needed + Math.max(SPARE_BLOCKS, Math.ceil(needed / SPARE_RATIO));
  const size =
    options.size ?? smallestLayout(plan, withSpare(blocksNeeded(plan, tree))).sb.blockCount * blockSize;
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
  // e2fsck treats a larger reserve as damage to the superblock.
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
