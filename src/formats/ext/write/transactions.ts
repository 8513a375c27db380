// Turns the editor's operations into journal transactions.
//
// An operation, such as "create a file", changes blocks in the `Filesystem`'s memory. If it throws, the changes are
// dropped. If it returns, they all go into one journal handle, so they are committed together. Many operations
// share a transaction, which commits when it is full, on `sync`, or when the editor closes.
//
// `needs_recovery` is set on the disk before the first operation, and cleared only once the journal is empty again.
// Without a journal, changes go straight home, and the superblock's state says "not clean" meanwhile. No commit is
// declared then, so such an image is always saved through a copy.
//
// The disk is told of each commit, and of each write that shows before its commit. From that, the engine decides
// whether a large image can be changed in place: a kill must leave the old tree or the new one, never a third.
import { concat } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { JournalPlace } from '../jbd/device.js';
import { Journal } from '../jbd/journal.js';
import { STATE, SUPERBLOCK, SUPERBLOCK_AT } from '../layout.js';
import { walkMap } from '../read/map.js';
import { openFilesystem } from '../read/mount.js';
import { has } from '../structures/features.js';
import { type Changes, type Filesystem, writeHome } from '../structures/filesystem.js';
import { storeFreeCounts } from '../structures/group.js';
import type { Inode } from '../structures/inode.js';
import type { JournalMode } from '../structures/journal-mode.js';
import { Allocator } from './allocator.js';

/** Each block that is taken or freed can also change a bitmap and a descriptor. The fourth credit is spare. */
const CREDITS_PER_BLOCK = 4;
const BLOCKS_PER_OPERATION_WITHOUT_JOURNAL = 1024;

/** Runs operations, each whole or not at all, through the journal if there is one. */
export class Transactions {
  readonly fs: Filesystem;
  readonly allocator: Allocator;
  /** How many blocks an operation may write or free before it must leave the rest to another. */
  readonly blocksPerOperation: number;
  private readonly disk: Disk;
  private readonly journal: Journal | undefined;
  private readonly mode: JournalMode;
  /** The superblock on disk says that the file system is in use. */
  private isOpen: boolean;
  private isEditing = false;
  /** The indirect and directory blocks that the running operation frees. Undefined unless it calls `preserve`. */
  private blocksToPreserve?: number[];
  /** The blocks that file data was written to directly, not through the journal, since the last commit. */
  private unloggedData = new ExtentMap<true>();

  /** The journal must be empty. */
  constructor(disk: Disk, place: JournalPlace | undefined, mode: JournalMode, now: () => number) {
    const committed = (): void => {
      this.allocator.allowReuse();
      this.unloggedData = new ExtentMap();
      disk.commit({ changesTree: this.isEditing });
    };
    const journal = place && new Journal(place, disk, { committed, now });
    const read = (block: number, count = 1): Uint8Array => {
      if (!journal) return disk.read(block, count);
      if (count === 1) return journal.read(block);
      return concat(Array.from({ length: count }, (_, index) => journal.read(block + index)));
    };
    this.disk = disk;
    this.journal = journal;
    this.mode = mode;
    this.fs = openFilesystem(disk, { read });
    // One checksum covers both sectors of the superblock. Linux, too, relies on the disk to keep them together.
    if (this.fs.sb.hasChecksums)
      disk.assumeAtomic({ start: SUPERBLOCK_AT, end: SUPERBLOCK_AT + SUPERBLOCK.size });
    this.allocator = new Allocator(this.fs);
    this.blocksPerOperation = journal
      ? Math.floor(journal.maxCredits / CREDITS_PER_BLOCK)
      : BLOCKS_PER_OPERATION_WITHOUT_JOURNAL;
    this.isOpen = has(this.fs.sb, 'needs_recovery');
  }

  get checkpoints(): number {
    return this.journal?.checkpoints ?? 0;
  }

  /** From here on, operations change the tree and do not merely finish a recovery. */
  startEditing(): void {
    this.isEditing = true;
    // Once one file has let go of a shared block, the other may write to it before that is committed.
    if (has(this.fs.sb, 'shared_blocks')) this.noteOverwrite();
  }

  /** Says that file data is about to be overwritten. Unless data is journalled, that shows before any commit. */
  noteOverwrite(): void {
    if (this.mode !== 'journal') this.disk.overwriteLiveData();
  }

  /** Has the journal keep a copy of the map and directory blocks that this inode is losing, for `history` to find. */
  preserve(inode: Inode): void {
    this.blocksToPreserve = [];
    for (const item of walkMap(inode)) {
      if (item.kind === 'index') this.blocksToPreserve.push(item.block);
      else if (item.kind === 'data' && inode.type === 'dir')
        for (let index = 0; index < item.count; index++) this.blocksToPreserve.push(item.block + index);
    }
  }

  /** Whether the running operation has changed as many blocks as it may. */
  readonly mustPause = (): boolean => this.fs.changes.metadata.size >= this.blocksPerOperation;

  run<T>(operation: () => T): T {
    const { fs, allocator } = this;
    this.open();
    this.blocksToPreserve = undefined;
    let result: T;
    try {
      result = operation();
    } catch (error) {
      allocator.dropChanges();
      if (!hasCode(error, 'no-space') || !allocator.hasRecentlyFreed) throw error;
      // A commit makes the recently freed blocks available, so there may be room after all.
      this.commit();
      return this.run(operation);
    }
    const changes = fs.takeChanges();
    if (this.journal) this.log(this.journal, changes);
    else writeHome(changes, this.disk);
    // Starting the handle may have committed earlier operations and allowed the reuse of all freed blocks.
    // Those that this operation freed must still wait.
    for (const range of changes.freed) allocator.delayReuse(range);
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
    const { state } = this.fs.sb;
    this.fs.setFeature('needs_recovery', isOn && this.journal !== undefined);
    if (!this.journal && state & STATE.clean) {
      const others = this.fs.currentSuperblock.state & ~STATE.clean;
      // What the clean state vouches for must be on the disk before it.
      this.disk.flush();
      this.fs.updateSuperblock({ state: isOn ? others : others | STATE.clean });
    }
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
    // If data were written and freed in one transaction, the journal would not show it, and `history` would take it
    // for what those blocks held before. So commit in between.
    const freesUnloggedData = freed.some(
      ({ start, end }) => !this.unloggedData.within(start, end).next().done,
    );
    if (freesUnloggedData) journal.commit();

    const handle = journal.start(metadata.size + (mode === 'journal' ? blocks.length : 0));
    if (this.blocksToPreserve) {
      for (const block of [...metadata.keys(), ...this.blocksToPreserve]) handle.preserve(block);
    }
    if (mode !== 'journal') {
      for (const { block, bytes } of data)
        this.unloggedData.set(block, block + bytes.length / disk.blockSize, true);
    }
    for (const { start, end } of freed) {
      for (let block = start; block < end; block++) handle.forget(block);
    }
    for (const { block, bytes } of blocks) {
      if (mode === 'journal') handle.write(block, bytes);
      else handle.writeData(block, bytes, mode);
    }
    for (const [block, bytes] of metadata) handle.write(block, bytes);
    handle.stop();
    // Writeback data follows its commit, so in between the file shows what its blocks held before.
    if (mode === 'writeback' && blocks.length > 0) this.noteOverwrite();
  }
}
