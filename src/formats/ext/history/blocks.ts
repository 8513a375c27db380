// Decides where, if anywhere, the bytes still are that a file's block held at some step.
//
// With `data=journal` the journal may have a copy. Otherwise only the block's home on disk can have them, and only
// if the file did not change while it had the block, and every logged bitmap since it was freed shows it free.

import { sameBytes } from '../../../base/bytes.js';
import { memoize } from '../../shared/history/memoize.js';
import { looksDiscarded } from '../../shared/history/version.js';
import type { Mounted } from '../read/mount.js';
import { testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import { groupOf, groupStart } from '../structures/geometry.js';
import { Group } from '../structures/group.js';
import { type JournalMode, storedMode } from '../structures/journal-mode.js';
import type { InodeStates } from './states.js';

/** The time for which a file had one block. */
export interface Ownership {
  /** The first step at which it is known to have had the block. */
  since: number;
  /** The first step at which it no longer had it. */
  until?: number;
  /** The file changed in that time, perhaps in this block. */
  isOverwritten: boolean;
}

export class OldBlocks {
  private readonly states: InodeStates;
  private readonly mounted: Mounted;
  private readonly mode: JournalMode;

  constructor(states: InodeStates, mounted: Mounted) {
    this.states = states;
    this.mounted = mounted;
    this.mode = storedMode(mounted.stored.sb) ?? 'ordered';
  }

  /** What reads the bytes that a data block had at that step, or undefined if they are lost. */
  readerOf(block: number, step: number, ownership: Ownership): (() => Uint8Array) | undefined {
    const { timeline } = this.states;
    const { disk } = this.mounted;
    const logged = timeline.copyAt(block, step);
    if (logged && (logged.step >= ownership.since || logged.step > timeline.beforeReplay)) {
      // Under another mode, a later mount may have written past the journal.
      const isNewest =
        !timeline.wasUnmounted(logged.step, step) ||
        logged.step > timeline.beforeReplay ||
        timeline.eventsAfter(block, step).length > 0 ||
        sameBytes(timeline.read(logged.copy), disk.read(block));
      if (isNewest) return () => timeline.read(logged.copy);
    }
    if (ownership.isOverwritten || !this.isHomeKept(block, step, ownership)) return undefined;
    // Writeback data is sure to have reached the disk only at an unmount.
    if (
      this.mode === 'writeback' &&
      !timeline.wasUnmounted(ownership.since, (ownership.until ?? timeline.end + 1) - 1)
    )
      return undefined;
    if (ownership.until !== undefined && looksDiscarded(disk.read(block))) return undefined;
    return () => disk.read(block);
  }

  /** Whether an extent or indirect block, as read for that step, is sure to be of that step. */
  isMapBlockKept(block: number, step: number, ownership: Ownership): boolean {
    return this.states.timeline.copyAt(block, step) !== undefined || this.isHomeKept(block, step, ownership);
  }

  /** Whether neither the journal nor another owner can have written the block since. */
  private isHomeKept(block: number, step: number, { until }: Ownership): boolean {
    const { timeline, stepsWithHiddenFiles, fs } = this.states;
    if (!timeline.isHomeUnchangedSince(block, step)) return false;
    if (until === undefined) return true;
    // While it is mounted, a transaction that never commits can put data in any free block.
    if (has(this.mounted.stored.sb, 'needs_recovery') && this.mode !== 'journal') return false;
    const group = groupOf(fs.sb, block);
    const bit = Math.floor((block - groupStart(fs.sb, group)) / fs.sb.clusterBlocks);
    let isFreed = false;
    for (const bitmap of this.bitmapsOf(group)) {
      if (bitmap.step <= step) continue;
      const isUsed = testBit(bitmap.bytes, bit);
      if (isFreed ? isUsed || stepsWithHiddenFiles.has(bitmap.step) : bitmap.step > until) return false;
      isFreed ||= !isUsed;
    }
    return isFreed;
  }

  /** Each known state of a group's block bitmap, oldest first. */
  private readonly bitmapsOf = memoize((group: number) => {
    const { timeline, fs } = this.states;
    const block = new Group(fs, group).get('blockBitmap');
    const bitmaps = (timeline.events.get(block) ?? []).flatMap(({ step, copy }) =>
      copy ? [{ step, bytes: timeline.read(copy) }] : [],
    );
    if (!fs.whyUnusable(block)) bitmaps.push({ step: timeline.end, bytes: timeline.latest(block) });
    return bitmaps;
  });
}
