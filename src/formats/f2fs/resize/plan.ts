// Chooses the new superblock of a volume that changes its size.
import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignUp, formatSize, MAX_U32, sum } from '../../../base/numbers.js';
import { sizeTooSmall } from '../../../vfs/contract/options.js';
import { CHECKPOINT_FLAG, LE, LEAST_SEGMENTS, SEGMENT, SUPERBLOCK } from '../layout.js';
import type { Provisioning } from '../structures/checkpoint.js';
import { areasFor, isPossibleProvisioning, provisioningFor } from '../structures/geometry.js';
import {
  has,
  isInMain,
  parseSuperblock,
  type Superblock,
  segmentOf,
  sizeOf,
  superblockChecksum,
} from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { Logs } from '../write/logs.js';
import { type Census, type PinnedFile, takeCensus } from './census.js';

export interface Layout {
  sb: Superblock;
  provisioning: Provisioning;
  /** The pinned files that keep their addresses, and those that cannot. */
  staying: PinnedFile[];
  moving: PinnedFile[];
}

const tooLarge = (): FlashfsError => new FlashfsError('limit', 'that size is more than F2FS can address');

export class LayoutPlanner {
  private readonly fs: Filesystem;
  private readonly activeLogs: number[];
  private readonly census: Census;

  constructor(fs: Filesystem, logs: Logs) {
    this.fs = fs;
    this.activeLogs = logs.active;
    this.census = takeCensus(fs, logs);
  }

  /** The layout of exactly this many bytes. */
  exactly(size: number): Layout {
    const { blockSize } = this.fs.sb;
    if (size % blockSize !== 0)
      throw new FlashfsError(
        'usage',
        `${size} bytes are not a whole number of ${formatSize(blockSize)} blocks`,
      );
    const layout = this.atLeast(size);
    if (sizeOf(layout.sb) > size) throw sizeTooSmall(size, sizeOf(layout.sb));
    return layout;
  }

  /** The first layout that works from this many bytes on. */
  atLeast(size: number): Layout {
    const { sb, checkpoint } = this.fs;
    const nextSegmentEnd = (block: number): number =>
      sb.segmentZeroAt + alignUp(block + 1 - sb.segmentZeroAt, SEGMENT);
    let blockCount = Math.max(size / sb.blockSize, nextSegmentEnd(checkpoint.validBlocks));
    for (; blockCount <= MAX_U32; blockCount = nextSegmentEnd(blockCount)) {
      const layout = this.layoutOf(blockCount);
      if (layout) return layout;
    }
    throw tooLarge();
  }

  private layoutOf(blockCount: number): Layout | undefined {
    const { checkpoint } = this.fs;
    const sb = this.superblockOf(blockCount);
    if (!sb) return undefined;
    const { reservedSegments, overprovisionSegments } = checkpoint;
    const provisioning = provisioningFor(sb, { reservedSegments, overprovisionSegments });
    if (!isPossibleProvisioning(sb, provisioning) || checkpoint.validBlocks > provisioning.userBlocks)
      return undefined;

    // A writable volume needs one more section than its logs fill, for the first log that moves on.
    const room = sb.sectionCount - (has(sb, 'ro') ? 0 : 1);
    const { pinned } = this.census;
    const inMain = new Set(pinned.filter(({ addresses }) => addresses.every((each) => isInMain(sb, each))));
    const choices = [
      { staying: [...inMain], moving: pinned.filter((file) => !inMain.has(file)) },
      { staying: [], moving: pinned },
    ];
    const choice = choices.find((each) => this.sectionsNeeded(sb, each) <= room);
    return choice && { sb, provisioning, ...choice };
  }

  /** Each log ends in a section that is not full, since its head must point at a free block. */
  private sectionsNeeded(sb: Superblock, { staying, moving }: Pick<Layout, 'staying' | 'moving'>): number {
    const blocks = [...this.census.blocks];
    for (const { log, addresses } of moving) blocks[log] += addresses.length;
    const pinnedSections = new Set<number>();
    for (const { addresses } of staying)
      for (const address of addresses)
        pinnedSections.add(Math.floor(segmentOf(sb, address) / sb.segmentsPerSection));
    const sectionBlocks = sb.segmentsPerSection * SEGMENT;
    return pinnedSections.size + sum(this.activeLogs, (log) => Math.floor(blocks[log] / sectionBlocks) + 1);
  }

  /** The old superblock with new areas. Undefined if the device is too small to have them. */
  private superblockOf(blockCount: number): Superblock | undefined {
    const { sb, checkpoint } = this.fs;
    // The NAT must reach the highest id in use. A volume that was made with a large NAT keeps one for every block.
    const hasLargeNat = (checkpoint.flags & CHECKPOINT_FLAG.largeNatBitmap) !== 0;
    const leastNids = Math.max(
      this.census.highestNid + 1,
      hasLargeNat ? Math.min(sb.nidCount, blockCount) : 0,
    );
    const areas = areasFor(blockCount, sb.blockSize, has(sb, 'ro'), sb, {
      leastNids,
      start: sb.segmentZeroAt,
    });
    if (areas.mainSegments <= 0 || (areas.segmentCount as number) < LEAST_SEGMENTS) return undefined;
    const bytes = copyOf(sb.bytes);
    SUPERBLOCK.write(bytes, LE, areas);
    if (has(sb, 'sb_checksum')) SUPERBLOCK.set('checksum', bytes, LE, superblockChecksum(bytes));
    const resized = parseSuperblock(bytes);
    if (!resized) throw tooLarge();
    return resized;
  }
}
