// Decides when to collect garbage, and which blocks.
//
// Collecting a block needs free space to move its live nodes to, so some blocks must always stay free. Before each node
// is written, `freeUp` collects until the reserve (reserves.ts) would still be free afterwards. Ordinary writes fail
// when that cannot be done. Deletions have a smaller reserve and go on even without it, so a full image can be emptied.
//
// The `kernel` policy draws blocks at random, as Linux does, which spreads wear. When that wins nothing, or few blocks
// are free, or the policy is `greedy`, the dirtiest block is taken. An image that is not a whole partition keeps no
// reserve: it grows, or is compacted when it is full.
import { FlashfsError, hasCode } from '../../../../base/errors.js';
import { plural, sizeArgument, sum } from '../../../../base/numbers.js';
import { Random } from '../../../../base/random.js';
import type { GcReport, GcRequest } from '../../../../vfs/contract/editor.js';
import { MIN_BLOCKS } from '../../layout.js';
import type { Mounted } from '../../read/mount.js';
import type { Block } from '../../structures/block.js';
import { knowsEraseSize } from '../../structures/geometry.js';
import { isLogNode, padded } from '../../structures/nodes.js';
import type { Reserve } from '../appender.js';
import type { Log } from '../log.js';
import type { Pool } from '../pool.js';
import type { Collector } from './collector.js';
import { CLEAN_SLACK, dirtiestBlock, dirtySize, drawBlock } from './lists.js';
import { DELETION_RESERVE, writeReserve } from './reserves.js';

/** Collecting gives up after this many blocks in a row that won nothing. */
const MAX_FRUITLESS_COLLECTIONS = 6;
/** A deletion entry dies only once what it cancels is erased, so one pass leaves some behind. */
const ON_DEMAND_PASSES = 3;

export class Space {
  /** A repair may use the reserve for all that it writes. */
  isRepairing = false;
  /** How to choose a block when space runs low: one of `GC_POLICIES`. */
  policy = 'kernel';
  /** Compacting holds the nodes in memory alone, which is safe only if the image is saved in one step. */
  private mayCompact = true;
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly pool: Pool;
  readonly collector: Collector;
  private readonly random: Random;

  constructor(mounted: Mounted, log: Log, pool: Pool, collector: Collector) {
    this.mounted = mounted;
    this.log = log;
    this.pool = pool;
    this.collector = collector;
    // The seed comes from the image, so the same edit gives the same bytes, yet successive edits draw differently.
    this.random = new Random(sum(mounted.model.inodes.values(), ({ version }) => version));
  }

  /** For a device that may lose power at any time. It needs the blocks that Linux needs to collect garbage. */
  forbidCompacting(): void {
    const { blockCount, eraseSize } = this.mounted.flash;
    this.mayCompact = false;
    if (blockCount >= MIN_BLOCKS) return;
    const message = `Linux mounts JFFS2 only on ${MIN_BLOCKS} erase blocks or more, and this has ${blockCount}`;
    throw new FlashfsError(
      'usage',
      `${message}; give --size ${sizeArgument(MIN_BLOCKS * eraseSize)} or more`,
    );
  }

  readonly forWriting: Reserve = (length, record) => {
    const { flash } = this.mounted;
    const reserve = writeReserve(flash.blockCount, flash.eraseSize);
    do {
      if (!this.freeUp(reserve, length, record) && !this.isRepairing) {
        const kept = `apart from the ${plural(reserve, 'erase block')} that Linux keeps free`;
        throw new FlashfsError(
          'no-space',
          `the image is full, ${kept}; give a larger --size, or delete something`,
        );
      }
    } while (!this.makeFit(length, record));
  };

  /** Deleting is how a full image gets room again, so it may use up the reserve. */
  readonly forDeleting: Reserve = (length, record) => {
    do this.freeUp(DELETION_RESERVE, length, record);
    while (!this.makeFit(length, record));
  };

  /** Empties the blocks whose program failed, so that they can be retired. */
  retireFailing(): void {
    for (let block = this.failing(); block; block = this.failing()) this.collector.collect(block);
  }

  /** Erases these blocks: by collecting each one if there is room for that, or else by compacting the image. */
  erase(blocks: Block[]): void {
    if (blocks.length === 0) return;
    const { current } = this.log;
    if (current && blocks.includes(current)) this.log.close();
    try {
      for (const block of blocks.toSorted((a, b) => a.liveBytes - b.liveBytes)) {
        if (!this.isPartition() || !this.canEmpty(block))
          throw new FlashfsError('no-space', 'no block is free');
        if (!block.bad) this.collector.collect(block);
      }
    } catch (error) {
      if (!hasCode(error, 'no-space') || !this.mayCompact) throw error;
      this.collector.compact();
    }
  }

  collectOnDemand({ policy, blocks: limit = Number.POSITIVE_INFINITY }: GcRequest): GcReport {
    const { collector } = this;
    const collected = collector.collectedBlocks;
    const moved = collector.movedBytes;
    const used = this.written();
    const left = (): number => limit - (collector.collectedBlocks - collected);
    for (let pass = 0; pass < ON_DEMAND_PASSES && left() > 0; pass++) {
      const dirty = this.used().filter((block) => block.items.some((item) => !item.live && isLogNode(item)));
      this.erase(this.choose(dirty, policy, left()));
    }
    return {
      collectedBlocks: collector.collectedBlocks - collected,
      movedBytes: collector.movedBytes - moved,
      freedBytes: Math.max(0, used - this.written()),
    };
  }

  private choose(dirty: Block[], policy: string | undefined, count: number): Block[] {
    if (policy !== 'kernel' || count >= dirty.length) {
      return dirty.sort((a, b) => b.deadBytes - a.deadBytes).slice(0, Math.min(count, dirty.length));
    }
    const rest = new Set(dirty);
    return Array.from({ length: count }, () => {
      const block = drawBlock([...rest], this.random) ?? (dirtiestBlock([...rest]) as Block);
      rest.delete(block);
      return block;
    });
  }

  /** Whether the image is a whole partition with known blocks, on which garbage can be collected as Linux does it. */
  private isPartition(): boolean {
    const { geometry, flash } = this.mounted;
    return knowsEraseSize(geometry) && !this.pool.growable && flash.blockCount >= MIN_BLOCKS;
  }

  private used(): Block[] {
    return this.mounted.model.blocks.filter((block) => block.isInUse);
  }

  private failing(): Block | undefined {
    return this.log.hasFailed ? this.mounted.model.blocks.find((block) => block.failing) : undefined;
  }

  private written(): number {
    return sum(this.used(), (block) => block.liveBytes + dirtySize(block, this.log.current));
  }

  /** Whether the block's live nodes are sure to find room. Without a free block, allow them to double in size. */
  private canEmpty(block: Block): boolean {
    const room = block === this.log.current ? 0 : this.log.room(0);
    return this.pool.count > 0 || block.liveBytes === 0 || 2 * block.liveBytes <= room;
  }

  /** True if the node fits the open block. Otherwise opens the next, and returns false so that the reserve is checked again. */
  private makeFit(length: number, record: number): boolean {
    if (this.log.room(record) >= padded(length)) return true;
    const worthCompacting = (): boolean => sum(this.used(), (block) => this.gainOf(block, true)) > length;
    const isOutOfBlocks = this.pool.count === 0 && !this.pool.growable;
    if (isOutOfBlocks && this.mayCompact && worthCompacting()) this.collector.compact();
    this.log.makeRoom(length, record);
    return false;
  }

  /** What collecting a block is sure to win, after the padding that it may cost. */
  private gainOf(block: Block, nodesOnly = false): number {
    const dirt = nodesOnly
      ? sum(block.items, (item) => (isLogNode(item) && !item.live ? item.length : 0))
      : dirtySize(block, this.log.current);
    return block.liveBytes === 0 ? dirt : Math.max(0, dirt - CLEAN_SLACK - this.mounted.flash.writeSize);
  }

  /** Collects until `reserve` blocks stay free once the node is written. False if that cannot be done. */
  private freeUp(reserve: number, length: number, record: number): boolean {
    if (!this.isPartition()) return true;
    const { pool, log } = this;
    const { eraseSize } = this.mounted.flash;
    this.retireFailing();
    const available = (): number => pool.count * eraseSize + log.room(record);
    let best = available();
    let fruitless = 0;
    const freeAfterWriting = (): number => (log.room(record) < padded(length) ? pool.count - 1 : pool.count);
    while (freeAfterWriting() < reserve) {
      const candidates = this.used().filter((block) => this.canEmpty(block));
      const reachable = available() + sum(candidates, (block) => this.gainOf(block));
      if (fruitless > MAX_FRUITLESS_COLLECTIONS || reachable < reserve * eraseSize + length) return false;
      const mayDraw = this.policy === 'kernel' && fruitless === 0 && pool.count >= DELETION_RESERVE;
      const closed = candidates.filter((block) => block !== log.current);
      const drawn = mayDraw ? drawBlock(closed, this.random) : undefined;
      const victim = drawn ?? dirtiestBlock(candidates, log.current);
      if (!victim) return false;
      this.collector.collect(victim);
      this.retireFailing();
      fruitless = available() > best ? 0 : fruitless + 1;
      best = Math.max(best, available());
    }
    return true;
  }
}
