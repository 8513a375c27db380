// Sorts blocks as Linux does, and picks the next one to collect.
import type { Random } from '../../../../base/random.js';
import { INODE, MIN_SPLIT_DATA } from '../../layout.js';
import type { Block } from '../../structures/block.js';

type List = 'free' | 'clean' | 'dirty' | 'veryDirty' | 'erasable' | 'bad';

export const GC_POLICIES: readonly string[] = ['greedy', 'kernel'];

/** No data node would fit in less, so a block that wastes no more is clean. */
export const CLEAN_SLACK = INODE.size + MIN_SPLIT_DATA;

/** What erasing the block would win. The unwritten end of a closed block cannot be used, so it counts. */
export function dirtySize(block: Block, open?: Block): number {
  return block === open ? block.deadBytes : block.deadBytes + block.size - block.end;
}

export function listOf(block: Block, open?: Block): List {
  if (block.bad) return 'bad';
  if (block.isFree) return 'free';
  if (block.liveBytes === 0) return 'erasable';
  const dirt = dirtySize(block, open);
  if (dirt >= block.size / 2) return 'veryDirty';
  return dirt > CLEAN_SLACK ? 'dirty' : 'clean';
}

/** Linux draws a number below this to choose a list. */
const DRAWS = 128;
/** From this draw up it collects a clean block, so that blocks whose data never changes get their share of wear. */
const FIRST_WEAR_LEVELLING_DRAW = 126;
/** Below that, it takes the first of these lists that has a block and whose bound is above the draw. */
const DIRTY_LISTS: readonly { list: List; bound: number }[] = [
  { list: 'erasable', bound: 50 },
  { list: 'veryDirty', bound: 110 },
  { list: 'dirty', bound: FIRST_WEAR_LEVELLING_DRAW },
];

/** A block to collect, chosen at random with Linux's odds. Undefined if the lists that the draw allows are empty. */
export function drawBlock(closed: Block[], random: Random): Block | undefined {
  const draw = random.below(DRAWS);
  const dirtyLists = DIRTY_LISTS.filter(({ bound }) => draw < bound).map(({ list }) => list);
  for (const list of draw < FIRST_WEAR_LEVELLING_DRAW ? dirtyLists : ['clean']) {
    const blocks = closed.filter((block) => listOf(block) === list);
    if (blocks.length > 0) return random.pick(blocks);
  }
  return undefined;
}

export function dirtiestBlock(blocks: Block[], open?: Block): Block | undefined {
  let dirtiest: Block | undefined;
  for (const block of blocks)
    if (!dirtiest || dirtySize(block, open) > dirtySize(dirtiest, open)) dirtiest = block;
  return dirtiest;
}
