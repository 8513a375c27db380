// How much of a partition Yaffs keeps free. It refuses new data and objects that would reach into this.
import { plural, sizeArgument, sum } from '../../../../base/numbers.js';
import type { Finding } from '../../../../vfs/contract/finding.js';
import { POINTER_BITS } from '../../checkpoint/read.js';
import { bitmapStride, tnodeLayout } from '../../checkpoint/stream.js';
import {
  CHECKPOINT_BLOCK,
  CHECKPOINT_DEVICE,
  CHECKPOINT_MARKER,
  CHECKPOINT_MIN_BLOCKS,
  CHECKPOINT_OBJECT,
  ID,
  OBJECT_TYPE,
  TNODE,
  WORD,
} from '../../layout.js';
import type { Mounted } from '../../read/mounted.js';
import type { YaffsObject } from '../../structures/object.js';

/** The erase blocks that Linux keeps free, the fewest that Yaffs accepts, and how many more a device must have. */
const RESERVE = { linux: 5, least: 2, headroom: 4 } as const;

export const MIN_BLOCKS: number = RESERVE.least + RESERVE.headroom;
export const MIN_BLOCKS_FOR_LINUX: number = RESERVE.linux + RESERVE.headroom;
/** Yaffs adds this many to the whole blocks that a checkpoint fills: one to round up, and two that may go bad. */
const CHECKPOINT_SLACK = 3;
/** With fewer free pages beyond the reserve, Yaffs cannot write even a file of one byte. */
const PAGES_FOR_A_FILE = 4;
/** In pages, the most common first. */
const USUAL_BLOCK_SIZES = [64, 128, 32];
/** They are objects to Yaffs, but not in our tree. */
const HIDDEN_DIRECTORIES = [ID.unlinked, ID.deleted];

/** A partition, which need not be the one that the image has now. */
export interface Partition {
  blockCount: number;
  pagesPerBlock: number;
}

/** The nodes of the tree in which Yaffs looks up a file's chunks. For a file with holes, an upper bound. */
function tnodeCount({ header, data }: YaffsObject, chunkSize: number): number {
  if (header.type !== OBJECT_TYPE.file) return 0;
  // Chunks count from 1, so the first leaf has an unused slot.
  let width = Math.ceil((Math.ceil(header.size / chunkSize) + 1) / TNODE.slots);
  let count = 1;
  for (; width > 1; width = Math.ceil(width / TNODE.pointers)) count += Math.min(width, data.size + 1);
  return count;
}

/** Yaffs keeps this room whether or not a checkpoint is there. 64-bit pointers give the larger figure. */
function checkpointReserve({ geometry, objects, chip }: Mounted, partition: Partition): number {
  const { blockCount, pagesPerBlock } = partition;
  if (geometry.version === 1 || blockCount < CHECKPOINT_MIN_BLOCKS) return 0;
  const tnodeSize = tnodeLayout(partition, blockCount, Math.max(...POINTER_BITS)).size;
  const tnodes = sum(objects.values(), (object) => tnodeCount(object, chip.chunkSize));
  const bytes =
    2 * CHECKPOINT_MARKER.size +
    CHECKPOINT_DEVICE.size +
    blockCount * (CHECKPOINT_BLOCK.size + bitmapStride(partition)) +
    (objects.size + HIDDEN_DIRECTORIES.length) * (CHECKPOINT_OBJECT.size + WORD.size) +
    tnodes * (tnodeSize + WORD.size) +
    WORD.size;
  return Math.floor(bytes / (chip.chunkSize * pagesPerBlock)) + CHECKPOINT_SLACK;
}

function collectorReserve(blockCount: number): number {
  if (blockCount >= MIN_BLOCKS_FOR_LINUX) return RESERVE.linux;
  return blockCount >= MIN_BLOCKS ? RESERVE.least : 0;
}

/** The erase blocks kept free for garbage collection and a checkpoint. An image too small to be a device has none. */
export function reserveFor(
  mounted: Mounted,
  partition: Partition = { blockCount: mounted.blocks.length, pagesPerBlock: mounted.geometry.pagesPerBlock },
): number {
  return collectorReserve(partition.blockCount) + checkpointReserve(mounted, partition);
}

/** The pages that Yaffs does not count as free. */
export function pagesInUse({ blocks }: Mounted): number {
  return sum(blocks, (block) => block.livePages + block.summaryPages);
}

/** The wholly free blocks that a partition needs beside the image's content, for Yaffs to make one more file. */
export function freeBlocksNeeded(mounted: Mounted, partition: Partition): number {
  const { pagesPerBlock } = partition;
  const used = pagesInUse(mounted);
  const blocksForAFile =
    Math.ceil((used + PAGES_FOR_A_FILE) / pagesPerBlock) - Math.ceil(used / pagesPerBlock);
  return reserveFor(mounted, partition) + blocksForAFile;
}

/** A warning if Yaffs could make no file in this partition, with any usual block size that the image may be used with. */
export function reserveShortage(mounted: Mounted): Finding | undefined {
  const { geometry, blocks } = mounted;
  const pageCount = blocks.length * geometry.pagesPerBlock;
  const goodPages = sum(blocks, ({ state }) => (state === 'bad' ? 0 : geometry.pagesPerBlock));
  const isKnown = geometry.knowsBlockSize || geometry.isBlockSizeGiven;
  for (const pagesPerBlock of isKnown ? [geometry.pagesPerBlock] : USUAL_BLOCK_SIZES) {
    const blockCount = pageCount / pagesPerBlock;
    if (!Number.isInteger(blockCount) || blockCount < MIN_BLOCKS) continue;
    const free = Math.floor((goodPages - pagesInUse(mounted)) / pagesPerBlock);
    const needed = freeBlocksNeeded(mounted, { blockCount, pagesPerBlock });
    if (free >= needed) continue;
    const condition = isKnown ? '' : `with --erase-size ${sizeArgument(pagesPerBlock * geometry.pageSize)}, `;
    const message = `${condition}only ${plural(free, 'erase block')} will be free, and Yaffs needs ${needed} to keep writing`;
    return { code: 'low-reserve', severity: 'warning', message };
  }
  return undefined;
}
