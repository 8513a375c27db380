import { FlashfsError } from '../../../base/errors.js';
import { alignUp, gcd } from '../../../base/numbers.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import { ID, SEQUENCE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import type { Block } from '../structures/block.js';
import { Chunk, LONGEST_RUN, type SoundChunk } from '../structures/chunk.js';
import { encodeSummary, summaryPageCount } from '../structures/summary.js';
import { newTags, type Tags } from '../structures/tags.js';
import { mostPagesPerBlock } from './block-size.js';
import type { Pool } from './pool.js';

export const imageFull = (): FlashfsError =>
  new FlashfsError('no-space', 'the image is full; give a larger --size, or delete something');

/** The write position: programs one page after another in the open block. */
export class Log {
  current?: Block;
  /** The pages of a block that take chunks; a summary takes the rest. */
  usablePages: number;
  /** The sequence number of the block that was opened last. */
  sequence: number;
  /** Where the image must end, in pages, if other data follows it. */
  limit = Number.POSITIVE_INFINITY;
  hasWritten = false;
  /** The blocks in which a program has failed, and that are not retired yet. */
  readonly failing = new Set<Block>();
  /** Runs before the first change to the device. */
  beforeWrite?: () => void;
  private readonly mounted: Mounted;
  private readonly pool: Pool;

  constructor(mounted: Mounted, pool: Pool, summaries: boolean) {
    const { geometry, blocks } = mounted;
    this.mounted = mounted;
    this.pool = pool;
    this.usablePages = geometry.pagesPerBlock - (summaries ? summaryPageCount(geometry) : 0);
    this.sequence = blocks.reduce(
      (highest, { state, sequence }) => (state === 'used' ? Math.max(highest, sequence) : highest),
      SEQUENCE.lowest - 1,
    );
  }

  /** How many more chunks the open block takes. */
  get room(): number {
    const { current } = this;
    if (!current) return 0;
    const capacity = Math.min(
      this.usablePages,
      this.limit - current.index * this.mounted.geometry.pagesPerBlock,
    );
    return Math.max(0, capacity - current.writtenPages);
  }

  /** The page after the last one written. */
  get nextPage(): number {
    const { current } = this;
    return current ? current.index * this.mounted.geometry.pagesPerBlock + current.writtenPages : 0;
  }

  /** Opens a free block, and leaves the rest of the open one unused. */
  advance(wanted?: (block: Block) => boolean): void {
    const { geometry } = this.mounted;
    this.current = this.pool.take(wanted);
    if (!this.current) throw imageFull();
    if (geometry.version === 1) return;
    // A new number is safe only at the start of a real block.
    this.sequence = geometry.knowsBlockSize ? this.sequence + 1 : Math.max(this.sequence, SEQUENCE.lowest);
    if (this.sequence >= SEQUENCE.end)
      throw new FlashfsError('limit', 'the sequence numbers are used up; rebuild the image with mkfs');
    this.current.sequence = this.sequence;
  }

  /** Programs the next page, or one in the next block if that fails. The caller marks the chunk live. */
  append(bytes: Uint8Array, tags: Tags): SoundChunk {
    this.beforeWrite?.();
    this.hasWritten = true;
    for (;;) {
      while (this.room === 0) this.advance();
      const block = this.current as Block;
      const chunk = this.program(block, bytes, tags);
      if (chunk && block.writtenPages === this.usablePages) this.summarize(block);
      if (chunk) return chunk;
    }
  }

  /**
   * Programs full YAFFS2 data chunks from the start of `bytes`, as many as one block takes. The first gets `tags`.
   * It does not recover from a failed program, so it is for a new image.
   */
  appendRun(bytes: Uint8Array, tags: Tags): SoundChunk {
    const { chip } = this.mounted;
    this.hasWritten = true;
    while (this.room === 0) this.advance();
    const block = this.current as Block;
    tags.sequence = block.sequence;
    const run = new Chunk(this.nextPage, tags) as SoundChunk;
    run.count = Math.min(this.room, Math.floor(bytes.length / chip.chunkSize), LONGEST_RUN);
    chip.program(run.page, bytes, tags, run.count);
    block.add(run);
    if (block.writtenPages === this.usablePages) this.summarize(block);
    return run;
  }

  /**
   * Goes on with a higher sequence number where the block size is unknown. A number may change only where a block
   * starts, so the log skips to a page at which one starts on every chip. False if the image ends before that.
   */
  skipToNewSequence(): boolean {
    const { geometry } = this.mounted;
    const { pagesPerBlock } = geometry;
    const mostPages = mostPagesPerBlock(geometry);
    const stride = mostPages / gcd(mostPages, pagesPerBlock);
    const target = alignUp(this.lastBlock() + 1, stride);
    if ((target + 1) * pagesPerBlock > this.limit) return false;
    this.beforeWrite?.();
    if (this.pool.growable) this.pool.resize(target);
    this.pool.restock(target - 1);
    this.sequence += SEQUENCE.toolStep;
    this.advance();
    return true;
  }

  /** Takes back all that was appended from this page on. It changes the image file in a way that no chip could. */
  rewind(page: number): void {
    const { blocks, chip, geometry } = this.mounted;
    chip.flash.blankTail(page * geometry.pageSize);
    for (const block of blocks.slice(Math.floor(page / geometry.pagesPerBlock))) {
      block.setRuns(block.chunks.filter((chunk) => chunk.page < page));
      block.livePages = block.chunks.filter(({ live }) => live).length;
      block.summaryPages = 0;
      if (block.chunks.length === 0) block.clear('free');
    }
    const last = blocks[this.lastBlock()];
    this.current = page % geometry.pagesPerBlock === 0 ? undefined : last;
    this.sequence = last.sequence;
    this.pool.restock(last.index);
  }

  /** Ends an image that has no set size with the last page written. */
  trimImage(): void {
    if (this.pool.growable && this.current) this.pool.cutAt(this.nextPage);
  }

  /** Where the block size is unknown, this is the block in which the log ends. */
  lastBlock(): number {
    return this.mounted.blocks.findLastIndex(({ state }) => state === 'used');
  }

  abandon(block: Block): void {
    block.failing = true;
    this.failing.add(block);
    if (this.current === block) this.current = undefined;
  }

  private program(block: Block, bytes: Uint8Array, tags: Tags): SoundChunk | undefined {
    const { id, index, bytes: count, serial, deleted, extra, ecc } = tags;
    // Spelt out, since spreading an object takes as long as the page's ECC.
    const stamped = { sequence: block.sequence, id, index, bytes: count, serial, deleted, extra, ecc };
    const chunk = new Chunk(this.nextPage, stamped) as SoundChunk;
    try {
      this.mounted.chip.program(chunk.page, bytes, stamped);
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      block.add(new Chunk(chunk.page, undefined, 'torn'));
      this.abandon(block);
      return undefined;
    }
    block.add(chunk);
    return chunk;
  }

  private summarize(block: Block): void {
    const { geometry } = this.mounted;
    if (
      this.usablePages === geometry.pagesPerBlock ||
      (block.index + 1) * geometry.pagesPerBlock > this.limit
    )
      return;
    for (const [index, bytes] of encodeSummary(block, geometry).entries()) {
      if (!this.program(block, bytes, newTags(ID.summary, index + 1, bytes.length))) return;
      block.summaryPages++;
    }
  }
}
