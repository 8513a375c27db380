// Garbage collection: turns blocks that hold dead nodes into free ones.
//
// `collect` does what Linux does. It appends the live nodes of one block to the log, flushes, and only then erases the
// block. A power cut in between leaves two copies of a node, and mounting takes either. Once the block is erased, the
// model forgets its dead nodes. That can kill others: a deletion entry is needed only while an older entry for the
// same name is on flash.
//
// `compact` is the fallback for an image that has no free block, no set size or no known erase size. It is not safe
// against a power cut. space.ts decides when to collect and which block, and mover.ts writes each node.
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
      for (const item of block.items) {
        const hasRoomToMerge = this.pool.count >= DELETION_RESERVE;
        this.mover.move(item, hasRoomToMerge);
      }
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
    const used = model.blocks.filter((block) => block.isInUse);
    const items = used.flatMap((block) => block.items);
    for (const item of items.filter(({ live }) => !live)) model.forget(item);
    const held = new Map<Item, Uint8Array>();
    for (const item of items) if (item.live) held.set(item, copyOf(reader.bytesOf(item)));
    // Forgetting the dead nodes has killed the deletion entries that cancelled them.
    for (const item of items) if (!item.live) model.forget(item);
    for (const block of used) pool.recycle(block);
    pool.restock(-1);

    reader.withHeldNodes(held, () => {
      for (const item of held.keys()) this.mover.move(item, true);
    });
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

  /**
   * For a block that was not erased after all. The originals of the nodes that were moved are still in it, so the model
   * must know them again: deleting a name later has to cancel those too.
   */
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
