// The free erase blocks of a log-structured file system.
//
// The log takes a block when the one that it writes to is full, and the garbage collector gives blocks back by having
// them erased. Blocks are handed out in the order in which they became free, which spreads wear. A block that fails
// is retired, and never handed out again.
//
// An image that ends with its data says nothing of its partition's size. Its pool is `growable`: when no block is
// free, the device gains one.
import { BlockFailure } from '../../mtd/chip/faults.js';
import type { Flash } from '../../mtd/chip/flash.js';
import { blocksIn, cutsOffData } from '../../vfs/contract/options.js';

const SPARE_SHARE = 1 / 8;

/** When the free blocks that lie before the write position get their turn, relative to those after it. */
export type EarlierBlocks = 'first' | 'last' | 'never';

/** A format supplies its own record of a block, and what it takes to prepare and to retire one. */
export abstract class BlockPool<Block extends { readonly index: number }> {
  /** The device has no set size, and gains a block whenever it runs out. */
  growable: boolean;
  protected readonly flash: Flash;
  /** Every block of the device, by index. The array is the mounted file system's, and changes with the device. */
  protected readonly blocks: Block[];
  /** In the order of use. */
  protected free: Block[] = [];

  constructor(flash: Flash, blocks: Block[], growable: boolean) {
    this.flash = flash;
    this.blocks = blocks;
    this.growable = growable;
  }

  /** The record of a block that the device has just gained. */
  protected abstract newBlock(index: number, isBad: boolean): Block;
  protected abstract isFree(block: Block): boolean;
  /** Whether the block holds something that a smaller image must not lose. */
  protected abstract isInUse(block: Block): boolean;
  /** Readies a free block for its first write. False if it has failed, and is retired. */
  protected abstract prepare(block: Block): boolean;
  /** Takes a block out of use, and marks it bad if the flash has a place for that. */
  protected abstract retire(block: Block): void;
  protected abstract earlierBlocks(): EarlierBlocks;

  get count(): number {
    return this.free.length;
  }

  /** Lists the free blocks again, for a log whose write position is in the block numbered `last`. */
  restock(last: number): void {
    const free = this.blocks.filter((block) => this.isFree(block));
    const earlier = free.filter(({ index }) => index <= last);
    const later = free.filter(({ index }) => index > last);
    const orders = { first: free, last: [...later, ...earlier], never: later };
    this.free = orders[this.earlierBlocks()];
  }

  /** The next free block that is `wanted`, ready for its first write. Undefined if none is left. */
  take(wanted: (block: Block) => boolean = () => true): Block | undefined {
    for (;;) {
      const block = this.free.find(wanted) ?? (this.growable ? this.addBlock() : undefined);
      if (!block) return undefined;
      this.unlist(block);
      if (this.isFree(block) && this.prepare(block)) return block;
    }
  }

  /** How many blocks the device has at this `--size`. Throws if that size would cut off a block in use. */
  blockCountFor(size: number): number {
    const { eraseSize } = this.flash;
    const count = blocksIn(size, eraseSize);
    const inTheWay = this.blocks.slice(count).findLast((block) => this.isInUse(block));
    if (inTheWay) throw cutsOffData((inTheWay.index + 1) * eraseSize);
    return count;
  }

  /** The data offset after the last block in use. */
  get usedEnd(): number {
    return (this.blocks.findLastIndex((block) => this.isInUse(block)) + 1) * this.flash.eraseSize;
  }

  /** How many erase blocks would be free if the device had this size. One may span several blocks of an assumed size. */
  freeBlocksAt(size: number, eraseSize: number): number {
    const step = eraseSize / this.flash.eraseSize;
    const count = size / eraseSize;
    const taken = this.blocks
      .filter((block) => !this.isFree(block))
      .map(({ index }) => Math.floor(index / step));
    return count - new Set(taken.filter((index) => index < count)).size;
  }

  /** Adds free blocks, since compacting may pack a full device a little less tightly than it was. */
  addSpareBlocks(): void {
    this.resize(Math.ceil(this.blocks.length * (1 + SPARE_SHARE)) + 1);
  }

  /** Makes the image exactly `count` blocks long, by adding free blocks or by cutting off unused ones. */
  resize(count: number): void {
    while (this.blocks.length < count) {
      const block = this.addBlock();
      if (this.isFree(block) && this.preparePadding(block)) this.free.push(block);
    }
    this.endImageAt(count * this.flash.eraseSize, count);
  }

  /** Readies a block that only pads the image. False if it has failed. Erased flash suits most formats as it is. */
  protected preparePadding(_block: Block): boolean {
    return true;
  }

  /** Ends the image at this data offset, and the device after `count` blocks. Nothing beyond is in use. */
  protected endImageAt(offset: number, count: number): void {
    this.blocks.length = count;
    this.free = this.free.filter(({ index }) => index < count);
    this.flash.cutAt(offset, count);
  }

  /** Takes a block off the free list, if it is there. */
  protected unlist(block: Block): void {
    const position = this.free.indexOf(block);
    if (position >= 0) this.free.splice(position, 1);
  }

  /** Runs `work` on a block. If the chip reports a failure, retires the block and returns false. */
  protected attempt(block: Block, work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.retire(block);
      return false;
    }
  }

  private addBlock(): Block {
    const index = this.blocks.length;
    this.flash.growTo(index + 1);
    const block = this.newBlock(index, this.flash.isBad(index));
    this.blocks.push(block);
    return block;
  }
}
