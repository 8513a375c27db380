// When to collect garbage, and when to give up.
import { FlashfsError } from '../../../base/errors.js';
import { formatSize } from '../../../base/numbers.js';
import type { GcReport } from '../../../vfs/contract/editor.js';
import { MIN_ERASE_SIZE } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { dirtyBytes, usedBytes } from '../read/space.js';
import { deletionReserve, writeReserve } from '../structures/shape.js';
import type { Collector } from './collector.js';
import type { Log } from './log.js';

/** So many erased bytes or zeros after the last node were put there to give the image its length. */
const LEAST_PADDING = MIN_ERASE_SIZE;

export class Room {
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
    const hasGrown = (): boolean => this.keepsSize && this.mounted.flash.storedSize > this.leastSize;
    if (hasGrown()) this.collectAll();
    if (hasGrown()) {
      const message = `the image is padded to ${formatSize(this.leastSize)}, and that is full`;
      throw new FlashfsError('no-space', `${message}; delete something, or give a larger --size`);
    }
  }

  forWriting(length: number): void {
    const reserve = writeReserve(this.mounted.shape.eraseSize);
    if (this.isRepairing) this.forDeleting(length);
    else if (!this.reclaim(length, reserve)) throw this.full(reserve);
  }

  /** Unlike Linux, goes into the reserve if it must, but leaves the block without which Linux cannot mount. */
  forDeleting(length: number): void {
    const { eraseSize } = this.mounted.shape;
    if (!this.reclaim(length, deletionReserve(eraseSize)) && !this.reclaim(length, eraseSize))
      throw this.full(eraseSize);
  }

  collectOnDemand(most = Number.POSITIVE_INFINITY): GcReport {
    const { mounted } = this;
    if (!mounted.ring.isUnpadded)
      return this.collect(Math.min(most, this.lap), () => this.isWorthCollecting());
    return this.collect(dirtyBytes(mounted) > 0 ? Math.min(most, this.lap) : 0);
  }

  /** Goes once round the log, so that nothing of what it holds now is left. */
  collectAll(): void {
    this.collect(this.lap);
    this.mounted.ring.strayGaps = [];
  }

  collect(blocks: number, goesOn = (): boolean => true): GcReport {
    const { ring } = this.mounted;
    const before = ring.length;
    let collectedBlocks = 0;
    let movedBytes = 0;
    for (; collectedBlocks < blocks && goesOn(); collectedBlocks++)
      movedBytes += this.collector.collectBlock();
    this.collectedBlocks += collectedBlocks;
    if (ring.isUnpadded && collectedBlocks > 0) this.log.rebase(this.leastSize);
    return { collectedBlocks, movedBytes, freedBytes: Math.max(0, before - ring.length) };
  }

  private get lap(): number {
    const { ring, shape } = this.mounted;
    return Math.ceil(ring.length / shape.eraseSize);
  }

  /** As in Linux, less than a block of dirt is not. */
  private isWorthCollecting(): boolean {
    const { mounted, log } = this;
    return dirtyBytes(mounted) >= mounted.shape.eraseSize && usedBytes(mounted, log.headItems()) <= log.free;
  }

  private reclaim(length: number, reserve: number): boolean {
    const { log } = this;
    const missing = (): number => log.costOf(length) + reserve - log.free;
    if (missing() > 0 && missing() <= dirtyBytes(this.mounted))
      this.collect(this.lap, () => missing() > 0 && this.isWorthCollecting());
    return missing() <= 0;
  }

  private full(reserve: number): FlashfsError {
    const message = `the file system is full, apart from the ${formatSize(reserve)} that Linux needs free`;
    return new FlashfsError('no-space', `${message}; delete something, or give a larger --size`);
  }
}
