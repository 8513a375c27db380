// A checkpoint is one stream of bytes, cut into pages that each start with the checksums so far.
import { concat } from '../../../base/bytes.js';
import { CHECKPOINT_PAGE, CHECKPOINT_VERSION, FIRST_BLOCK, TNODE } from '../layout.js';
import type { Block } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { isSound } from '../structures/chunk.js';
import type { Geometry } from '../structures/geometry.js';

interface Sums {
  sum: number;
  xor: number;
}

function addSums({ sum, xor }: Sums, bytes: Uint8Array): Sums {
  let total = sum;
  let mixed = xor;
  for (const byte of bytes) {
    total += byte;
    mixed ^= byte;
  }
  return { sum: total >>> 0, xor: mixed };
}

/** The word that ends the stream. */
export function finalSum(stream: Uint8Array): number {
  const { sum, xor } = addSums({ sum: 0, xor: 0 }, stream);
  return ((sum << 8) | xor) >>> 0;
}

export function splitStream(stream: Uint8Array, chip: Chip): Uint8Array[] {
  const room = chip.chunkSize - CHECKPOINT_PAGE.size;
  let sums = { sum: 0, xor: 0 };
  return Array.from({ length: Math.ceil(stream.length / room) }, (_, index) => {
    const piece = stream.subarray(index * room, (index + 1) * room);
    const header = CHECKPOINT_PAGE.encode(chip.geometry.endian, {
      version: CHECKPOINT_VERSION,
      index,
      ...sums,
    });
    sums = addSums(sums, piece);
    return concat([header, piece]);
  });
}

/** Yaffs reads no more blocks of a checkpoint than this. */
export const maxBlocks = (blockCount: number): number => Math.floor((blockCount - 1) / 16) + 2;

/**
 * Yaffs's number for the partition's first block, from which all positions in the checkpoint count. The id in the
 * tags of a checkpoint block is Yaffs's number for the block after it.
 */
export function firstBlockOf(blocks: Block[]): number {
  const last = blocks.findLast(({ state }) => state === 'checkpoint');
  const next = last?.chunks[0].tags?.id ?? 0;
  return last ? Math.max(FIRST_BLOCK, next - 1 - last.index) : FIRST_BLOCK;
}

/** The blocks that Yaffs reads. The id in each one's tags says where to look for the next. */
function chainOf(blocks: Block[]): Block[] {
  const chain: Block[] = [];
  const firstBlock = firstBlockOf(blocks);
  let from = 0;
  for (const block of blocks) {
    if (block.state !== 'checkpoint' || block.index < from) continue;
    chain.push(block);
    from = (block.chunks[0].tags?.id ?? 0) - firstBlock;
  }
  return chain.slice(0, maxBlocks(blocks.length));
}

/** As much of the stream as is in order and passes its checksums. */
export function joinStream(chip: Chip, blocks: Block[]): Uint8Array {
  const pieces: Uint8Array[] = [];
  let sums = { sum: 0, xor: 0 };
  for (const chunk of chainOf(blocks).flatMap(({ chunks }) => chunks)) {
    const { data, state } = chip.read(chunk.page);
    const { version, index, sum, xor } = CHECKPOINT_PAGE.read(data, chip.geometry.endian);
    const isNext = isSound(chunk) && chunk.tags.index === pieces.length + 1 && index === pieces.length;
    if (
      !isNext ||
      state === 'uncorrectable' ||
      version !== CHECKPOINT_VERSION ||
      sum !== sums.sum ||
      xor !== sums.xor
    )
      break;
    const piece = data.subarray(CHECKPOINT_PAGE.size, chip.chunkSize);
    pieces.push(piece);
    sums = addSums(sums, piece);
  }
  return concat(pieces);
}

/** How many bits a page number takes in a tnode, and how many bytes the tnode takes. `lastBlock` is in Yaffs's numbers. */
export function tnodeLayout(
  { pagesPerBlock }: Pick<Geometry, 'pagesPerBlock'>,
  lastBlock: number,
  pointerBits: number,
): { width: number; size: number } {
  const bits = Math.ceil(Math.log2(pagesPerBlock * (lastBlock + 1)));
  const width = Math.max(TNODE.narrowest, bits + (bits % 2));
  return { width, size: Math.max(width * TNODE.slots, TNODE.pointers * pointerBits) / 8 };
}

export function bitmapStride({ pagesPerBlock }: Pick<Geometry, 'pagesPerBlock'>): number {
  return Math.ceil(pagesPerBlock / 8);
}
