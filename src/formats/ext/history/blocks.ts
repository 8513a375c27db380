// Decides where, if anywhere, the bytes still are that a file's block held at some moment.
import { ERASED, isFilled, sameBytes } from '../../../base/bytes.js';
import type { LoggedBlock } from '../jbd/transaction.js';
import type { Mounted } from '../read/mount.js';
import { testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import { groupOf, groupStart } from '../structures/geometry.js';
import { Group } from '../structures/group.js';
import { type JournalMode, storedMode } from '../structures/journal-mode.js';
import type { InodeStates } from './states.js';

/** A file's hold on one block. */
export interface Tenure {
  /** The first moment at which it is known to have had the block, and the first at which it no longer had. */
  since: number;
  until?: number;
  /** The file changed while it had the block, perhaps there. */
  isOverwritten: boolean;
}

export type Source = LoggedBlock | 'home';

export class BlockWitness {
  private readonly states: InodeStates;
  private readonly mounted: Mounted;
  private readonly mode: JournalMode;
  private readonly bitmaps = new Map<number, { moment: number; bytes: Uint8Array }[]>();

  constructor(states: InodeStates, mounted: Mounted) {
    this.states = states;
    this.mounted = mounted;
    this.mode = storedMode(mounted.stored.sb) ?? 'ordered';
  }

  sourceOf(block: number, moment: number, tenure: Tenure): Source | undefined {
    const { timeline } = this.states;
    const { disk } = this.mounted;
    const logged = timeline.copyAt(block, moment);
    if (logged && (logged.moment >= tenure.since || logged.moment > timeline.beforeReplay)) {
      // Under another mode, a later mount may have written past the journal.
      const isNewest =
        !timeline.wasUnmounted(logged.moment, moment) ||
        logged.moment > timeline.beforeReplay ||
        timeline.eventsAfter(block, moment).length > 0 ||
        sameBytes(timeline.read(logged.copy), disk.read(block));
      if (isNewest) return logged.copy;
    }
    if (tenure.isOverwritten || !this.isHomeKept(block, moment, tenure)) return undefined;
    // Writeback data is sure to have reached the disk only at an unmount.
    if (
      this.mode === 'writeback' &&
      !timeline.wasUnmounted(tenure.since, (tenure.until ?? timeline.end + 1) - 1)
    )
      return undefined;
    // A discarded block reads as zeros, or on some eMMC as ones.
    const bytes = disk.read(block);
    return tenure.until !== undefined && (isFilled(bytes, 0) || isFilled(bytes, ERASED)) ? undefined : 'home';
  }

  /** Whether neither the journal nor another owner can have written the block since. */
  isHomeKept(block: number, moment: number, { until }: Tenure): boolean {
    const { timeline, transients, fs } = this.states;
    if (!timeline.isHomeAsAt(block, moment)) return false;
    if (until === undefined) return true;
    // While it is mounted, a transaction that never commits can put data in any free block.
    if (has(this.mounted.stored.sb, 'needs_recovery') && this.mode !== 'journal') return false;
    const group = groupOf(fs.sb, block);
    const bit = Math.floor((block - groupStart(fs.sb, group)) / fs.sb.clusterBlocks);
    let isFreed = false;
    for (const bitmap of this.bitmapsOf(group)) {
      if (bitmap.moment <= moment) continue;
      const isUsed = testBit(bitmap.bytes, bit);
      if (isFreed ? isUsed || transients.has(bitmap.moment) : bitmap.moment > until) return false;
      isFreed ||= !isUsed;
    }
    return isFreed;
  }

  private bitmapsOf(group: number): { moment: number; bytes: Uint8Array }[] {
    const { timeline, fs } = this.states;
    let bitmaps = this.bitmaps.get(group);
    if (!bitmaps) {
      const block = new Group(fs, group).get('blockBitmap');
      bitmaps = (timeline.events.get(block) ?? []).flatMap(({ moment, copy }) =>
        copy ? [{ moment, bytes: timeline.read(copy) }] : [],
      );
      if (!fs.whyUnusable(block)) bitmaps.push({ moment: timeline.end, bytes: timeline.latest(block) });
      this.bitmaps.set(group, bitmaps);
    }
    return bitmaps;
  }
}
