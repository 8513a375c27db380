import { ERASED } from '../../../base/bytes.js';
import { isPowerOfTwo } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import { BlockPool, type EarlierBlocks } from '../../shared/block-pool.js';
import { NODE_ALIGNMENT } from '../layout.js';
import { Block } from '../structures/block.js';
import { encodeBare } from '../structures/encode.js';
import {
  couldBePartition,
  type Jffs2Geometry,
  knowsEraseSize,
  oobWithMarker,
} from '../structures/geometry.js';
import { padded } from '../structures/nodes.js';

/** JFFS2's free blocks. Each gets a clean marker, which tells Linux that its erase ran to the end. */
export class Pool extends BlockPool<Block> {
  private readonly geometry: Jffs2Geometry;

  constructor(flash: Flash, geometry: Jffs2Geometry, blocks: Block[], growable: boolean) {
    super(flash, blocks, growable);
    this.geometry = geometry;
    this.restock();
  }

  /** By default, the write position is in the last block in use. */
  override restock(last: number = this.blocks.findLastIndex((block) => block.isInUse)): void {
    super.restock(last);
  }

  /** Erases a block and makes it free, or retires it if it has failed. False if its nodes may still be found. */
  recycle(block: Block): boolean {
    if (block.failing) this.retire(block);
    // Where there is no place for a bad mark, erasing is the only way to be rid of what the block holds.
    const isErased = !this.flash.isBad(block.index) && this.attempt(block, () => this.erase(block));
    if (!block.bad && this.attempt(block, () => this.writeCleanMarker(block))) this.free.push(block);
    const isMarkedBad = this.flash.isBad(block.index);
    if (isMarkedBad) block.clear();
    return isErased || isMarkedBad;
  }

  /** Ends the image where this block's nodes end. The block stays, even if it has none yet. */
  cutAfter(last: Block): void {
    this.endImageAt(last.start + last.end, last.index + 1);
  }

  /** Adds a page to an image whose length could pass for a whole partition, since that could not grow again. */
  keepUnpadded(): void {
    const { flash, geometry } = this;
    const size = flash.storedSize;
    const isWholeBlocks = size % geometry.eraseSize === 0 || couldBePartition(geometry, size);
    const mayBeOneLargeBlock = isPowerOfTwo(size) && !geometry.nand?.oobSize;
    if (isWholeBlocks || mayBeOneLargeBlock) flash.padTo(size + Math.max(flash.writeSize, NODE_ALIGNMENT));
  }

  protected newBlock(index: number, isBad: boolean): Block {
    const block = new Block(index, this.flash.eraseSize);
    block.bad = isBad;
    return block;
  }

  protected isFree(block: Block): boolean {
    return block.isFree;
  }

  protected isInUse(block: Block): boolean {
    return block.isInUse;
  }

  protected earlierBlocks(): EarlierBlocks {
    // A real block that starts erased hides what follows, so blocks of an assumed size are used strictly in order.
    if (!knowsEraseSize(this.geometry)) return 'never';
    // Filling the gaps first keeps a growable image short.
    return this.growable ? 'first' : 'last';
  }

  protected prepare(block: Block): boolean {
    const { flash } = this;
    return this.attempt(block, () => {
      // A NAND page can be programmed only once, and a stray bit or a marker in the data has used one up.
      if (flash instanceof NandFlash && flash.nextPage(block.index) > 0) this.erase(block);
      this.writeCleanMarker(block);
    });
  }

  protected override preparePadding(block: Block): boolean {
    return this.prepare(block);
  }

  protected retire(block: Block): void {
    block.bad = true;
    block.failing = false;
    this.flash.markBad(block.index);
  }

  private erase(block: Block): void {
    this.flash.erase(block.index);
    block.clear();
  }

  private writeCleanMarker(block: Block): void {
    const { flash, geometry } = this;
    // A marker belongs at the start of a real block. If the erase size is assumed, only the first is sure to be one.
    if (block.hasMarker || (!knowsEraseSize(geometry) && block.index > 0)) return;
    if (flash instanceof NandFlash) this.writeOobMarker(flash, block);
    else if (geometry.markerSize > 0) {
      const { node, bytes } = encodeBare('cleanmarker', geometry.markerSize, geometry.endian);
      flash.program(block.start, bytes);
      node.offset = block.start;
      block.items.push(node);
      block.end = padded(bytes.length);
    }
  }

  private writeOobMarker(flash: NandFlash, block: Block): void {
    const { nand, endian } = this.geometry;
    if (nand?.markerAt === undefined) return;
    const page = block.start / flash.writeSize;
    const oob = oobWithMarker(nand, nand.markerAt, endian);
    const present = flash.readOob(page);
    const isMarked = oob.every((byte, index) => byte === ERASED || byte === present[index]);
    if (isMarked) return;
    if (!flash.isErased(block.index)) this.erase(block);
    flash.programOob(page, oob);
  }
}
