import { KIB } from '../../base/numbers.js';
import { Faults, PowerCut } from '../../mtd/chip/faults.js';
import { Medium } from '../../mtd/store/medium.js';
import type { Store } from '../../mtd/store/store.js';

/** A disk's wear is counted in writes to each piece of this size. */
const DISK_PAGE = 4 * KIB;

export interface CutPlan {
  seed: number;
  /** Whether to try a cut during this operation, counted from 0. */
  cutsAt(operation: number): boolean;
  /** Gets the device as that cut would have left it. */
  examine(medium: Medium, operation: number): void;
}

/** Wears out, and tries each power cut on a copy of itself, so that one run serves for any number of them. */
export class TestMedium extends Medium {
  plan?: CutPlan;
  private readonly diskWrites = new Map<number, number>();

  constructor(store: Store, wearLimit: number, seed: number) {
    super(store);
    this.faults = new Faults({
      seed,
      fails: (operation, _, erases) => operation === 'erase' && erases >= wearLimit,
    });
  }

  override program(...args: Parameters<Medium['program']>): void {
    this.tryCut((copy) => copy.program(...args));
    super.program(...args);
  }

  override erase(...args: Parameters<Medium['erase']>): void {
    this.tryCut((copy) => copy.erase(...args));
    super.erase(...args);
  }

  override replace(...args: Parameters<Medium['replace']>): void {
    this.tryCut((copy) => copy.replace(...args));
    super.replace(...args);
  }

  override writeCached(offset: number, bytes: Uint8Array): void {
    this.tryCut((copy) => copy.writeCached(offset, bytes));
    super.writeCached(offset, bytes);
    for (let page = Math.floor(offset / DISK_PAGE); page * DISK_PAGE < offset + bytes.length; page++)
      this.diskWrites.set(page, (this.diskWrites.get(page) ?? 0) + 1);
  }

  override flush(): void {
    this.tryCut((copy) => copy.flush());
    super.flush();
  }

  /** By block of `stride` bytes, its erases; on a disk, the writes to its most written page. */
  wear(blockCount: number, stride: number): number[] {
    const wear = Array.from({ length: blockCount }, (_, block) => this.eraseCounts[block] ?? 0);
    for (const [page, writes] of this.diskWrites) {
      const block = Math.min(blockCount - 1, Math.floor((page * DISK_PAGE) / stride));
      wear[block] = Math.max(wear[block], writes);
    }
    return wear;
  }

  private tryCut(operate: (copy: Medium) => void): void {
    const { plan, operations } = this;
    if (!plan?.cutsAt(operations)) return;
    const copy = this.fork();
    copy.faults = new Faults({ cutAt: 0, seed: Math.imul(plan.seed, 0x10001) + operations });
    try {
      operate(copy);
    } catch (error) {
      if (!(error instanceof PowerCut)) throw error;
    }
    copy.faults = undefined;
    plan.examine(copy, operations);
  }
}
