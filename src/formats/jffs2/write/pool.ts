import { concat, ERASED, filled } from '../../../base/bytes.js';
import { isPowerOfTwo } from '../../../base/numbers.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import { NODE_ALIGNMENT } from '../layout.js';
import { Block } from '../structures/block.js';
import { encodeBare } from '../structures/encode.js';
import { couldBePartition, type Jffs2Geometry, knowsEraseSize, oobMarker } from '../structures/geometry.js';
import { padded } from '../structures/nodes.js';

/** The free blocks: hands them out with a clean marker, and takes them back by erasing. */
export class Pool {
  /** The device has no set size, and gains a block whenever it runs out. */
  growable: boolean;
  /** In the order of use, which spreads wear. */
  private free: Block[] = [];
  private readonly flash: Flash;
  private readonly geometry: Jffs2Geometry;
  private readonly blocks: Block[];

  constructor(flash: Flash, geometry: Jffs2Geometry, blocks: Block[], growable: boolean) {
    this.flash = flash;
    this.geometry = geometry;
    this.blocks = blocks;
    this.growable = growable;
    this.restock();
  }

  get count(): number {
    return this.free.length;
  }

  /** Lists the free blocks afresh, starting after the one numbered `last`. */
  restock(last = this.blocks.findLastIndex((block) => !block.isFree && !block.bad)): void {
    const free = this.blocks.filter((block) => block.isFree);
    const later = free.filter((block) => block.index > last);
    // A real block that starts erased hides what follows, so blocks of an assumed size are used strictly in order.
    const earlier = knowsEraseSize(this.geometry) ? free.slice(0, free.length - later.length) : [];
    this.free = this.growable ? [...earlier, ...later] : [...later, ...earlier];
  }

  /** A block that is ready for its first node, or undefined if none is left. */
  take(): Block | undefined {
    for (;;) {
      const block = this.free.shift() ?? (this.growable ? this.addBlock() : undefined);
      if (!block || (!block.bad && this.prepare(block))) return block;
    }
  }

  /** Erases a block and makes it free, or retires it if it has failed. False if its nodes may still be found. */
  recycle(block: Block): boolean {
    const { failing } = block;
    const isErased = this.attempt(block, () => {
      // Where there is no place for a bad mark, erasing is the only way to be rid of what the block holds.
      if (!failing || !this.retire(block)) this.erase(block);
    });
    if (!block.bad && this.attempt(block, () => this.mark(block))) this.free.push(block);
    if (this.flash.isBad(block.index)) block.clear();
    return isErased || this.flash.isBad(block.index);
  }

  /** Adds free blocks until the device has `count`, and pads the image to that. */
  extendTo(count: number): void {
    const added: Block[] = [];
    while (this.blocks.length < count) added.push(this.addBlock());
    for (const block of added) {
      if (!block.bad && this.prepare(block)) this.free.push(block);
    }
    this.flash.padTo(count * this.flash.eraseSize);
  }

  /** Ends the image where this block's nodes end. The block stays, even if it has none yet. */
  cutAfter(last: Block): void {
    this.cutAt(last.start + last.end, last.index + 1);
  }

  /** Ends the image at this data offset, with `count` blocks. Nothing after it is in use. */
  cutAt(size: number, count: number): void {
    const { flash, blocks } = this;
    blocks.length = count;
    this.free = this.free.filter(({ index }) => index < blocks.length);
    flash.cutAt(size, count);
  }

  /** An image that ends with a whole block would be taken for a whole partition, and could not grow again. */
  keepUnpadded(): void {
    const { flash, geometry } = this;
    const stored = flash.storedSize;
    const isWholeBlocks = stored % geometry.eraseSize === 0 || couldBePartition(geometry, stored);
    if (!isWholeBlocks && !(isPowerOfTwo(stored) && !geometry.nand?.oobSize)) return;
    flash.padTo(stored + Math.max(flash.writeSize, NODE_ALIGNMENT));
  }

  private addBlock(): Block {
    const block = new Block(this.blocks.length, this.flash.eraseSize);
    this.blocks.push(block);
    this.flash.growTo(this.blocks.length);
    block.bad = this.flash.isBad(block.index);
    return block;
  }

  private prepare(block: Block): boolean {
    const { flash } = this;
    return this.attempt(block, () => {
      // A stray bit, or a marker in the data, has used a NAND page up.
      if (flash instanceof NandFlash && flash.nextPage(block.index) > 0) this.erase(block);
      this.mark(block);
    });
  }

  private erase(block: Block): void {
    this.flash.erase(block.index);
    block.clear();
  }

  private mark(block: Block): void {
    const { flash, geometry } = this;
    // A marker belongs at the start of a real block, and only the first is sure to be one.
    if (block.hasMarker || (!knowsEraseSize(geometry) && block.index > 0)) return;
    if (flash instanceof NandFlash) {
      if (geometry.nand?.markerAt === undefined) return;
      const page = block.start / flash.writeSize;
      const oob = concat([filled(geometry.nand.markerAt, ERASED), oobMarker(geometry.endian)]);
      const present = flash.readOob(page).subarray(0, oob.length);
      if (oob.every((byte, index) => byte === ERASED || byte === present[index])) return;
      if (!flash.isErased(block.index)) this.erase(block);
      flash.programOob(page, oob);
    } else if (geometry.markerSize > 0) {
      const { node, bytes } = encodeBare('cleanmarker', geometry.markerSize, geometry.endian);
      flash.program(block.start, bytes);
      node.offset = block.start;
      block.items.push(node);
      block.end = padded(bytes.length);
    }
  }

  /** Takes a block out of use. True if it is marked bad, which lasts beyond this mount. */
  private retire(block: Block): boolean {
    block.bad = true;
    block.failing = false;
    return this.flash.markBad(block.index);
  }

  private attempt(block: Block, work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.retire(block);
      return false;
    }
  }
}
