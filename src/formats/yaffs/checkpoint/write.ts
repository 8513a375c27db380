// Writes and erases checkpoints. `read.ts` describes the stream.
import { concat, ERASED } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, MAX_U32, sum } from '../../../base/numbers.js';
import { readU32, writeU32 } from '../../../codecs/structs/struct.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import {
  BLOCK_BITS,
  BLOCK_STATE,
  CHECKPOINT_BLOCK,
  CHECKPOINT_DEVICE,
  CHECKPOINT_MAGIC,
  CHECKPOINT_MARKER,
  CHECKPOINT_MAX_PAGES,
  CHECKPOINT_MIN_BLOCKS,
  CHECKPOINT_OBJECT,
  CHECKPOINT_VERSION,
  FIRST_BLOCK,
  ID,
  OBJECT_FLAGS,
  OBJECT_TYPE,
  SEQUENCE,
  TNODE,
  WORD,
  WORD_BITS,
} from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import type { Block } from '../structures/block.js';
import type { Chunk } from '../structures/chunk.js';
import type { Geometry } from '../structures/geometry.js';
import type { YaffsObject } from '../structures/object.js';
import { newTags } from '../structures/tags.js';
import type { Pool } from '../write/pool.js';
import type { CheckpointTarget } from './read.js';
import { bitmapStride, finalSum, maxBlocks, splitStream, tnodeLayout } from './stream.js';

/** Why this device can have no checkpoint, if it cannot. */
function checkpointObstacle(geometry: Geometry, blockCount: number): string | undefined {
  if (geometry.cpuEndian === 'big') return 'its layout on a big-endian CPU is not confirmed';
  if (geometry.tagsEndian !== geometry.endian) return 'headers and tags differ in byte order';
  if (geometry.pagesPerBlock > CHECKPOINT_MAX_PAGES)
    return `it counts at most ${CHECKPOINT_MAX_PAGES} pages in a block`;
  return blockCount < CHECKPOINT_MIN_BLOCKS
    ? `it needs a --size of ${CHECKPOINT_MIN_BLOCKS} erase blocks or more`
    : undefined;
}

export function requireCheckpointPossible(geometry: Geometry, blockCount: number): void {
  const obstacle = checkpointObstacle(geometry, blockCount);
  if (obstacle) throw new FlashfsError('usage', `cannot write a checkpoint, because ${obstacle}`);
}

const isInUse = ({ live, tags }: Chunk): boolean => live || tags?.id === ID.summary;

function stateInCheckpoint({ state }: Block): number {
  if (state === 'free') return BLOCK_STATE.empty;
  return state === 'used' ? BLOCK_STATE.full : BLOCK_STATE.bad;
}

function encodeDevice({ blocks, geometry }: Mounted): Uint8Array[] {
  const { endian, pagesPerBlock } = geometry;
  const stride = bitmapStride(geometry);
  const bitmap = new Uint8Array(blocks.length * stride);
  const records = blocks.map((block) => {
    const inUse = block.chunks.filter(isInUse).map(({ page }) => page % pagesPerBlock);
    for (const page of inUse) bitmap[block.index * stride + (page >> 3)] |= 1 << (page & 7);
    const state = stateInCheckpoint(block);
    const flags =
      (block.summaryPages > 0 ? BLOCK_BITS.summary : 0) + (block.hasShrink ? BLOCK_BITS.shrink : 0);
    const bits = (inUse.length << BLOCK_BITS.inUseShift) + (state << BLOCK_BITS.stateShift) + flags;
    return CHECKPOINT_BLOCK.encode(endian, { bits, sequence: block.sequence });
  });
  const freePagesIn = (block: Block): number =>
    block.state === 'free' || block.state === 'used'
      ? pagesPerBlock - block.livePages - block.summaryPages
      : 0;
  const device = CHECKPOINT_DEVICE.encode(endian, {
    size: CHECKPOINT_DEVICE.size,
    erasedBlocks: sum(blocks, ({ state }) => Number(state === 'free')),
    openBlock: -1,
    freePages: sum(blocks, freePagesIn),
  });
  const sequence = blocks.reduce<number>(
    (highest, block) => Math.max(highest, block.sequence),
    SEQUENCE.lowest,
  );
  CHECKPOINT_DEVICE.write(device, geometry.cpuEndian, { sequence });
  return [device, ...records, bitmap];
}

function encodeTnodes(
  { geometry, blocks }: Mounted,
  file: YaffsObject,
  target: CheckpointTarget,
): Uint8Array[] {
  const { endian } = geometry;
  const { width, size } = tnodeLayout(geometry, target.firstBlock + blocks.length - 1, target.pointerBits);
  const tnodes = new Map<number, Uint8Array>();
  for (const { page, tags } of file.data.values()) {
    const { index } = tags;
    const first = alignDown(index, TNODE.slots);
    const tnode = tnodes.get(first) ?? new Uint8Array(size);
    tnodes.set(first, tnode);
    const merge = (word: number, bits: number): void =>
      writeU32(tnode, word * WORD.size, endian, (readU32(tnode, word * WORD.size, endian) | bits) >>> 0);
    const value = page + target.firstBlock * geometry.pagesPerBlock;
    const position = (index - first) * width;
    const word = Math.floor(position / WORD_BITS);
    const shift = position % WORD_BITS;
    merge(word, value << shift);
    if (shift + width > WORD_BITS) merge(word + 1, value >>> (WORD_BITS - shift));
  }
  const word = (value: number): Uint8Array => WORD.encode(endian, { value });
  return [...[...tnodes].flatMap(([first, tnode]) => [word(first), tnode]), word(MAX_U32)];
}

function encodeObject(mounted: Mounted, object: YaffsObject, target: CheckpointTarget): Uint8Array[] {
  const { id, header, headerChunk, data } = object;
  const { endian, pagesPerBlock } = mounted.geometry;
  const record = CHECKPOINT_OBJECT.encode(endian, {
    size: CHECKPOINT_OBJECT.size,
    id,
    parent: header.parent,
    headerPage: headerChunk ? headerChunk.page + target.firstBlock * pagesPerBlock : 0,
    flags:
      header.type |
      (id <= ID.deleted ? OBJECT_FLAGS.builtIn : OBJECT_FLAGS.renamable | OBJECT_FLAGS.unlinkable),
    chunks: data.size,
    value: header.type === OBJECT_TYPE.hardlink ? header.equivalent : header.size,
  });
  return header.type === OBJECT_TYPE.file
    ? [record, concat(encodeTnodes(mounted, object, target))]
    : [record];
}

/** The checkpoint's chunks. Its own blocks count as erased in it. */
export function encodeCheckpoint(mounted: Mounted, target: CheckpointTarget): Uint8Array[] {
  const { endian } = mounted.geometry;
  const { size } = CHECKPOINT_OBJECT;
  const marker = (isStart: number): Uint8Array =>
    CHECKPOINT_MARKER.encode(endian, {
      size: CHECKPOINT_MARKER.size,
      magic: CHECKPOINT_MAGIC,
      version: CHECKPOINT_VERSION,
      isStart,
    });
  const hiddenDirectories = [ID.unlinked, ID.deleted].map((id) =>
    CHECKPOINT_OBJECT.encode(endian, { size, id, flags: OBJECT_TYPE.dir | OBJECT_FLAGS.builtIn }),
  );
  const objects = [...mounted.objects.values()].flatMap((object) => encodeObject(mounted, object, target));
  const end = CHECKPOINT_OBJECT.encode(endian, { size }, ERASED);
  const stream = concat([
    marker(1),
    ...encodeDevice(mounted),
    ...hiddenDirectories,
    ...objects,
    end,
    marker(0),
  ]);
  return splitStream(concat([stream, WORD.encode(endian, { value: finalSum(stream) })]), mounted.chip);
}

/** Writes a checkpoint that the user has asked for, and returns the warning that goes with it. */
export function writeCheckpoint(mounted: Mounted, pool: Pool, target: CheckpointTarget): Finding {
  if (!tryToWrite(mounted, pool, target))
    throw new FlashfsError('no-space', 'there is no room for a checkpoint; give a larger --size');
  const start =
    target.firstBlock === FIRST_BLOCK ? '0 (as every Linux MTD partition does) or 1' : target.firstBlock;
  return {
    code: 'checkpoint-positions',
    severity: 'warning',
    message:
      'the checkpoint holds block positions, and Yaffs trusts it: files will read wrong if flashing skips a bad ' +
      `block, or unless the partition starts at block ${start}`,
  };
}

/** Writes into the lowest free blocks. False if there is no room. */
function tryToWrite(mounted: Mounted, pool: Pool, target: CheckpointTarget): boolean {
  const { chip, blocks, geometry } = mounted;
  const chunks = encodeCheckpoint(mounted, target);
  const needed = Math.ceil(chunks.length / geometry.pagesPerBlock);
  // One block stays free, for Yaffs to go on in.
  if (needed >= pool.count || needed > maxBlocks(blocks.length)) return false;
  const chosen = blocks.filter(({ state }) => state === 'free').slice(0, needed);
  for (const [order, block] of chosen.entries()) {
    if (!pool.claim(block, 'checkpoint')) return retry(mounted, pool, target);
    block.sequence = SEQUENCE.checkpoint;
    const first = order * geometry.pagesPerBlock;
    // The id in the tags says where to look for the next block.
    const id = block.index + target.firstBlock + 1;
    for (const [offset, chunk] of chunks.slice(first, first + geometry.pagesPerBlock).entries()) {
      const tags = { ...newTags(id, first + offset + 1, chip.chunkSize), sequence: SEQUENCE.checkpoint };
      try {
        chip.program(block.index * geometry.pagesPerBlock + offset, chunk, tags);
      } catch (error) {
        if (!(error instanceof BlockFailure)) throw error;
        block.failing = true;
        return retry(mounted, pool, target);
      }
    }
  }
  return true;
}

/** A block has gone bad, which the checkpoint itself has to say. */
function retry(mounted: Mounted, pool: Pool, target: CheckpointTarget): boolean {
  eraseCheckpoint(mounted, pool);
  return tryToWrite(mounted, pool, target);
}

/** Nothing ties a checkpoint to the log, so it has to go before anything else changes. */
export function eraseCheckpoint(mounted: Mounted, pool: Pool): void {
  mounted.checkpoint = undefined;
  for (const block of mounted.blocks) if (block.state === 'checkpoint') pool.recycle(block);
}
