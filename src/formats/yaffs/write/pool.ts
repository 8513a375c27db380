import { BlockPool, type EarlierBlocks } from '../../shared/block-pool.js';
import type { Mounted } from '../read/mounted.js';
import { Block, type BlockState } from '../structures/block.js';
import { endsWithBlock } from './block-size.js';

/** YAFFS's free blocks. A free block is simply erased; it carries no mark. */
export class Pool extends BlockPool<Block> {
  private readonly mounted: Mounted;

  constructor(mounted: Mounted, growable: boolean) {
    super(mounted.chip.flash, mounted.blocks, growable);
    this.mounted = mounted;
  }

  /** Takes this very block. False if it has turned out bad. */
  claim(block: Block, state: BlockState): boolean {
    this.unlist(block);
    // The scan lets a few stray bits pass, which would spoil what is written over them.
    if (!this.mounted.chip.flash.isErased(block.index) && !this.erase(block)) return false;
    block.state = state;
    return true;
  }

  /** Erases a block and makes it free, or retires it if it has failed. */
  recycle(block: Block): void {
    if (block.failing) this.retire(block);
    else if (this.erase(block)) this.free.push(block);
  }

  retire(block: Block): void {
    this.mounted.chip.markBad(block.index);
    block.clear('bad');
  }

  /** Ends the image before this page. Nothing from there on is in use. */
  cutAt(page: number): void {
    const { pageSize, pagesPerBlock } = this.mounted.geometry;
    this.endImageAt(page * pageSize, Math.ceil(page / pagesPerBlock));
  }

  /** Adds a page to an image that ends with a block, since that would pass for a whole partition and could not grow. */
  keepUnpadded(): void {
    const { flash } = this;
    if (endsWithBlock(this.mounted)) flash.padTo(flash.storedSize + flash.writeSize);
  }

  protected newBlock(index: number, isBad: boolean): Block {
    const block = new Block(index);
    if (isBad) block.state = 'bad';
    return block;
  }

  protected isFree({ state }: Block): boolean {
    return state === 'free';
  }

  protected isInUse({ state }: Block): boolean {
    return state === 'used';
  }

  protected earlierBlocks(): EarlierBlocks {
    // Blocks of an assumed size share one sequence number, so only their place gives their order.
    return this.mounted.geometry.knowsBlockSize ? 'last' : 'never';
  }

  protected prepare(block: Block): boolean {
    return this.claim(block, 'used');
  }

  private erase(block: Block): boolean {
    return this.attempt(block, () => {
      this.flash.erase(block.index);
      block.clear('free');
    });
  }
}
