import { corrupt, FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MIB, plural, sum } from '../../../base/numbers.js';
import { markInterruption, recover, replayPlan } from '../../../jbd/recover.js';
import { wipeLog } from '../../../jbd/wipe.js';
import type { Editor, EditorOptions, GcReport, Slot } from '../../../vfs/editor.js';
import type { Finding } from '../../../vfs/finding.js';
import type { Attributes, NewInode } from '../../../vfs/inode.js';
import { type Entry, findEntry } from '../directory.js';
import { DOT_DOT, removeDirent } from '../dirents.js';
import { ext4Features, has, unwritableFeatures } from '../features.js';
import { Inode } from '../inode.js';
import { DIRENT, LE } from '../layout.js';
import { type JournalMode, storedMode } from '../modes.js';
import type { Mounted } from '../mount.js';
import { addOrphan, removeOrphan } from '../orphans.js';
import type { ExtVolume } from '../volume.js';
import { storedXattrs, XATTRS } from '../xattr.js';
import { addLinks, createChild, linkInto } from './create.js';
import { addEntry, direntFor } from './entries.js';
import { writeContent, zeroTail } from './files.js';
import { deleteInode, releaseBlocks } from './release.js';
import { repair } from './repair.js';
import { Scrubber } from './scrub.js';
import { Transactions } from './transactions.js';
import { writeXattrs } from './xattrs.js';

/** With one of these, even a replay would lose something. */
const BLOCKERS = ['journal-missing', 'journal-fast-commit', 'bad-journal', 'truncated'];

function requireWritable({ recovered: { sb }, problems }: Mounted, size?: number): void {
  const unwritable = unwritableFeatures(sb);
  const reason =
    problems.find(({ code }) => BLOCKERS.includes(code))?.message ||
    (unwritable.length > 0 && `it has the feature ${unwritable.join(', ')}`) ||
    (size !== undefined &&
      size !== sb.blockCount * sb.blockSize &&
      "its size is fixed; 'flashfs mkfs --like' can rebuild it");
  if (reason) throw new FlashfsError('unsupported', `this image cannot be changed so: ${reason}`);
}

function requireExt3({ recovered: { sb }, journal, remarks }: Mounted): void {
  const features = ext4Features(sb);
  const reason =
    (features.length > 0 &&
      `ext4 cannot be edited, and this image has ${features.join(', ')}; 'flashfs mkfs -t ext3' converts it`) ||
    (!has(sb, 'has_journal') && "ext2 cannot be edited, as it has no journal; 'tune2fs -j' adds one") ||
    (!journal && remarks[0].message);
  if (reason) throw new FlashfsError('unsupported', reason);
}

/** Recovery and repair work on ext2, ext3 and ext4; all other changes on ext3 alone. */
export class ExtEditor implements Editor {
  private readonly volume: ExtVolume;
  private readonly options: EditorOptions;
  private opened?: Transactions;
  private isKnownExt3 = false;
  /** What the replay took out of the journal, until a collection reports it. */
  private replayed = { blocks: 0, freedBlocks: 0 };

  constructor(volume: ExtVolume, options: EditorOptions) {
    requireWritable(volume.mounted, options.size);
    this.volume = volume;
    this.options = options;
  }

  get collections(): number {
    return this.opened?.checkpoints ?? 0;
  }

  create({ directory, name }: Slot, inode: NewInode): number {
    return this.run(({ allocator }) => createChild(allocator, this.touched(directory), name, inode).ino);
  }

  link({ directory, name }: Slot, ino: number): void {
    this.run(({ allocator }) => linkInto(allocator, this.touched(directory), name, this.changed(ino)));
  }

  remove(slot: Slot): void {
    this.runReleasing(() => this.unlinked(slot.directory, this.takeEntry(slot).ino));
  }

  rename(from: Slot, to: Slot): void {
    this.runReleasing(({ allocator, fs }) => {
      const moved = this.changed(this.takeEntry(from).ino);
      const [home, replaced] = [this.touched(to.directory), this.find(to)];
      const entry = direntFor(to.name, moved);
      if (replaced)
        DIRENT.write(fs.change(replaced.block), LE, { ino: entry.ino, type: entry.type }, replaced.at);
      else addEntry(allocator, home, entry);
      const doomed = replaced && this.unlinked(to.directory, replaced.ino);
      if (moved.type === 'dir') {
        const parent = this.find({ directory: moved.ino, name: DOT_DOT });
        if (!parent) throw corrupt("the directory has no '..'");
        DIRENT.set('ino', fs.change(parent.block), LE, home.ino, parent.at);
        addLinks(new Inode(fs, from.directory), -1);
        addLinks(home, 1);
      }
      return doomed;
    });
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const transactions = this.transactions();
    const { fs, step } = transactions;
    const stride = Math.min(MIB, step * fs.sb.blockSize);
    if (offset < new Inode(fs, ino).size) transactions.noteOverwrite();
    for (let at = offset; at < offset + bytes.length; at = alignDown(at, stride) + stride) {
      const piece = bytes.subarray(at - offset, alignDown(at, stride) + stride - offset);
      this.run(({ allocator }) => writeContent(allocator, this.touched(ino), at, piece));
    }
  }

  truncate(ino: number, size: number): void {
    this.runReleasing((transactions) => {
      const inode = this.touched(ino);
      const shrinks = size < inode.size;
      if (!shrinks) zeroTail(inode);
      else if (size % inode.fs.sb.blockSize !== 0) transactions.noteOverwrite();
      inode.size = size;
      if (shrinks) zeroTail(inode);
      return shrinks ? inode : undefined;
    });
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    this.run(() => this.changed(ino).setAttributes(attributes));
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.replaceXattr(ino, name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    this.replaceXattr(ino, name);
  }

  fsync(): void {
    this.sync();
  }

  sync(): void {
    this.transactions().commit();
  }

  replay(): void {
    const faults = this.opened ? [] : this.volume.mendedByReplay();
    const transactions = this.transactions();
    if (faults.length === 0) return;
    repair(transactions, []);
    const message = `the journal left ${plural(faults.length, 'fault')} in bitmaps and counts, which the replay has corrected`;
    this.options.report({ code: 'tables-corrected', severity: 'warning', message, repaired: true });
  }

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
    requireExt3(mounted);
    const transactions = this.transactions();
    transactions.close();
    const wiped = mounted.journal ? wipeLog(mounted.journal.log) : 0;
    const scrubber = new Scrubber(transactions.fs, mounted.disk);
    scrubber.run();
    return { collectedBlocks: wiped + scrubber.clearedBlocks, movedBytes: 0, freedBytes: 0 };
  }

  repair(): Finding[] {
    const { problems } = this.volume.mounted;
    const lost = problems.filter(({ code }) => code.startsWith('journal-'));
    repair(this.transactions(), problems);
    return lost.map(({ message }) => ({
      code: 'data-lost',
      severity: 'warning',
      message: `the journal was emptied although ${message}`,
      repaired: true,
    }));
  }

  close(): void {
    this.transactions().close();
  }

  /** The first call replays the journal and finishes the orphans. */
  private transactions(): Transactions {
    if (this.opened) return this.opened;
    const { disk, journal, transactions: pending, stored, recovered, orphans } = this.volume.mounted;
    if (journal) recover(journal.log, disk, journal.scan, pending);
    // Or `history` would take the free blocks for untouched, once the image looks cleanly unmounted.
    if (journal && has(stored.sb, 'needs_recovery') && storedMode(stored.sb) !== 'journal')
      markInterruption(journal.log);
    this.replayed = {
      blocks: replayPlan(pending).size,
      freedBlocks: sum(pending, ({ blocks }) => blocks.length),
    };
    const mode =
      (this.options.journalMode as JournalMode | undefined) ?? storedMode(recovered.sb) ?? 'ordered';
    const transactions = new Transactions(disk, journal?.log, mode, this.options.now);
    this.opened = transactions;
    this.volume.follow(transactions.fs);
    for (const { ino, isDeleted } of orphans) {
      const inode = new Inode(transactions.fs, ino);
      if (!isDeleted && inode.hasBlocks && !inode.is('encrypted')) transactions.run(() => zeroTail(inode));
      this.finishOrphan(inode);
    }
    if (orphans.length > 0) transactions.commit();
    return transactions;
  }

  private run<T>(operation: (transactions: Transactions) => T): T {
    if (!this.isKnownExt3) requireExt3(this.volume.mounted);
    this.isKnownExt3 = true;
    const transactions = this.transactions();
    transactions.startEditing();
    return transactions.run(() => operation(transactions));
  }

  /** The operation returns an inode that now has blocks to lose. If they are many, it waits as an orphan. */
  private runReleasing(operation: (transactions: Transactions) => Inode | undefined): void {
    const orphan = this.run((transactions) => {
      const inode = operation(transactions);
      if (inode) transactions.preserve(inode);
      if (!inode || this.release(inode)) return undefined;
      addOrphan(inode);
      return inode;
    });
    if (orphan) this.finishOrphan(orphan);
  }

  private finishOrphan(inode: Inode): void {
    const step = (): boolean => this.release(inode, () => removeOrphan(inode));
    while (!this.transactions().run(step));
  }

  private release(inode: Inode, onceTrimmed?: () => void): boolean {
    const { allocator, mustPause } = this.transactions();
    if (!releaseBlocks(allocator, inode, mustPause)) return false;
    onceTrimmed?.();
    if (inode.get('links') === 0) deleteInode(allocator, inode, this.options.now());
    return true;
  }

  private replaceXattr(ino: number, name: ByteString, value?: Uint8Array): void {
    this.run(({ allocator }) => {
      const inode = this.changed(ino);
      const others = storedXattrs(inode).filter((xattr) => XATTRS.fullName(xattr) !== name);
      writeXattrs(allocator, inode, value ? [...others, XATTRS.toStored(name, value, LE)] : others);
    });
  }

  private find({ directory, name }: Slot): Entry | undefined {
    return findEntry(new Inode(this.transactions().fs, directory), name, ({ message }) => {
      throw corrupt(message);
    });
  }

  private takeEntry(slot: Slot): Entry {
    const entry = this.find(slot) as Entry;
    removeDirent(this.touched(slot.directory).fs.change(entry.block), entry.at);
    return entry;
  }

  /** Returns the inode if that was its last name. */
  private unlinked(directory: number, ino: number): Inode | undefined {
    const inode = this.changed(ino);
    if (inode.type === 'dir') addLinks(new Inode(inode.fs, directory), -1);
    inode.set({ links: inode.type === 'dir' ? 0 : inode.get('links') - 1 });
    return inode.get('links') === 0 ? inode : undefined;
  }

  private changed(ino: number): Inode {
    const inode = new Inode(this.transactions().fs, ino);
    inode.setAttributes({ ctime: this.options.now() });
    return inode;
  }

  private touched(ino: number): Inode {
    const inode = this.changed(ino);
    inode.setAttributes({ mtime: this.options.now() });
    return inode;
  }
}
