import type { Volume } from '../../../vfs/contract/volume.js';
import type { Checkpoint } from '../checkpoint/read.js';
import { SEQUENCE, TOOL_STEP_PAGES } from '../layout.js';
import { type Block, usedBlocks } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import type { Chunk, SoundChunk } from '../structures/chunk.js';
import type { Geometry } from '../structures/geometry.js';
import type { YaffsObject } from '../structures/object.js';
import { isToolSequence } from '../structures/tags.js';
import type { SecondFileSystem } from './neighbours.js';
import type { Tree } from './tree.js';

/** All that a mount knows. The writer keeps it in step with the flash. */
export interface Mounted extends Tree {
  chip: Chip;
  geometry: Geometry;
  blocks: Block[];
  /** Objects that a rename has replaced, and whose pages only the new header's `shadows` field cancels. */
  lacksDeletionRecord: Set<number>;
  /** Only if it is whole. The tree always comes from the scan. */
  checkpoint?: Checkpoint;
  /** If set, the tree may be a mix of two. */
  secondFileSystem?: SecondFileSystem;
}

/** What checking and editing need of the volume. */
export interface MountedVolume extends Volume {
  readonly mounted: Mounted;
  /** The data chunks read so far whose ECC could not correct them. */
  readonly uncorrectable: Set<SoundChunk>;
  object(id: number): YaffsObject;
  dataOf(object: YaffsObject, chunk: SoundChunk): Uint8Array;
}

export function blockOf({ blocks, geometry }: Mounted, { page }: Chunk): Block {
  return blocks[Math.floor(page / geometry.pagesPerBlock)];
}

export function setLive(mounted: Mounted, chunk: Chunk, live: boolean): void {
  if (chunk.singles) for (const single of chunk.singles) setLive(mounted, single, live);
  else if (chunk.live !== live) blockOf(mounted, chunk).livePages += live ? chunk.count : -chunk.count;
  chunk.live = live;
}

export function chunksOf({ headerChunk, data }: YaffsObject): Chunk[] {
  return headerChunk ? [headerChunk, ...data.values()] : [...data.values()];
}

/** Whether no block of the log was opened by a device, so that nothing in it shows the chip's block size. */
export function hasToolSequence({ geometry, blocks }: Mounted): boolean {
  const used = usedBlocks(blocks);
  const continuesToolLog = ({ index, sequence }: Block, position: number): boolean =>
    sequence === used[position - 1]?.sequence ||
    (isToolSequence(sequence) && (index * geometry.pagesPerBlock) % TOOL_STEP_PAGES === 0);
  return (
    geometry.version === 2 &&
    used[0]?.index === 0 &&
    used[0].sequence === SEQUENCE.lowest &&
    used.every(continuesToolLog)
  );
}
