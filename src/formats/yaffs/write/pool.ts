import { BlockFailure } from '../../../mtd/chip/faults.js';
import type { Mounted } from '../read/mount.js';
import { Block, type BlockState } from '../structures/block.js';
import { endsWithBlock } from './geometry.js';

/** The free blocks: hands them out erased, and takes them back by erasing. */
export class Pool {
  /** The device has no set size, and gains a block whenever it runs out. */
  growable: boolean;
  /** In the order of use, which spreads wear. */
  private free: Block[] = [];
  private readonly mounted: Mounted;

  constructor(mounted: Mounted, growable: boolean) {
    this.mounted = mounted;
    this.growable = growable;
  }

  get count(): number {
    return this.free.length;
  }

  /** Lists the free blocks afresh, starting after the one numbered `last`. */
  restock(last: number): void {
    const { blocks, shape } = this.mounted;
    const free = blocks.filter(({ state }) => state === 'free');
    // Blocks of an assumed size share one sequence number, so only their place gives their order.
    const earlier = shape.knowsBlockSize ? free.filter(({ index }) => index <= last) : [];
    this.free = [...free.filter(({ index }) => index > last), ...earlier];
  }

  take(wanted: (block: Block) => boolean = () => true): Block | undefined {
    for (;;) {
      const block = this.free.find(wanted) ?? (this.growable ? this.addBlock() : undefined);
      if (!block || (block.state === 'free' && this.claim(block, 'used'))) return block;
    }
  }

  /** Takes this very block. False if it has turned out bad. */
  claim(block: Block, state: BlockState): boolean {
    const position = this.free.indexOf(block);
    if (position >= 0) this.free.splice(position, 1);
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

  /** Pads the image with erased blocks, or cuts off free ones. */
  resize(count: number): void {
    const { blocks, shape } = this.mounted;
    while (blocks.length < count) {
      const block = this.addBlock();
      if (block.state === 'free') this.free.push(block);
    }
    this.cutAt(count * shape.pagesPerBlock);
  }

  /** Ends the image before this page. Nothing from there on is in use. */
  cutAt(page: number): void {
    const { blocks, chip, shape } = this.mounted;
    blocks.length = Math.ceil(page / shape.pagesPerBlock);
    this.free = this.free.filter(({ index }) => index < blocks.length);
    chip.flash.cutAt(page * shape.pageSize);
  }

  /** An image that ends with a whole block would be taken for a whole partition, and could not grow again. */
  keepUnpadded(): void {
    const { flash } = this.mounted.chip;
    if (endsWithBlock(this.mounted)) flash.padTo(flash.storedSize + flash.writeSize);
  }

  private addBlock(): Block {
    const { blocks, chip } = this.mounted;
    const block = new Block(blocks.length);
    blocks.push(block);
    chip.flash.growTo(blocks.length);
    if (chip.flash.isBad(block.index)) block.state = 'bad';
    return block;
  }

  private erase(block: Block): boolean {
    try {
      this.mounted.chip.flash.erase(block.index);
      block.clear('free');
      return true;
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.retire(block);
      return false;
    }
  }
}
