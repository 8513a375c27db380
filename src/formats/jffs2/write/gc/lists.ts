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
  return dirt >= block.size / 2 ? 'veryDirty' : dirt > CLEAN_SLACK ? 'dirty' : 'clean';
}

const DRAWS = 128;
/** Linux takes the first list that has a block and whose bound is above a random draw. */
const ODDS: readonly [List, number][] = [
  ['erasable', 50],
  ['veryDirty', 110],
  ['dirty', 126],
  ['clean', DRAWS],
];

/** Now and then this is a clean block, so that data which never changes does not spare its blocks all wear. */
export function drawBlock(closed: Block[], random: Random): Block | undefined {
  const draw = random.below(DRAWS);
  const lists = ODDS.map(([list, bound]) => ({
    list,
    bound,
    blocks: closed.filter((block) => listOf(block) === list),
  }));
  const filled = lists.filter(({ blocks }) => blocks.length > 0);
  const isWearDraw = draw >= ODDS[ODDS.length - 2][1];
  const chosen = filled.find(({ list, bound }) => draw < bound && (list !== 'clean' || isWearDraw));
  return chosen && random.pick(chosen.blocks);
}

export function dirtiestBlock(blocks: Block[], open?: Block): Block | undefined {
  let dirtiest: Block | undefined;
  for (const block of blocks)
    if (!dirtiest || dirtySize(block, open) > dirtySize(dirtiest, open)) dirtiest = block;
  return dirtiest;
}
