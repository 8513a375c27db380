// Decides when to collect garbage, which block to take, and when the image is full.
//
// Every writer calls `reserve` before the pages of one step, so no collection comes between them. Two limits apply.
// First, new data must fit beside Yaffs's reserve; for this, dead pages count as free. Second, all but one of the
// reserve's blocks must be erased, so blocks are collected until they are. The `greedy` policy takes the block that
// frees most, and `oldest` the oldest with dead pages.
//
// Single blocks are collected only in a whole partition with a known block size. Any other image grows if it may,
// and is compacted if it may not.
import { FlashfsError, hasCode } from '../../../../base/errors.js';
import { plural, sum } from '../../../../base/numbers.js';
import type { GcReport, GcRequest } from '../../../../vfs/contract/editor.js';
import type { Mounted } from '../../read/mounted.js';
import { type Block, byAge, usedBlocks } from '../../structures/block.js';
import { mostPagesPerBlock } from '../block-size.js';
import { imageFull, type Log } from '../log.js';
import type { Pool } from '../pool.js';
import type { Collector } from './collector.js';
import { MIN_BLOCKS, reserveFor } from './reserves.js';

export const GC_POLICIES: readonly string[] = ['greedy', 'oldest'];

/** Once in this many blocks, the oldest is collected whatever it holds, which refreshes it and levels wear. */
const REFRESH_PERIOD = 500;

export class Space {
  /** New data stops short of the blocks that Yaffs keeps free. */
  keepsReserve = false;
  /** A repair may use the reserve for all that it writes. */
  isRepairing = false;
  /** The last resort, which no driver has: it holds all live pages in memory while it erases every block. */
  mayCompact = true;
  /** How blocks are chosen when space runs low. */
  policy = 'greedy';
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly pool: Pool;
  private readonly collector: Collector;
  /** The image's length in pages, while it has borrowed more. */
  private ownPages?: number;
  private lastRefresh: number;
  /** How many pages may be added before the free ones are counted again, which takes a pass over all blocks. */
  private credit = 0;
  /** Yaffs's reserve. It grows with the tree, so it is counted again whenever the credit runs out. */
  private reservedBlocks: number;

  constructor(mounted: Mounted, log: Log, pool: Pool, collector: Collector) {
    this.mounted = mounted;
    this.log = log;
    this.pool = pool;
    this.collector = collector;
    this.lastRefresh = Math.floor(log.sequence / REFRESH_PERIOD);
    this.reservedBlocks = reserveFor(mounted);
  }

  /**
   * Makes sure that `pages` more can be written with no collection between them. `added` of them are new data or
   * objects, which may not use the reserve.
   */
  reserve(pages: number, added = 0): void {
    const { log, pool } = this;
    if (added > 0) this.returnBorrowedPages();
    if (added > 0 && this.keepsReserve && !this.isRepairing) this.requireFreePages(added);
    this.retireFailing();
    if (log.room >= pages && (pool.count >= this.erasedBlocksWanted() || !this.isPartition())) return;
    if (this.isPartition()) {
      this.refresh();
      this.freeUp(this.erasedBlocksWanted() + (log.room < pages ? 1 : 0));
    }
    if (!this.fits(pages) && this.mayCompact && this.gainsByCompacting()) this.collector.compact();
    if (!this.fits(pages) && this.mayCompact && added === 0 && !log.hasWritten) this.borrowPages();
    if (!this.fits(pages)) throw imageFull();
  }

  /** Compacts the tree into the size that the image had before it borrowed pages. */
  returnBorrowedPages(): void {
    const { log, pool, mounted, ownPages } = this;
    if (ownPages === undefined) return;
    const badPages = sum(mounted.blocks, ({ state }) =>
      state === 'bad' ? mounted.geometry.pagesPerBlock : 0,
    );
    if (sum(mounted.blocks, ({ livePages }) => livePages) > ownPages - badPages) throw imageFull();
    this.ownPages = undefined;
    pool.growable = false;
    log.limit = ownPages;
    this.collector.compact();
    pool.cutAt(ownPages);
  }

  /** Even a deletion takes a page. So an image that came completely full grows for a while. */
  private borrowPages(): void {
    this.ownPages = this.log.limit;
    this.log.limit = Number.POSITIVE_INFINITY;
    this.pool.growable = true;
  }

  /** Whether this many pages can be written as the device is. */
  fits(pages: number): boolean {
    const { log, pool } = this;
    return pool.growable || pages <= log.room + pool.count * log.usablePages;
  }

  /** Collects until this many blocks are free, or nothing is left to win. */
  freeUp(wanted: number): void {
    while (this.pool.count < wanted) {
      const preferred = this.choose(this.policy);
      const victim = preferred && this.canEmpty(preferred) ? preferred : this.choose('greedy');
      if (!victim || !this.canEmpty(victim)) return;
      this.collector.collect(victim);
      this.retireFailing();
    }
  }

  /** Empties the blocks in which a program failed, so that they can be retired. */
  retireFailing(): void {
    const { failing } = this.log;
    for (const block of failing) {
      failing.delete(block);
      if (block.failing) this.collector.collect(block);
      this.credit = 0;
    }
  }

  /** Erases these blocks: one by one if their live pages can be copied, and otherwise by compacting. */
  erase(blocks: Block[]): void {
    const marked = blocks.map((block) => ({ block, chunks: block.chunks }));
    try {
      for (const { block, chunks } of marked.sort((a, b) => a.block.livePages - b.block.livePages)) {
        // Collecting one block may have taken another along.
        if (block.chunks !== chunks) continue;
        if (!this.isPartition() || !this.canEmpty(block))
          throw new FlashfsError('no-space', 'no block is free');
        this.collector.collect(block);
      }
    } catch (error) {
      if (!hasCode(error, 'no-space')) throw error;
      this.collector.compact();
    }
  }

  collectOnDemand({ policy = 'greedy', blocks: limit = Number.POSITIVE_INFINITY }: GcRequest): GcReport {
    const { collector, mounted } = this;
    const dead = (): number => sum(this.used(), (block) => this.gainOf(block));
    const collected = collector.collectedBlocks;
    const moved = collector.movedPages;
    const before = dead();
    const { current } = this.log;
    if (current?.deadPages && limit === Number.POSITIVE_INFINITY && this.isPartition())
      this.log.current = undefined;
    while (collector.collectedBlocks - collected < limit) {
      const victim = this.choose(policy, true);
      if (!victim) break;
      this.erase([victim]);
    }
    const { pageSize } = mounted.geometry;
    return {
      collectedBlocks: collector.collectedBlocks - collected,
      movedBytes: (collector.movedPages - moved) * pageSize,
      freedBytes: Math.max(0, before - dead()) * pageSize,
    };
  }

  /** Whether the image is a whole device whose blocks we know, so that they can be collected one at a time. */
  isPartition(): boolean {
    const { geometry, blocks } = this.mounted;
    return geometry.knowsBlockSize && !this.pool.growable && blocks.length >= MIN_BLOCKS;
  }

  /** Whether a log without a block size has come so near the partition's end that Yaffs may have no block to collect into. */
  leavesNoErasedBlock(): boolean {
    const { geometry } = this.mounted;
    if (geometry.knowsBlockSize || !this.keepsReserve || !this.mayCompact) return false;
    const erasedPages = this.pool.count * geometry.pagesPerBlock;
    const wanted = Math.max(mostPagesPerBlock(geometry), this.erasedBlocksWanted() * geometry.pagesPerBlock);
    return erasedPages < wanted && this.gainsByCompacting();
  }

  /** How many blocks to keep erased. It is one less than the reserve, since the open block may be nearly empty. */
  private erasedBlocksWanted(): number {
    return Math.max(1, this.reservedBlocks - 1);
  }

  /** With an assumed block size, the pool lacks the free blocks that lie before the end of the log. */
  private gainsByCompacting(): boolean {
    const freeBlocks = sum(this.mounted.blocks, ({ state }) => Number(state === 'free'));
    return freeBlocks > this.pool.count || this.used().some(({ deadPages }) => deadPages > 0);
  }

  private used(): Block[] {
    return usedBlocks(this.mounted.blocks);
  }

  private requireFreePages(added: number): void {
    const { usablePages } = this.log;
    if (this.credit < added) {
      const free = sum(this.mounted.blocks, (block) =>
        block.state === 'bad' ? 0 : usablePages - block.livePages,
      );
      this.reservedBlocks = reserveFor(this.mounted);
      const spare = free - this.reservedBlocks * usablePages - 1;
      // Only half is granted at a time, so that the reserve is counted again before the rest is gone.
      this.credit = Math.min(spare, Math.max(added, Math.floor(spare / 2)));
    }
    if (this.credit < added) {
      const kept = `apart from the ${plural(this.reservedBlocks, 'erase block')} that Yaffs keeps free`;
      throw new FlashfsError(
        'no-space',
        `the image is full, ${kept}; give a larger --size, or delete something`,
      );
    }
    this.credit -= added;
  }

  /** The pages that collecting a block frees. That includes the unwritten end of a closed block. */
  private gainOf(block: Block): number {
    return block === this.log.current ? block.deadPages : Math.max(0, this.log.usablePages - block.livePages);
  }

  private canEmpty(block: Block): boolean {
    const room = block === this.log.current ? 0 : this.log.room;
    return block.livePages <= room + this.pool.count * this.log.usablePages;
  }

  private choose(policy: string, onlyDead = false): Block | undefined {
    const oldest = this.collector.oldestDirty();
    if (policy === 'oldest') return oldest;
    const dirty = this.used().filter((block) => (onlyDead ? block.deadPages : this.gainOf(block)) > 0);
    const dirtiest = (blocks: Block[]): Block | undefined =>
      blocks.reduce<Block | undefined>(
        (best, block) => (best && this.gainOf(best) >= this.gainOf(block) ? best : block),
        undefined,
      );
    const best = dirtiest(dirty);
    const allowed = dirtiest(dirty.filter((block) => this.collector.isEligible(block, oldest)));
    // A much dirtier block may be held back by its shrink headers, and only collecting the oldest releases it.
    const isGoodEnough = best && allowed && 2 * this.gainOf(allowed) >= this.gainOf(best);
    return isGoodEnough ? allowed : (oldest ?? allowed);
  }

  private refresh(): void {
    const period = Math.floor(this.log.sequence / REFRESH_PERIOD);
    if (period === this.lastRefresh || this.pool.count < 2) return;
    this.lastRefresh = period;
    const [oldest] = this.used().sort(byAge);
    if (oldest) this.collector.collect(oldest);
  }
}
