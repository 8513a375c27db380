import { copyOf } from '../../../../base/bytes.js';
import { sum } from '../../../../base/numbers.js';
import type { Mounted } from '../../read/mount.js';
import type { Reader } from '../../read/read.js';
import { scanBlock } from '../../read/scan.js';
import { Block } from '../../structures/block.js';
import { type Item, padded } from '../../structures/nodes.js';
import type { Log } from '../log.js';
import type { Pool } from '../pool.js';
import type { Mover } from './mover.js';
import { DELETION_RESERVE } from './reserves.js';

/** Empties blocks and erases them. */
export class Collector {
  collectedBlocks = 0;
  movedBytes = 0;
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly pool: Pool;
  private readonly mover: Mover;
  private readonly reader: Reader;

  constructor(mounted: Mounted, log: Log, pool: Pool, mover: Mover, reader: Reader) {
    this.mounted = mounted;
    this.log = log;
    this.pool = pool;
    this.mover = mover;
    this.reader = reader;
  }

  /** Safe against a power cut at any point: nothing is erased until all that replaces it is on flash. */
  collect(block: Block): void {
    const { model } = this.mounted;
    if (block === this.log.current) this.log.close();
    this.movedBytes += block.liveBytes;
    try {
      for (const item of block.items) this.mover.move(item, this.pool.count >= DELETION_RESERVE);
      this.log.flush();
    } catch (error) {
      this.trackLeftBehind(block, block.items);
      throw error;
    }
    const { items } = block;
    if (this.pool.recycle(block)) {
      for (const item of items) if (model.blockOf(item) === block) model.forget(item);
    } else this.trackLeftBehind(block, items);
    this.collectedBlocks++;
  }

  /**
   * Writes all live nodes again from the device's start. It needs no free block and no known erase size,
   * but the nodes are only in memory meanwhile, so it relies on the image being saved in one step.
   */
  compact(): void {
    const { model } = this.mounted;
    const { pool, log, reader } = this;
    log.close();
    const used = model.blocks.filter((block) => !block.bad && !block.isFree);
    const items = used.flatMap((block) => block.items);
    for (const item of items.filter(({ live }) => !live)) model.forget(item);
    const held = new Map(
      items.filter(({ live }) => live).map((item) => [item, copyOf(reader.bytesOf(item))]),
    );
    for (const item of items) if (!item.live) model.forget(item);
    for (const block of used) pool.recycle(block);
    pool.restock(-1);

    const { bytesOf } = reader;
    reader.bytesOf = (item) => held.get(item) ?? bytesOf(item);
    try {
      for (const item of held.keys()) this.mover.move(item, true);
    } finally {
      reader.bytesOf = bytesOf;
    }
    for (const block of model.blocks) {
      block.liveBytes = sum(block.items, (item) => (item.live ? padded(item.length) : 0));
    }
    this.movedBytes += sum(model.blocks, ({ liveBytes }) => liveBytes);
    this.collectedBlocks += used.length;
    if (pool.growable) {
      if (!log.current) log.advance();
      const last = log.current as Block;
      log.flush();
      pool.cutAfter(last);
    }
  }

  /** Entries that were copied out of a block that stays on flash are still there, and need cancelling too. */
  private trackLeftBehind(block: Block, items: Item[]): void {
    const { model, flash, geometry } = this.mounted;
    const rescanned = new Block(block.index, block.size);
    scanBlock(flash, geometry, rescanned);
    block.items = items.filter((item) => model.blockOf(item) === block);
    const known = new Set(block.items.map(({ offset }) => offset));
    for (const item of rescanned.items.filter(({ offset }) => !known.has(offset))) {
      block.items.push(item);
      model.remember(item);
    }
    block.items.sort((a, b) => a.offset - b.offset);
  }
}
