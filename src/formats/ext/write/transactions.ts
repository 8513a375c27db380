import { concat } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { JournalPlace } from '../jbd/device.js';
import { Journal } from '../jbd/journal.js';
import { walkMap } from '../read/map.js';
import { openFilesystem } from '../read/mount.js';
import { has } from '../structures/features.js';
import { type Changes, type Filesystem, writeHome } from '../structures/filesystem.js';
import { storeFreeCounts } from '../structures/group.js';
import type { Inode } from '../structures/inode.js';
import type { JournalMode } from '../structures/journal-mode.js';
import { Allocator } from './allocator.js';

/** Where there is no journal to size a step by. */
const PLAIN_STEP = 1024;

/** Runs operations, each whole or not at all, through the journal if there is one. */
export class Transactions {
  readonly fs: Filesystem;
  readonly allocator: Allocator;
  /** How many blocks an operation may write or free before it must leave the rest to another. */
  readonly step: number;
  private readonly disk: Disk;
  private readonly journal: Journal | undefined;
  private readonly mode: JournalMode;
  /** The superblock on disk says that the file system is in use. */
  private isOpen: boolean;
  private isEditing = false;
  /** The metadata blocks that the running operation frees, if it is to leave a past. */
  private doomed?: number[];
  /** The blocks that data has gone to, past the journal, since the last commit. */
  private unlogged = new ExtentMap<true>();

  /** The journal is empty. */
  constructor(disk: Disk, place: JournalPlace | undefined, mode: JournalMode, now: () => number) {
    const committed = (): void => {
      this.allocator.allowReuse();
      this.unlogged = new ExtentMap();
      disk.commit({ changesTree: this.isEditing });
    };
    const journal = place && new Journal(place, disk, { committed, now });
    const read = (block: number, count = 1): Uint8Array => {
      if (!journal) return disk.read(block, count);
      return count === 1
        ? journal.read(block)
        : concat(Array.from({ length: count }, (_, n) => journal.read(block + n)));
    };
    this.disk = disk;
    this.journal = journal;
    this.mode = mode;
    this.fs = openFilesystem(disk, { read });
    this.allocator = new Allocator(this.fs);
    // Each block can bring a bitmap and a descriptor with it.
    this.step = journal ? Math.floor(journal.maxCredits / 4) : PLAIN_STEP;
    this.isOpen = has(this.fs.sb, 'needs_recovery');
  }

  get checkpoints(): number {
    return this.journal?.checkpoints ?? 0;
  }

  /** From here on, operations change the tree and do not merely finish a recovery. */
  startEditing(): void {
    this.isEditing = true;
  }

  /** Data written over in place shows before any commit, so the disk passes through a third tree. */
  noteOverwrite(): void {
    if (this.mode !== 'journal') this.disk.overwriteLiveData();
  }

  /** The running operation frees blocks of this inode. The journal is to keep what led to them, for `history`. */
  preserve(inode: Inode): void {
    this.doomed = [];
    for (const item of walkMap(inode)) {
      if (item.kind === 'index') this.doomed.push(item.block);
      else if (item.kind === 'data' && inode.type === 'dir')
        for (let index = 0; index < item.count; index++) this.doomed.push(item.block + index);
    }
  }

  readonly mustPause = (): boolean => this.fs.changes.metadata.size >= this.step;

  run<T>(operation: () => T): T {
    const { fs, allocator } = this;
    this.open();
    this.doomed = undefined;
    let result: T;
    try {
      result = operation();
    } catch (error) {
      fs.dropChanges();
      if (!hasCode(error, 'no-space') || !allocator.hasRecentlyFreed) throw error;
      this.commit();
      return this.run(operation);
    }
    const changes = fs.takeChanges();
    if (this.journal) this.log(this.journal, changes);
    else writeHome(changes, this.disk);
    // Starting the handle may have committed earlier operations, but not this one.
    if (fs.sb.clusterBlocks === 1) for (const range of changes.freed) allocator.delayReuse(range);
    return result;
  }

  commit(): void {
    if (this.journal) this.journal.commit();
    else this.disk.flush();
    this.allocator.allowReuse();
  }

  checkpoint(): { blocks: number; freedBlocks: number } {
    return this.journal?.checkpoint() ?? { blocks: 0, freedBlocks: 0 };
  }

  /** Empties the journal, and leaves the superblock as an unmount would. */
  close(): void {
    if (!this.isOpen) return;
    this.checkpoint();
    storeFreeCounts(this.fs);
    this.fs.setFeature('orphan_present', false);
    this.writeRecoveryFlag(false);
    if (this.journal) this.disk.commit({ changesTree: false });
  }

  private open(): void {
    if (!this.isOpen) this.writeRecoveryFlag(true);
  }

  private writeRecoveryFlag(isOn: boolean): void {
    this.fs.setFeature('needs_recovery', isOn && this.journal !== undefined);
    writeHome(this.fs.takeChanges(), this.disk);
    this.disk.flush();
    this.isOpen = isOn;
  }

  private log(journal: Journal, { metadata, data, freed }: Changes): void {
    const { mode, disk } = this;
    const blocks = data.flatMap(({ block, bytes }) =>
      Array.from({ length: bytes.length / disk.blockSize }, (_, index) => ({
        block: block + index,
        bytes: bytes.subarray(index * disk.blockSize, (index + 1) * disk.blockSize),
      })),
    );
    // Data that came and went within one transaction would leave no trace, and pass for what its blocks held before.
    if (freed.some(({ start, end }) => !this.unlogged.within(start, end).next().done)) journal.commit();
    const handle = journal.start(metadata.size + (mode === 'journal' ? blocks.length : 0));
    for (const block of this.doomed ? [...metadata.keys(), ...this.doomed] : []) handle.preserve(block);
    for (const { block, bytes } of mode === 'journal' ? [] : data)
      this.unlogged.set(block, block + bytes.length / disk.blockSize, true);
    for (const { start, end } of freed) for (let block = start; block < end; block++) handle.forget(block);
    for (const { block, bytes } of blocks) {
      if (mode === 'journal') handle.write(block, bytes);
      else handle.writeData(block, bytes, mode);
    }
    for (const [block, bytes] of metadata) handle.write(block, bytes);
    handle.stop();
    if (mode === 'writeback' && blocks.length > 0) this.noteOverwrite();
  }
}
