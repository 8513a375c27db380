// Builds an ext2, ext3 or ext4 image.
//
// It chooses a layout, writes each group's tables, adds the journal, and then writes the tree through the same
// allocator and encoders that an edit uses. Nothing goes through the journal, which starts empty. Without `--size`,
// the tree is first written to a device that keeps nothing, to count the blocks that it takes.
import { FlashfsError, hasCode } from '../../../base/errors.js';
import { formatSize, sizeArgument, sum } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { Build, BuildContext } from '../../../vfs/contract/format.js';
import { requireStorableTree } from '../../../vfs/contract/limits.js';
import { type FormatOptions, tooLarge } from '../../../vfs/contract/options.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { dropFlags } from '../../../vfs/tree/tree-flags.js';
import { withLostFound } from '../../shared/lost-found.js';
import { INO } from '../layout.js';
import { limitsOf } from '../limits.js';
import { type Generation, has, withFeatures } from '../structures/features.js';
import type { BlockSource, Filesystem } from '../structures/filesystem.js';
import { freeCounts } from '../structures/group.js';
import { ExtVolume } from '../volume.js';
import { Allocator } from '../write/allocator.js';
import { forBlockSize } from './like.js';
import { needsOf } from './needs.js';
import { type Plan, planBuild } from './plan.js';
import { addJournal, addOrphanFile, addQuotaFiles, addResizeInode } from './reserved.js';
import {
  holds,
  INODE_HEADROOM,
  journalBlocksOf,
  type Layout,
  layOut,
  MIN_BLOCKS_FOR_JOURNAL,
  smallestLayout,
} from './sizing.js';
import { type FlushChanges, finishTables, flushingTo, formatTables, reportUnused } from './tables.js';
import { writeTree } from './tree.js';

/** An image of automatic size has this many blocks free, or one in `SPARE_RATIO` of its content if that is more. */
const SPARE_BLOCKS = 256;
const SPARE_RATIO = 50;
/** For a generous first guess at a file's blocks: this many clusters besides its data, and its map as a factor. */
const MAX_OVERHEAD = { clusters: 4, factor: 1.02 };
/** The share of the blocks that only root may fill. */
const RESERVED_SHARE = 0.05;

function emptyFilesystem(source: BlockSource, layout: Layout, flushChanges: FlushChanges): Allocator {
  const allocator = new Allocator(formatTables(source, layout, flushChanges));
  for (let ino = 1; ino < layout.sb.firstIno; ino++) allocator.markInode(ino, ino === INO.root, true);
  return allocator;
}

/** Counts the blocks that the tree takes, by writing it to a large device that keeps no data. */
function blocksNeeded(plan: Plan, tree: TreeNode): number {
  const { blockSize, clusterBlocks } = plan;
  const mostBlocksOf = ({ size, xattrs }: TreeNode): number => {
    const bytes = size + sum(xattrs.values(), ({ length }) => length);
    return MAX_OVERHEAD.clusters * clusterBlocks + Math.ceil((bytes * MAX_OVERHEAD.factor) / blockSize);
  };
  const upperBound = SPARE_BLOCKS + sum(walkTree(tree), ({ node }) => mostBlocksOf(node));
  const layout = smallestLayout({ ...plan, inodes: Math.ceil(plan.usedInodes * INODE_HEADROOM) }, upperBound);
  const zeros = new Uint8Array(blockSize);
  const flushChanges = (fs: Filesystem): void => void fs.changes.data.splice(0);
  const allocator = emptyFilesystem({ read: () => zeros }, layout, flushChanges);
  const before = freeCounts(allocator.fs).freeBlocks;
  writeTree(allocator, plan, tree, flushChanges);
  addQuotaFiles(allocator, plan.quotaLimits);
  return before - freeCounts(allocator.fs).freeBlocks;
}

function automaticSize(plan: Plan, tree: TreeNode): number {
  const needed = blocksNeeded(plan, tree);
  const spare = Math.max(SPARE_BLOCKS, Math.ceil(needed / SPARE_RATIO));
  const least = plan.mayOmitJournal && plan.features.includes('has_journal') ? MIN_BLOCKS_FOR_JOURNAL : 0;
  return smallestLayout(plan, needed + spare, least).sb.blockCount * plan.blockSize;
}

function fillDevice(disk: Disk, plan: Plan, layout: Layout, tree: TreeNode): Filesystem {
  const { sb } = layout;
  const flushChanges = flushingTo(disk);
  const allocator = emptyFilesystem(disk, layout, flushChanges);
  const { fs } = allocator;
  if (has(sb, 'resize_inode')) addResizeInode(allocator);
  if (has(sb, 'has_journal')) addJournal(allocator, disk, journalBlocksOf(plan, sb.blockCount));
  if (has(sb, 'orphan_file')) addOrphanFile(allocator);
  writeTree(allocator, plan, tree, flushChanges, disk);
  addQuotaFiles(allocator, plan.quotaLimits);
  // A nearly full image should take writes from any user.
  const usual = Math.floor(Math.min(sb.blockCount * RESERVED_SHARE, freeCounts(fs).freeBlocks / 2));
  fs.updateSuperblock({ reservedBlocks: plan.reservedBlocks ?? usual });
  finishTables(fs, disk);
  return fs;
}

/** The options without which the content would fit. */
function optionToBlame(plan: Plan, blockCount: number, needed: number): string | undefined {
  const { inodes, journalBlocks, blockSize } = plan;
  const fitsWith = (defaults: Partial<Plan>): boolean => {
    const layout = layOut({ ...plan, ...defaults }, blockCount);
    return layout !== undefined && holds(layout, needed);
  };
  const ofInodes = `--inodes ${inodes}`;
  const ofJournal = `--journal-size ${sizeArgument((journalBlocks ?? 0) * blockSize)}`;
  if (fitsWith({})) return undefined;
  if (fitsWith({ inodes: undefined })) return ofInodes;
  if (fitsWith({ journalBlocks: undefined })) return ofJournal;
  return fitsWith({ inodes: undefined, journalBlocks: undefined })
    ? `${ofInodes} with ${ofJournal}`
    : undefined;
}

/** Refuses what these features and sizes cannot hold, and drops the flags and projects that they lack. */
function fitToPlan(tree: TreeNode, plan: Plan, report: Report): void {
  const words = withFeatures({ compat: 0, incompat: 0, roCompat: 0 }, plan.features);
  const limits = limitsOf({ ...plan, ...words }, plan.type === 'ext4');
  requireStorableTree(tree, limits);
  if (plan.type !== 'ext4') return;
  const flags = limits.flags?.filter((flag) => flag !== 'casefold' || has(words, 'casefold'));
  dropFlags(tree, { flags, projects: has(words, 'project') }, 'the image lacks the feature', report);
}

export function build(
  type: Generation,
  source: TreeNode,
  merged: FormatOptions,
  context: BuildContext,
): Build<Disk> {
  const { unused, like, report, given = merged } = context;
  const model = like instanceof ExtVolume ? like : undefined;
  const options = model ? forBlockSize(model.mounted.recovered.sb, merged, given) : merged;
  const tree = withLostFound(source);
  const needs = needsOf(tree, type, options);
  const quotaLimits = model?.quotaLimits();
  const planFor = (size?: number): Plan => ({
    ...planBuild(type, { ...options, size }, needs, like !== undefined),
    quotaLimits,
  });
  const plan = planFor(options.size);
  fitToPlan(tree, plan, report);
  const { blockSize } = plan;
  const size = options.size ?? automaticSize(plan, tree);
  if (size % blockSize !== 0)
    throw new FlashfsError(
      'usage',
      `--size is ${size}, which is not a whole number of ${blockSize}-byte blocks`,
    );
  const doesNotFit = (): FlashfsError => {
    const needed = blocksNeeded(plan, tree);
    let smallest = smallestLayout(plan, needed, size / blockSize + 1).sb.blockCount * blockSize;
    // That size may come with larger blocks, which the content fills less well.
    const larger = planFor(smallest);
    if (larger.blockSize !== blockSize) {
      const { sb } = smallestLayout(larger, blocksNeeded(larger, tree), smallest / larger.blockSize);
      smallest = sb.blockCount * sb.blockSize;
    }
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
  if (plan.features.includes('has_journal') && !has(layout.sb, 'has_journal')) {
    const message = `an image of fewer than ${MIN_BLOCKS_FOR_JOURNAL} blocks gets no journal, unless --journal-size asks for one`;
    report({ code: 'journal-left-out', severity: 'warning', message });
  }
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
