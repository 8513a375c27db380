import type { NandFlash } from '../../../mtd/chip/nand.js';
import { type Checkpoint, readCheckpoint } from '../checkpoint/read.js';
import { adoptCheckpointSizes } from '../checkpoint/sizes.js';
import { type Block, type Chunk, chunksInUse, usedBlocks } from '../structures/block.js';
import { Chip } from '../structures/chip.js';
import type { Objects, YaffsObject } from '../structures/object.js';
import type { Shape } from '../structures/shape.js';
import { scanBackward } from './backward.js';
import { scanForward } from './forward.js';
import { findSecondFileSystem, type SecondFileSystem } from './neighbours.js';
import { scanChip } from './scan.js';
import { linkObjects, type Tree } from './tree.js';

export interface Mounted extends Tree {
  chip: Chip;
  shape: Shape;
  blocks: Block[];
  /** Objects that a rename has replaced, and whose pages only the new header's `shadows` field cancels. */
  unrecorded: Set<number>;
  /** Only if it is whole. The tree always comes from the scan. */
  checkpoint?: Checkpoint;
  /** If set, the tree may be a mix of two. */
  secondFileSystem?: SecondFileSystem;
}

export function blockOf({ blocks, shape }: Mounted, { page }: Chunk): Block {
  return blocks[Math.floor(page / shape.pagesPerBlock)];
}

export function setLive(mounted: Mounted, chunk: Chunk, live: boolean): void {
  if (chunk.live !== live) blockOf(mounted, chunk).livePages += live ? 1 : -1;
  chunk.live = live;
}

export function chunksOf({ headerChunk, data }: YaffsObject): Chunk[] {
  return headerChunk ? [headerChunk, ...data.values()] : [...data.values()];
}

export function scanObjects(chip: Chip, blocks: Block[]): Objects {
  return (chip.shape.version === 1 ? scanForward : scanBackward)(chip, blocks);
}

export function mount(flash: NandFlash, shape: Shape): Mounted {
  const chip = new Chip(flash, shape);
  const blocks = scanChip(chip);
  const tree = linkObjects(scanObjects(chip, usedBlocks(blocks)));
  const shadowed = new Set(tree.deleted.filter((object) => object.shadowed).map(({ id }) => id));
  const unrecorded = new Set<number>();
  for (const { tags } of shadowed.size > 0 ? chunksInUse(blocks) : [])
    if (tags && !tags.deleted && shadowed.has(tags.id)) unrecorded.add(tags.id);
  const mounted: Mounted = {
    chip,
    shape,
    blocks,
    ...tree,
    unrecorded,
    checkpoint: readCheckpoint(chip, blocks),
  };
  for (const object of tree.objects.values())
    for (const chunk of chunksOf(object)) setLive(mounted, chunk, true);
  adoptCheckpointSizes(mounted);
  mounted.secondFileSystem = findSecondFileSystem(chip, blocks);
  return mounted;
}
