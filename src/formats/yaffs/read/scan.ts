// Reads the tags of every page, and sorts the blocks by what their first page says.
//
// This is the first half of a mount. It reads no object header, and leaves it to backward.ts and forward.ts to say
// which chunks are live. Each page that is not blank becomes a chunk of its block, with a flaw if its tags cannot be
// trusted. Pages are written in order, so only a block's last one can have been torn by a power cut. Yaffs judges a
// block by its first page, so a block with no tags there is `hidden`: the driver never reads what else it holds.
import { ID, SEQUENCE } from '../layout.js';
import { Block, type BlockState } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { Chunk, type Flaw, isSound, LONGEST_RUN } from '../structures/chunk.js';
import type { Geometry } from '../structures/geometry.js';
import { applySummary } from '../structures/summary.js';
import { canStartRun, hasSoundFields, isLogSequence, type Tags } from '../structures/tags.js';

function flawOf(tags: Tags | undefined, geometry: Geometry): Flaw | undefined {
  if (!tags) return 'no-tags';
  if (tags.ecc === 'failed') return 'tags-ecc';
  return hasSoundFields(tags, geometry) ? undefined : 'bad-tags';
}

/** Yaffs asks only the first page, and loses the whole block to one bad number; here the next two outvote it. */
function sequenceOf(runs: readonly Chunk[]): number {
  // A run's pages all have the same number, so it stands in for each of them.
  const leading: Chunk[] = [];
  for (const run of runs.slice(0, 3)) for (let n = Math.min(run.count, 3); n > 0; n--) leading.push(run);
  const [second, third] = leading.slice(1, 3).filter(isSound);
  const agreed = third && second.tags.sequence === third.tags.sequence ? third.tags.sequence : 0;
  return isLogSequence(agreed) ? agreed : (runs.find(({ tags }) => tags)?.tags?.sequence ?? 0);
}

function stateOf(block: Block, { version, pagesPerBlock }: Geometry): BlockState {
  const [first] = block.runs;
  if (!first) return 'free';
  if (
    !first.hasTags ||
    first.page % pagesPerBlock !== 0 ||
    (first.flaw === 'torn' && block.writtenPages === 1)
  )
    return 'hidden';
  if (version === 1 || isLogSequence(block.sequence)) return 'used';
  return block.sequence === SEQUENCE.checkpoint ? 'checkpoint' : 'ignored';
}

function readRuns({ geometry, flash, codec }: Chip, block: number): Chunk[] {
  const runs: Chunk[] = [];
  let open: Chunk | undefined;
  // Inband tags are data to the ECC, so they have to be corrected before they are read.
  flash.forEachPage(block, geometry.inband ? 'corrected' : 'raw', (content, page) => {
    if (content.isBlank()) return;
    if (open?.lastPage === page - 1 && open.count < LONGEST_RUN && codec.matchNext?.(content)) {
      open.count++;
      return;
    }
    const tags = codec.decode(content);
    const chunk = new Chunk(page, tags, flawOf(tags, geometry));
    runs.push(chunk);
    open = tags && !chunk.flaw && canStartRun(tags, geometry) ? chunk : undefined;
  });
  return runs;
}

function scanBlock(chip: Chip, block: Block, runs = readRuns(chip, block.index)): void {
  const { geometry, flash, codec } = chip;
  // An array that was pushed to has room to spare.
  block.setRuns(runs.slice());
  const last = runs.at(-1);
  if (last?.flaw && (!last.tags || codec.isCutShort(flash.readRawPage(last.page)))) last.flaw = 'torn';
  block.sequence = sequenceOf(runs);
  for (const run of runs) {
    if (!isSound(run)) continue;
    const { sequence, id } = run.tags;
    if (sequence !== block.sequence) run.flaw = 'wrong-sequence';
    else if (id === ID.summary && isLogSequence(block.sequence)) block.summaryPages++;
  }
  block.state = stateOf(block, geometry);
  if (block.state === 'used' && block.summaryPages > 0) applySummary(chip, block);
}

/** What a block that is marked bad would hold without its mark. The mount does not use this. */
export function scanBadBlock(chip: Chip, index: number): Block {
  const block = new Block(index);
  scanBlock(chip, block);
  return block;
}

export function scanChip(chip: Chip): Block[] {
  const surveyedBlocks = chip.surveyed?.takeBlocks(chip.flash);
  return Array.from({ length: chip.flash.blockCount }, (_, index) => {
    const block = new Block(index);
    const surveyed = surveyedBlocks?.[index];
    if (surveyed) scanBlock(chip, block, surveyed);
    else if (chip.isBad(index)) {
      block.state = 'bad';
      chip.flash.treatAsBad(index);
    } else if (!chip.flash.isErased(index)) scanBlock(chip, block);
    return block;
  });
}
