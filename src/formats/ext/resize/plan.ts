// Chooses the layout of a resized file system. Groups keep their length, so most blocks can keep their addresses.
import { alignDown, alignUp, KIB, MAX_U32, sum } from '../../../base/numbers.js';
import { LE, SUPERBLOCK, WORD } from '../layout.js';
import { canStay, placeTables, type TablePlaces } from '../mkfs/placement.js';
import {
  backupFields,
  blocksBesideTables,
  hasShortLastGroup,
  INODE_HEADROOM,
  type Layout,
  requireCountable,
  usualDescriptorReserve,
  wholeInodes,
} from '../mkfs/sizing.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { descriptorBlocks, groupStart } from '../structures/geometry.js';
import { groupsOf } from '../structures/group.js';
import {
  parseSuperblock,
  type Superblock,
  type SuperblockFields,
  superblockPlace,
} from '../structures/superblock.js';
import type { Contents } from './survey.js';

/** With extents, Linux keeps a share of the clusters for itself, up to `most`. `least` more leave room for a write. */
const RESERVE = { share: 0.02, most: 4096, least: 16 };
/** Sizes are tried in steps of at least this, the block of an Android sparse image. */
const STEP = 4 * KIB;

/** How many blocks a layout has beyond what it needs; negative if it is too small. */
type Candidate = Layout & { spare: number };

export class LayoutPlanner {
  private readonly old: Superblock;
  private readonly oldBytes: Uint8Array;
  private readonly oldPlaces: TablePlaces[];
  private readonly contents: Contents;
  private readonly usedBlocks: number;

  constructor(fs: Filesystem, contents: Contents) {
    const { block, at } = superblockPlace(fs.sb);
    this.old = fs.sb;
    this.oldBytes = fs.block(block).subarray(at, at + SUPERBLOCK.size);
    this.oldPlaces = Array.from(groupsOf(fs), (group) => ({
      blockBitmap: group.get('blockBitmap'),
      inodeBitmap: group.get('inodeBitmap'),
      inodeTable: group.get('inodeTable'),
    }));
    this.contents = contents;
    this.usedBlocks = contents.mapBlocks + sum(contents.data, ({ start, end }) => end - start);
  }

  /** Undefined if the content does not fit. A last group too short for its tables is left out. */
  within(blockCount: number): Layout | undefined {
    return this.candidates(blockCount).find(({ spare }) => spare >= 0);
  }

  /** The fewest blocks from `from` on that the content fits in. The present size always counts as such. */
  fewestBlocks(from: number): number {
    const { blockCount, blockSize, clusterBlocks } = this.old;
    const step = Math.max(clusterBlocks, STEP / blockSize);
    let blocks = alignUp(Math.max(from, this.usedBlocks), step);
    while (from > blockCount || blocks < blockCount) {
      const candidates = this.candidates(blocks);
      const spare = Math.max(...candidates.map((each) => each.spare));
      if (spare >= 0) return blocks;
      // If not even the tables fit, what is missing is unknown, so grow by a small share.
      blocks += alignUp(candidates.length > 0 ? -spare : blocks / 256, step);
    }
    return blockCount;
  }

  /** The possible layouts, the one that changes least first. */
  private candidates(blocks: number): Candidate[] {
    const { old } = this;
    requireCountable(blocks);
    const blockCount = alignDown(blocks, old.clusterBlocks);
    const groups = Math.ceil((blockCount - old.firstDataBlock) / old.blocksPerGroup);
    const found: Candidate[] = [];
    for (const inodesPerGroup of this.inodeChoices(groups)) {
      const resized = this.superblockFor(blockCount, groups, inodesPerGroup);
      if (!resized) continue;
      const { sb } = resized;
      if (hasShortLastGroup(sb, 1)) return [...found, ...this.candidates(groupStart(sb, groups - 1))];
      const places = this.placesIn(sb);
      if (!places) continue;
      const layout = { ...resized, places };
      found.push({ ...layout, spare: blocksBesideTables(layout) - this.usedBlocks - this.reserveOf(sb) });
    }
    return found;
  }

  /**
   * If groups with inodes go, the others get larger tables, so that every inode keeps its number. Failing that, the
   * tables need only hold them all. `stable_inodes` forbids new numbers, since encryption may depend on them.
   */
  private inodeChoices(groups: number): number[] {
    const { old } = this;
    const { highestIno, usedInodes } = this.contents;
    if (groups * old.inodesPerGroup >= highestIno) return [old.inodesPerGroup];
    const perGroup = (count: number): number =>
      Math.max(old.inodesPerGroup, wholeInodes(count / groups, old));
    const renumbered = Math.min(highestIno, usedInodes * INODE_HEADROOM);
    return has(old, 'stable_inodes') ? [perGroup(highestIno)] : [perGroup(highestIno), perGroup(renumbered)];
  }

  private superblockFor(
    blockCount: number,
    groups: number,
    inodesPerGroup: number,
  ): Omit<Layout, 'places'> | undefined {
    const { old } = this;
    if (groups < 1 || groups * inodesPerGroup > MAX_U32) return undefined;
    const bytes = new Uint8Array(this.oldBytes);
    const store = (fields: Partial<SuperblockFields>): Superblock | undefined => {
      SUPERBLOCK.write(bytes, LE, fields);
      return parseSuperblock(bytes);
    };
    const draft = store({
      blockCount,
      blockCountHigh: 0,
      inodesPerGroup,
      inodeCount: groups * inodesPerGroup,
      reservedBlocks: Math.round(Math.min(0.5, old.reservedBlocks / old.blockCount) * (blockCount - 1)),
      // Linux counts it again.
      overheadClusters: 0,
      ...(has(old, 'sparse_super2') && this.backupsIn(groups)),
    });
    const sb =
      draft &&
      store({
        reservedDescriptorBlocks: this.descriptorReserveOf(draft),
        firstMetaGroup: Math.min(old.firstMetaGroup, descriptorBlocks(draft)),
      });
    return sb && { bytes, sb };
  }

  /** With `sparse_super2`, a backup that the file system had room for and did without is not added. */
  private backupsIn(groups: number): Partial<SuperblockFields> {
    const { groupCount, firstBackupGroup, secondBackupGroup } = this.old;
    const had = Number(firstBackupGroup !== 0) + Number(secondBackupGroup !== 0);
    return backupFields(had < Math.min(2, groupCount - 1) ? Math.min(groups, had + 1) : groups);
  }

  /** More descriptors take from the room kept for them. Once that runs out, tables move anyway, and it is made anew. */
  private descriptorReserveOf(sb: Superblock): number {
    const { old } = this;
    const left = descriptorBlocks(old) + old.reservedDescriptorBlocks - descriptorBlocks(sb);
    const usual = usualDescriptorReserve(sb);
    if (left < 0) return usual;
    return Math.min(
      left,
      sb.blockCount < old.blockCount || !has(sb, 'resize_inode') ? usual : sb.blockSize / WORD.size,
    );
  }

  /** The tables stay where they are if they all can. Otherwise they lie as in a new file system. */
  private placesIn(sb: Superblock): TablePlaces[] | undefined {
    const kept = this.oldPlaces.slice(0, sb.groupCount);
    const canKeep = sb.inodesPerGroup === this.old.inodesPerGroup && kept.every((each) => canStay(sb, each));
    return (canKeep && placeTables(sb, kept)) || placeTables(sb);
  }

  /** Growing never makes matters worse, so it needs none. */
  private reserveOf(sb: Superblock): number {
    if (sb.blockCount >= this.old.blockCount) return 0;
    const clusters = sb.blockCount / sb.clusterBlocks;
    const ofLinux = has(sb, 'extent') ? Math.min(RESERVE.most, Math.ceil(clusters * RESERVE.share)) : 0;
    return (ofLinux + RESERVE.least) * sb.clusterBlocks;
  }
}
