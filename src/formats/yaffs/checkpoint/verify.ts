// Compares a checkpoint with the scan. Yaffs trusts a checkpoint blindly, so the device would show any difference.
import { BLOCK_BITS, BLOCK_STATE, ID, OBJECT_TYPE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { isDeletedDirectory, type YaffsObject } from '../structures/object.js';
import type { Checkpoint, CheckpointObject } from './read.js';

interface Disagreement {
  /** Objects that a mount from the checkpoint would see otherwise, or not at all. */
  objects: number[];
  /** Files that differ in size alone. */
  sizes: number[];
  /** Blocks that have been written or erased since. */
  blocks: number;
}

export function hasSamePages(
  stated: CheckpointObject,
  { header, headerChunk, data }: YaffsObject,
  chunkSize: number,
): boolean {
  if (
    stated.type !== header.type ||
    stated.parent !== header.parent ||
    stated.headerPage !== headerChunk?.page
  )
    return false;
  if (header.type === OBJECT_TYPE.hardlink) return stated.value === header.equivalent;
  const isCutOff = (index: number): boolean => (index - 1) * chunkSize >= stated.value;
  return (
    [...stated.pages].every(([index, page]) => data.get(index)?.page === page) &&
    [...data.keys()].every((index) => stated.pages.has(index) || isCutOff(index))
  );
}

export function compareCheckpoint(mounted: Mounted, checkpoint: Checkpoint): Disagreement {
  const { objects, blocks, geometry, chip } = mounted;
  const present = checkpoint.objects.filter(
    ({ id, parent }) => id > ID.deleted && !isDeletedDirectory(parent),
  );
  const stated = new Map(present.map((object) => [object.id, object]));
  const found: Disagreement = { objects: [], sizes: [], blocks: 0 };
  for (const id of new Set([...stated.keys(), ...objects.keys()])) {
    const claimed = stated.get(id);
    const actual = objects.get(id);
    if (id <= ID.deleted) continue;
    if (!claimed || !actual || !hasSamePages(claimed, actual, chip.chunkSize)) found.objects.push(id);
    else if (claimed.type === OBJECT_TYPE.file && claimed.value !== actual.header.size) found.sizes.push(id);
  }
  for (const [index, { bits, sequence }] of checkpoint.blocks.entries()) {
    // A big-endian CPU packs the state elsewhere.
    if (geometry.cpuEndian === 'big' || blocks[index].state === 'bad') continue;
    const state = (bits >>> BLOCK_BITS.stateShift) & BLOCK_BITS.stateMask;
    const claimsUsed =
      state !== BLOCK_STATE.empty && state !== BLOCK_STATE.checkpoint && state !== BLOCK_STATE.bad;
    const isUsed = blocks[index].state === 'used';
    const isWrittenSince = isUsed && (!claimsUsed || sequence !== blocks[index].sequence);
    const isErasedSince = !isUsed && state === BLOCK_STATE.full;
    if (isWrittenSince || isErasedSince) found.blocks++;
  }
  return found;
}
