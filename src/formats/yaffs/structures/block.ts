import { SEQUENCE } from '../layout.js';
import type { Chunk } from './chunk.js';

/**
 * `hidden`: its first page is unused, so Yaffs takes it for empty, yet it is not.
 * `ignored`: its sequence number is out of range.
 */
export type BlockState = 'free' | 'used' | 'checkpoint' | 'bad' | 'hidden' | 'ignored';

export class Block {
  readonly index: number;
  state: BlockState = 'free';
  sequence = 0;
  livePages = 0;
  summaryPages = 0;
  /** It has summary pages that Yaffs would not accept. */
  hasBadSummary = false;
  /** The objects of which a valid summary says something else than the pages' own tags. */
  disputed: number[] = [];
  /** It holds a header that cancels older data, so it must outlast that data. */
  hasShrink = false;
  /** A program failed in it. It is emptied and then retired. */
  failing = false;
  private records: Chunk[] = [];
  /** The pages of its runs, less the first of each. */
  private pagesWithoutRecord = 0;

  constructor(index: number) {
    this.index = index;
  }

  /** Its written pages in order, each alone or in a run. */
  get runs(): readonly Chunk[] {
    return this.records;
  }

  /** Its written pages in order, each alone. This splits the runs. */
  get chunks(): readonly Chunk[] {
    if (this.pagesWithoutRecord > 0) this.setRuns(this.records.flatMap((run) => run.split()));
    return this.records;
  }

  get writtenPages(): number {
    return this.records.length + this.pagesWithoutRecord;
  }

  setRuns(runs: Chunk[]): void {
    this.records = runs;
    this.pagesWithoutRecord = 0;
    for (const run of runs) this.pagesWithoutRecord += run.count - 1;
  }

  add(run: Chunk): void {
    this.records.push(run);
    this.pagesWithoutRecord += run.count - 1;
  }

  /** Pages that hold something superseded or deleted. */
  get deadPages(): number {
    return this.state === 'checkpoint' ? 0 : this.writtenPages - this.livePages - this.summaryPages;
  }

  clear(state: BlockState): void {
    this.state = state;
    this.setRuns([]);
    this.disputed = [];
    this.sequence = 0;
    this.livePages = 0;
    this.summaryPages = 0;
    this.hasBadSummary = false;
    this.hasShrink = false;
    this.failing = false;
  }
}

/** Yaffs sorts blocks by the signed difference of their numbers, which can overflow. */
export function hasOverflowingSequences(blocks: Block[]): boolean {
  let lowest = Number.POSITIVE_INFINITY;
  let highest = 0;
  for (const { sequence } of usedBlocks(blocks)) {
    lowest = Math.min(lowest, sequence);
    highest = Math.max(highest, sequence);
  }
  return highest - lowest >= SEQUENCE.span;
}

/** The blocks that make up the log. */
export function usedBlocks(blocks: Block[]): Block[] {
  return blocks.filter(({ state }) => state === 'used');
}

export function chunksInUse(blocks: Block[]): Chunk[] {
  return usedBlocks(blocks).flatMap(({ chunks }) => chunks);
}

/** The order in which they were written. An image tool gives all its blocks one sequence number. */
export function byAge(a: Block, b: Block): number {
  return a.sequence - b.sequence || a.index - b.index;
}
