// Mounts a YAFFS device. There is no superblock and no index, so the tree comes from the tags of every page:
//
// 1. `scan.ts` reads the tags, and sorts the blocks into free, used, bad and so on.
// 2. `backward.ts` (YAFFS2) or `forward.ts` (YAFFS1) picks the current header and data chunks of each object.
// 3. `tree.ts` links the objects by the parent in their headers.
// 4. The pages that this tree depends on are marked live. Every other page is garbage.
//
// A checkpoint is parsed so that it can be checked, but unlike Yaffs we never mount from it.
import type { NandFlash } from '../../../mtd/chip/nand.js';
import { readCheckpoint } from '../checkpoint/read.js';
import { adoptCheckpointSizes } from '../checkpoint/sizes.js';
import { type Block, usedBlocks } from '../structures/block.js';
import { Chip } from '../structures/chip.js';
import type { Geometry } from '../structures/geometry.js';
import type { Objects } from '../structures/object.js';
import type { SurveyedPages } from '../structures/surveyed.js';
import { scanBackward } from './backward.js';
import { scanForward } from './forward.js';
import { type Mounted, setLive } from './mounted.js';
import { findSecondFileSystem } from './neighbours.js';
import { scanChip } from './scan.js';
import { linkObjects, type Tree } from './tree.js';

export function scanObjects(chip: Chip, blocks: Block[]): Objects {
  return (chip.geometry.version === 1 ? scanForward : scanBackward)(chip, blocks);
}

/** The objects that a rename has replaced, and of which pages are still on flash. */
function shadowedOnFlash({ deleted }: Tree, blocks: Block[]): Set<number> {
  const shadowed = new Set(deleted.filter((object) => object.shadowed).map(({ id }) => id));
  const found = new Set<number>();
  if (shadowed.size === 0) return found;
  for (const { tags } of usedBlocks(blocks).flatMap(({ runs }) => runs))
    if (tags && !tags.deleted && shadowed.has(tags.id)) found.add(tags.id);
  return found;
}

export function mount(flash: NandFlash, geometry: Geometry, surveyed?: SurveyedPages): Mounted {
  const chip = new Chip(flash, geometry, surveyed);
  const blocks = scanChip(chip);
  const tree = linkObjects(scanObjects(chip, usedBlocks(blocks)));
  const mounted: Mounted = {
    chip,
    geometry,
    blocks,
    ...tree,
    lacksDeletionRecord: shadowedOnFlash(tree, blocks),
    checkpoint: readCheckpoint(chip, blocks),
  };
  for (const object of tree.objects.values()) {
    if (object.headerChunk) setLive(mounted, object.headerChunk, true);
    for (const run of object.data.runs()) setLive(mounted, run, true);
  }
  adoptCheckpointSizes(mounted);
  mounted.secondFileSystem = findSecondFileSystem(chip, blocks);
  return mounted;
}
