// Decides when to collect garbage, and when the file system is full.
//
// Linux keeps four blocks free, and half a block more against anything but a deletion, so that its collector always
// has room to copy a block. Before each operation, blocks are collected until it fits beside that reserve. An image
// that ends with its data has no reserve and simply grows.
import { FlashfsError } from '../../../base/errors.js';
import { formatSize } from '../../../base/numbers.js';
import type { GcReport } from '../../../vfs/contract/editor.js';
import { MIN_ERASE_SIZE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { dirtyBytes, usedBytes } from '../read/space.js';
import { deletionReserve, writeReserve } from '../structures/geometry.js';
import type { Collector } from './collector.js';
import type { Log } from './log.js';

/** So many erased bytes or zeros after the last node were put there to give the image its length. */
const LEAST_PADDING = MIN_ERASE_SIZE;

export class Space {
  collectedBlocks = 0;
  /** A repair may use the reserve for anything. */
  isRepairing = false;
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly collector: Collector;
  /** The image's length may not fall below this. */
  private readonly leastSize: number;
  private readonly keepsSize: boolean;

  constructor(mounted: Mounted, log: Log, collector: Collector, resizable: boolean) {
    this.mounted = mounted;
    this.log = log;
    this.collector = collector;
    const { flash, ring } = mounted;
    const last = ring.items.at(-1);
    const erased = flash.storedSize - ring.head - ring.length;
    const zeros = last?.kind === 'zeros' ? last.length : 0;
    this.keepsSize = ring.isUnpadded && erased + zeros >= LEAST_PADDING;
    this.leastSize = resizable && !this.keepsSize ? 0 : flash.storedSize;
  }

  /** An image that was padded to a length that is no whole number of blocks must still end up with that length. */
  restoreSize(): void {
    const { ring, flash } = this.mounted;
    const hasGrown = (): boolean => this.keepsSize && ring.isUnpadded && flash.storedSize > this.leastSize;
    if (hasGrown()) this.collectAll();
    if (hasGrown()) {
      const message = `the image is padded to ${formatSize(this.leastSize)}, and that is full`;
      throw new FlashfsError('no-space', `${message}; delete something, or give a larger --size`);
    }
  }

  /** Makes room for `length` bytes beside the whole reserve, or throws. */
  forWriting(length: number): void {
    const reserve = writeReserve(this.mounted.geometry.eraseSize);
    if (this.isRepairing) this.forDeleting(length);
    else if (!this.reclaim(length, reserve)) throw this.full(reserve);
  }

  /** Unlike Linux, goes into the reserve if it must, but leaves the block without which Linux cannot mount. */
  forDeleting(length: number): void {
    const { eraseSize } = this.mounted.geometry;
    if (!this.reclaim(length, deletionReserve(eraseSize)) && !this.reclaim(length, eraseSize))
      throw this.full(eraseSize);
  }

  collectOnDemand(most = Number.POSITIVE_INFINITY): GcReport {
    const { mounted } = this;
    if (!mounted.ring.isUnpadded)
      return this.collect(Math.min(most, this.blocksInLog), () => this.isWorthCollecting());
    return this.collect(dirtyBytes(mounted) > 0 ? Math.min(most, this.blocksInLog) : 0);
  }

  /** Goes once round the log, so that nothing of what it holds now is left. */
  collectAll(): void {
    this.collect(this.blocksInLog);
    this.mounted.ring.strayGaps = [];
  }

  collect(blocks: number, shouldContinue = (): boolean => true): GcReport {
    const { ring } = this.mounted;
    const before = ring.length;
    let collectedBlocks = 0;
    let movedBytes = 0;
    for (; collectedBlocks < blocks && shouldContinue(); collectedBlocks++)
      movedBytes += this.collector.collectBlock();
    this.collectedBlocks += collectedBlocks;
    if (ring.isUnpadded && collectedBlocks > 0) this.log.rebase(this.leastSize);
    return { collectedBlocks, movedBytes, freedBytes: Math.max(0, before - ring.length) };
  }

  private get blocksInLog(): number {
    const { ring, geometry } = this.mounted;
    return Math.ceil(ring.length / geometry.eraseSize);
  }

  /** As in Linux, it takes a block's worth of dead bytes, and room for the live ones in the oldest block. */
  private isWorthCollecting(): boolean {
    const { mounted, log } = this;
    return (
      dirtyBytes(mounted) >= mounted.geometry.eraseSize && usedBytes(mounted, log.headItems()) <= log.free
    );
  }

  private reclaim(length: number, reserve: number): boolean {
    const { log } = this;
    const missing = (): number => log.costOf(length) + reserve - log.free;
    if (missing() > 0 && missing() <= dirtyBytes(this.mounted))
      this.collect(this.blocksInLog, () => missing() > 0 && this.isWorthCollecting());
    return missing() <= 0;
  }

  private full(reserve: number): FlashfsError {
    const message = `the file system is full, apart from the ${formatSize(reserve)} that Linux needs free`;
    return new FlashfsError('no-space', `${message}; delete something, or give a larger --size`);
  }
}
