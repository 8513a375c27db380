import { corrupt } from '../../../base/errors.js';
import { plural, sum } from '../../../base/numbers.js';
import type { EditorOptions, GcReport, NewSize } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { type Problem, publishProblems } from '../../shared/problem.js';
import { Audit } from '../check/audit.js';
import { markInterruption, recover, replayPlan } from '../jbd/recover.js';
import { wipeLog } from '../jbd/wipe.js';
import { isExternal } from '../read/journal-place.js';
import type { Mounted } from '../read/mount.js';
import { type OrphanFileEntry, removeOrphan } from '../read/orphans.js';
import { resize } from '../resize/resize.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { type JournalMode, storedMode } from '../structures/journal-mode.js';
import { zeroTail } from './files.js';
import { updateQuotas } from './quotas.js';
import { requireEditable, requireWritable } from './refusals.js';
import { deleteInode, releaseBlocks } from './release.js';
import { journalOutcomes, repair } from './repair.js';
import { Scrubber } from './scrub.js';
import { Transactions } from './transactions.js';

/** What an editor needs of the volume that it changes. */
export interface EditedVolume extends Volume {
  readonly mounted: Mounted;
  readonly keyring: Keyring;
  mendedByReplay(): Problem[];
  follow(fs: Filesystem): void;
}

/** The part of an editor that leaves the tree as it is. */
export class Maintenance {
  protected readonly volume: EditedVolume;
  protected readonly options: EditorOptions;
  private opened?: Transactions;
  /** How much the replay moved out of the journal. The next `collect` adds it to its report. */
  private replayed = { blocks: 0, freedBlocks: 0 };

  constructor(volume: EditedVolume, options: EditorOptions) {
    requireWritable(volume.mounted, options.size);
    this.volume = volume;
    this.options = options;
  }

  get collections(): number {
    return this.opened?.checkpoints ?? 0;
  }

  get mayExposeStaleData(): boolean {
    return this.mode === 'writeback';
  }

  private get mode(): JournalMode {
    const asked = this.options.settings?.journalMode as JournalMode | undefined;
    return asked ?? storedMode(this.volume.mounted.recovered.sb) ?? 'ordered';
  }

  sync(): void {
    this.transactions().commit();
  }

  replay(): void {
    const faults = this.opened ? [] : this.volume.mendedByReplay();
    const transactions = this.transactions();
    if (faults.length === 0) return;
    for (const loss of this.publish(repair(transactions, []))) this.options.report(loss);
    const message = `the journal left ${plural(faults.length, 'fault')} in bitmaps and counts, which the replay has corrected`;
    this.options.report({ code: 'tables-corrected', severity: 'warning', message, repaired: true });
  }

  /** ext has no garbage collector. The nearest thing is a checkpoint, which frees the journal. */
  collect(): GcReport {
    const parts = [this.replayed, this.transactions().checkpoint()];
    const { blockSize } = this.volume.mounted.disk;
    const blocks = sum(parts, (part) => part.blocks);
    this.replayed = { blocks: 0, freedBlocks: 0 };
    return {
      collectedBlocks: blocks,
      movedBytes: blocks * blockSize,
      freedBytes: sum(parts, (part) => part.freedBlocks) * blockSize,
    };
  }

  scrub(): GcReport {
    const { mounted } = this.volume;
    requireEditable(mounted);
    const transactions = this.transactions();
    transactions.close();
    const scrubber = new Scrubber(transactions, mounted.disk);
    const wipe = (): number => (mounted.journal ? wipeLog(mounted.journal.log) : 0);
    const wiped = wipe();
    scrubber.run();
    // Blocks with checksums have gone through the journal.
    if (scrubber.clearedBlocks > 0 && transactions.fs.sb.hasChecksums) {
      transactions.close();
      wipe();
    }
    return { collectedBlocks: wiped + scrubber.clearedBlocks, movedBytes: 0, freedBytes: 0 };
  }

  resize(size: NewSize): void {
    const { mounted } = this.volume;
    requireEditable(mounted);
    this.transactions().close();
    const resized = resize(mounted.disk, size, this.options.report);
    if (!resized) return;
    this.volume.follow(resized);
    // Its old transactions tell of the old layout, and would mislead `history`.
    if (mounted.journal && isExternal(resized.sb)) wipeLog(mounted.journal.log);
  }

  repair(): Finding[] {
    const { mounted } = this.volume;
    // A backup that is out of date would show as damage, and what is left of the original may be needed to mend that.
    if (mounted.restoredBlocks.size > 0 && new Audit(mounted.recovered, false).isUncertain)
      throw corrupt('the backups are not written, since there is other damage too; e2fsck can mend this');
    const freed = this.publish(repair(this.transactions(), mounted.problems));
    return [...this.publish(journalOutcomes(mounted)), ...freed];
  }

  private publish(losses: Problem[]): Finding[] {
    const findings = publishProblems(this.volume, losses, this.volume.mounted.disk.blockSize);
    return findings.map((finding) => ({ ...finding, repaired: true }));
  }

  close(): void {
    this.transactions().close();
  }

  /** The first call replays the journal and finishes the orphans. */
  protected transactions(): Transactions {
    if (this.opened) return this.opened;
    const { disk, journal, transactions: pending, stored, orphans } = this.volume.mounted;
    const { restoredBlocks, fastCommitBlocks } = this.volume.mounted;
    for (const [block, bytes] of restoredBlocks) disk.write(block, bytes);
    // Until the journal is emptied, a mount would replay all of it. If `--until` leaves out a transaction that revokes
    // a block, the copy written here may land on file data that such a mount would not restore.
    if (journal && pending.length > 0 && pending.length < journal.scan.transactions.length)
      disk.overwriteLiveData();
    if (journal) recover(journal.log, disk, journal.scan, pending);
    // Emptying the journal has dropped the fast commits, so their changes are missing until all of these are written.
    if (fastCommitBlocks.size > 0) disk.overwriteLiveData();
    for (const [block, bytes] of fastCommitBlocks) disk.write(block, bytes);
    // Unless data is journalled, the interrupted mount may have written to blocks that are now free. Record that,
    // or `history` would trust those blocks once the image looks cleanly unmounted.
    if (journal && has(stored.sb, 'needs_recovery') && storedMode(stored.sb) !== 'journal')
      markInterruption(journal.log);
    this.replayed = {
      blocks: replayPlan(pending).size,
      freedBlocks: sum(pending, ({ blocks }) => blocks.length),
    };
    const transactions = new Transactions(disk, journal?.log, this.mode, this.options.now);
    this.opened = transactions;
    this.volume.follow(transactions.fs);
    for (const { ino, isDeleted, fileEntry } of orphans) {
      const inode = new Inode(transactions.fs, ino);
      if (!isDeleted && inode.type === 'file' && !inode.is('encrypted'))
        this.runWithQuotas(() => zeroTail(transactions.allocator, inode));
      this.finishOrphan(inode, fileEntry);
    }
    if (orphans.length > 0) transactions.commit();
    return transactions;
  }

  protected runWithQuotas<T>(operation: () => T): T {
    const transactions = this.transactions();
    return transactions.run(() => {
      const result = operation();
      updateQuotas(transactions.allocator);
      return result;
    });
  }

  /** Frees an orphan's blocks in as many operations as it takes. The last also takes it off the orphan list. */
  protected finishOrphan(inode: Inode, fileEntry?: OrphanFileEntry): void {
    let isDone = false;
    while (!isDone)
      isDone = this.runWithQuotas(() => this.release(inode, () => removeOrphan(inode, fileEntry)));
  }

  /** Frees the blocks that an inode should not have, and the inode if it has no links. False if work remains. */
  protected release(inode: Inode, afterLastBlock?: () => void): boolean {
    const { allocator, mustPause } = this.transactions();
    if (!releaseBlocks(allocator, inode, mustPause)) return false;
    afterLastBlock?.();
    if (inode.get('links') === 0) deleteInode(allocator, inode, this.options.now());
    return true;
  }
}
