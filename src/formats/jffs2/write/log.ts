import { concat } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, alignUp, formatSize, sum } from '../../../base/numbers.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { HEADER, NODE_ALIGNMENT } from '../layout.js';
import type { Block } from '../structures/block.js';
import { type Encoded, encodeBare } from '../structures/encode.js';
import { type Jffs2Geometry, knowsEraseSize } from '../structures/geometry.js';
import { type Item, isLogNode, padded } from '../structures/nodes.js';
import { encodeSummary, recordSize, SUMMARY_FRAME } from '../structures/summary.js';
import type { Pool } from './pool.js';

interface LogOptions {
  summaries: boolean;
  /** Where the image must end, if other data follows it inside its last block. */
  limit?: number;
  /** Told of each block that is complete. */
  onClosed?: (block: Block) => void;
}

/**
 * The write position: appends nodes to the open block, and moves on to a free one when that is full.
 *
 * No node crosses the end of an erase block. NAND takes only whole pages, so the last nodes wait in a buffer until
 * their page is full or `flush` pads it. With summaries, the end of the block is kept free for one, and `close` writes
 * it. If the erase size is only assumed, nodes stay clear of every boundary that a real block could have, and padding
 * fills the gaps. If a program fails, the nodes that were under way are written again in another block.
 */
export class Log {
  current?: Block;
  /** A program has failed since the mount. */
  hasFailed = false;
  private readonly flash: Flash;
  private readonly geometry: Jffs2Geometry;
  private readonly pool: Pool;
  private readonly options: LogOptions;
  /** The nodes that are not wholly on flash yet. */
  private buffered: Encoded[] = [];
  /** How much of the open block is on flash. */
  private programmed = 0;
  /** The size of the open block's summary records, or undefined if it gets no summary. */
  private summaryBytes?: number;

  constructor(flash: Flash, geometry: Jffs2Geometry, pool: Pool, options: LogOptions) {
    this.flash = flash;
    this.geometry = geometry;
    this.pool = pool;
    this.options = options;
  }

  /** Carries on in a block at its `end`, or on NAND at the next fresh page. */
  open(block: Block): void {
    this.current = block;
    block.end = alignUp(block.end, this.flash.writeSize);
    this.programmed = block.end;
    const summaryBytes = sum(block.items, recordSize);
    const listable = block.items.every((item) => item.kind !== 'damage' && item.kind !== 'unknown');
    const fits =
      block.end + padded(summaryBytes + SUMMARY_FRAME) <= block.size && this.capacity(block) === block.size;
    this.summaryBytes = this.options.summaries && listable && fits ? summaryBytes : undefined;
  }

  /** The longest node that the open block still takes, if its summary record is this long. */
  room(recordBytes: number): number {
    if (!this.current) return 0;
    const reserved = this.reservedAtEnd(
      this.summaryBytes === undefined ? undefined : this.summaryBytes + recordBytes,
    );
    const unwritten = this.nextBoundary(this.current) - this.current.end;
    return Math.max(0, alignDown(unwritten - reserved, NODE_ALIGNMENT));
  }

  /** Moves on to a free block if the open one is too full for such a node, whatever the reserves. */
  readonly makeRoom = (length: number, recordBytes: number): void => {
    if (this.room(recordBytes) >= padded(length)) return;
    this.requireFitsEmptyBlock(length, recordBytes);
    do this.advance();
    while (this.room(recordBytes) < padded(length));
  };

  /** Places the node, in the next block if this one is too full. */
  append(encoded: Encoded): void {
    this.makeRoom(encoded.bytes.length, recordSize(encoded.node));
    // A summary cannot list it, and Linux would never see a node that the summary leaves out.
    if (encoded.node.kind === 'unknown') this.summaryBytes = undefined;
    this.put(encoded);
  }

  /** Moves on to a free block. If a real block may start inside the open one, it only pads up to that place. */
  advance(): void {
    const { current } = this;
    if (current && this.nextBoundary(current) < this.capacity(current)) {
      this.put(encodeBare('padding', this.nextBoundary(current) - current.end, this.geometry.endian));
      return;
    }
    this.close();
    const block = this.pool.take();
    if (!block)
      throw new FlashfsError('no-space', 'the image is full; give a larger --size, or delete something');
    this.open(block);
  }

  /** Puts every node on flash, padding the last page if need be. */
  flush(): void {
    while (this.current && this.buffered.length > 0) {
      const gap = alignUp(this.current.end, this.flash.writeSize) - this.current.end;
      // Padding must not take the summary's place.
      if (gap > this.room(0)) this.close();
      else this.put(encodeBare('padding', gap, this.geometry.endian));
    }
  }

  /** Completes the open block. Nothing more is written to it. */
  close(): void {
    while (this.current) {
      const block = this.current;
      const closingNode = this.closingNode(block);
      if (closingNode) this.put(closingNode);
      // A failed program has moved the last nodes on to another block, which is closed in turn.
      if (this.current !== block) continue;
      // The padding may have stopped where a block of another possible size ends.
      if (!knowsEraseSize(this.geometry) && block.end < this.capacity(block)) continue;
      this.current = undefined;
      this.options.onClosed?.(block);
    }
  }

  /** For an image that is about to be given whole blocks. */
  removeLimit(): void {
    this.options.limit = undefined;
  }

  /** The bytes of a node, even one that is still in the buffer. */
  read(item: Item): Uint8Array {
    const waiting = this.buffered.find(({ node }) => node === item);
    return waiting ? waiting.bytes.subarray(0, item.length) : this.flash.read(item.offset, item.length);
  }

  /** How much of the block may be written: all of it, unless the image ends inside it. */
  private capacity(block: Block): number {
    const limit = alignDown(
      this.options.limit ?? Number.MAX_SAFE_INTEGER,
      Math.max(this.flash.writeSize, NODE_ALIGNMENT),
    );
    return Math.min(block.size, limit - block.start);
  }

  /** The next place in the block that no node may cross, whichever of its possible erase sizes the flash has. */
  private nextBoundary(block: Block): number {
    let boundary = this.capacity(block);
    for (const eraseSize of this.geometry.otherEraseSizes ?? [])
      boundary = Math.min(boundary, alignUp(block.start + block.end + 1, eraseSize) - block.start);
    return boundary;
  }

  /**
   * The bytes kept free at the end of a block, for its summary. A block of an assumed size ends with a padding node
   * instead, because an erased gap would look like proof that a real block ends there.
   */
  private reservedAtEnd(summaryBytes: number | undefined): number {
    if (!knowsEraseSize(this.geometry)) return HEADER.size;
    return summaryBytes === undefined ? 0 : padded(summaryBytes + SUMMARY_FRAME);
  }

  /** The summary or padding that completes the block, if it needs one. */
  private closingNode(block: Block): Encoded | undefined {
    const { endian } = this.geometry;
    if (this.summaryBytes !== undefined) return encodeSummary(block, endian);
    const end = knowsEraseSize(this.geometry)
      ? alignUp(block.end, this.flash.writeSize)
      : this.nextBoundary(block);
    return end > block.end ? encodeBare('padding', end - block.end, endian) : undefined;
  }

  requireFitsEmptyBlock(length: number, recordBytes: number): void {
    const reserved = this.reservedAtEnd(this.options.summaries ? recordBytes : undefined);
    const eraseSize = Math.min(this.flash.eraseSize, ...(this.geometry.otherEraseSizes ?? []));
    if (padded(this.geometry.markerSize) + padded(length) + reserved <= eraseSize) return;
    const remedy = knowsEraseSize(this.geometry) ? '' : '; if the blocks are larger, give --erase-size';
    const sizes = `${length} bytes does not fit an erase block of ${formatSize(eraseSize)}`;
    throw new FlashfsError('limit', `a node of ${sizes}${remedy}`);
  }

  private put(encoded: Encoded): void {
    const block = this.current as Block;
    const { node, bytes } = encoded;
    node.offset = block.start + block.end;
    block.items.push(node);
    block.end += bytes.length;
    if (node.live) block.liveBytes += bytes.length;
    if (this.summaryBytes !== undefined) this.summaryBytes += recordSize(node);
    this.buffered.push(encoded);
    try {
      this.programWholePages(block);
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.abandon(block);
    }
  }

  private programWholePages(block: Block): void {
    const end = alignDown(block.end, this.flash.writeSize);
    if (end <= this.programmed) return;
    const { buffered } = this;
    const bytes =
      buffered.length === 1 ? buffered[0].bytes : concat(buffered.map((encoded) => encoded.bytes));
    const first = buffered[0].node.offset - block.start;
    this.flash.program(block.start + this.programmed, bytes.subarray(this.programmed - first, end - first));
    this.programmed = end;
    this.buffered = buffered.filter(({ node }) => node.offset + padded(node.length) > block.start + end);
  }

  /** Gives up on a block whose program failed, and writes what was under way again elsewhere. */
  private abandon(block: Block): void {
    const unwritten = this.buffered;
    this.buffered = [];
    this.current = undefined;
    block.failing = true;
    this.hasFailed = true;
    block.items.length -= unwritten.length;
    block.end = block.size;
    for (const { node, bytes } of unwritten) if (node.live) block.liveBytes -= bytes.length;
    for (const encoded of unwritten) {
      if (isLogNode(encoded.node) || encoded.node.kind === 'unknown') this.append(encoded);
    }
  }
}
