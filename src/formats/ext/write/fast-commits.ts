// Replays fast commits, after Linux's fs/ext4/fast_commit.c.
//
// A fast commit does not log blocks. It says what an fsync changed since the last transaction: this inode has these
// fields, this range of it has these blocks or none, this name was added or removed. The files' data is in place
// already. Everything else has to be worked out again: extent trees, directory blocks, bitmaps, counts and quotas.
//
// The records are applied in order, since a number that one frees may be the next one's new inode. When a record first
// touches a file's map, the map is taken apart and kept in memory. At the end, each such file claims its blocks and
// gets a new tree. Until then the bitmaps do not show the files' data, so the allocator is told to keep clear of it.
//
// The names and contents that result are Linux's. Links and blocks are counted here and not copied from the records,
// so the counts are right even where Linux leaves them to e2fsck, as it does for a new directory.
import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { sum } from '../../../base/numbers.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import type { Note } from '../../shared/problem.js';
import { INO, INODE, INODE_FLAG, LE } from '../layout.js';
import { findEntry, hashesPlainNames } from '../read/directory.js';
import type { EntryRecord, FastCommit, FastRecord } from '../read/fast-commits.js';
import { walkMap } from '../read/map.js';
import { orphansOf } from '../read/orphans.js';
import { isReserved } from '../read/validity.js';
import { testBit } from '../structures/bitmap.js';
import { DOT, DOT_DOT } from '../structures/dirents.js';
import type { ExtentEntry } from '../structures/extent-node.js';
import { type BlockSource, Filesystem } from '../structures/filesystem.js';
import { Group } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { Allocator } from './allocator.js';
import { countSubdirectory, linkInto } from './create.js';
import { appendLeaf, direntFor, removeEntry } from './entries.js';
import { setExtent, startMap } from './extents.js';
import { takeInline } from './inline.js';
import { freeInode } from './inodes.js';
import { updateQuotas } from './quotas.js';
import { truncateBlocks } from './truncate.js';
import { releaseXattrs } from './xattrs.js';

/** Each name is sought in its directory, so many names in a large directory without an index could take hours. */
const MAX_SEARCHED_BLOCKS = 1 << 22;

const failOnDamage: Note = ({ message }) => {
  throw corrupt(message);
};

class Replay {
  /** The new content of each block that has changed. */
  readonly blocks = new Map<number, Uint8Array>();
  private readonly before: Filesystem;
  private readonly fs: Filesystem;
  private readonly allocator: Allocator;
  /** The mount finishes these afterwards, so they stay in use and on their list. */
  private readonly orphans: Set<number>;
  /** The maps that are taken apart, by inode. Each range of a file has the extent that it is a part of. */
  private readonly maps = new Map<number, ExtentMap<ExtentEntry>>();
  private readonly created = new Set<number>();
  private readonly changedInodes = new Set<number>();
  private searchedBlocks = 0;
  /** The latest time that the records have shown. They give none for a directory, or for a deletion. */
  private time = 0;

  constructor(before: Filesystem, source: BlockSource) {
    const read = (block: number, count = 1): Uint8Array =>
      (count === 1 && this.blocks.get(block)) || source.read(block, count);
    this.before = before;
    this.fs = new Filesystem({ read }, before.sb, before.storedBlocks);
    this.allocator = new Allocator(this.fs);
    this.orphans = new Set(orphansOf(before).map(({ ino }) => ino));
  }

  run(commits: FastCommit[]): void {
    for (const record of commits.flatMap(({ records }) => records))
      if (record.kind === 'addRange') this.reserve(record.extent);
    for (const { records } of commits) {
      for (const record of records)
        if (record.kind === 'inode') this.time = Math.max(this.time, INODE.get('ctime', record.bytes, LE));
      for (const record of records) this.step(() => this.apply(record));
    }
    for (const ino of this.created) {
      const inode = new Inode(this.fs, ino);
      if (inode.get('links') === 0) this.step(() => this.delete(inode));
    }
    this.restoreMaps();
    this.step(() => updateQuotas(this.allocator, { before: this.before, inodes: this.changedInodes }));
  }

  private step(work: () => void): void {
    work();
    const { metadata, freed, inodes } = this.fs.takeChanges();
    for (const ino of inodes) this.changedInodes.add(ino);
    for (const { start, end } of freed)
      for (let block = start; block < end; block++) this.blocks.delete(block);
    for (const [block, bytes] of metadata) this.blocks.set(block, bytes);
  }

  private reserve({ logical, block, count }: ExtentEntry): void {
    const reason = this.fs.whyUnusable(block, count);
    if (reason) throw corrupt(reason);
    if (count === 0 || logical + count > WORD_RANGE) throw corrupt('a record has an impossible extent');
    this.allocator.delayReuse({ start: block, end: block + count });
  }

  private apply(record: FastRecord): void {
    const { ino } = record;
    if (isReserved(this.fs.sb, ino) || ino === this.fs.sb.journalIno)
      throw corrupt(`a record names the reserved inode ${ino}`);
    if (record.kind === 'inode') {
      this.setInode(new Inode(this.fs, ino), record.bytes);
      return;
    }
    // A file that came and went between two commits leaves some of its records behind.
    const inode = this.inodeInUse(ino);
    if (!inode) return;
    if (record.kind === 'addRange') {
      const { extent } = record;
      this.mapOf(inode).set(extent.logical, extent.logical + extent.count, extent);
    } else if (record.kind === 'deleteRange') {
      this.mapOf(inode).clear(record.logical, record.logical + record.count);
    } else {
      this.changeDirectory(record, inode);
    }
  }

  private groupOf(ino: number): { group: Group; bit: number } {
    const { inodesPerGroup } = this.fs.sb;
    return {
      group: new Group(this.fs, Math.floor((ino - 1) / inodesPerGroup)),
      bit: (ino - 1) % inodesPerGroup,
    };
  }

  private inodeInUse(ino: number): Inode | undefined {
    const inode = new Inode(this.fs, ino);
    const { group, bit } = this.groupOf(ino);
    if (!testBit(group.bitmap('inodeBitmap'), bit)) return undefined;
    // Changing it would give it a right checksum.
    if (!inode.checksumOk || !group.checksumOk) throw corrupt(`inode ${ino} or its group fails its checksum`);
    return inode;
  }

  /** Takes the record's fields, but for the map and the counts. */
  private setInode(inode: Inode, bytes: Uint8Array): void {
    const { ino } = inode;
    const { generation, flags } = INODE.read(bytes, LE);
    const isInline = (flags & INODE_FLAG.inlineData) !== 0;
    const wasInUse = this.inodeInUse(ino) !== undefined;
    const isNew = !wasInUse || inode.get('generation') !== generation;
    if (wasInUse && isNew) {
      // Only an orphan can have gone without a record.
      if (inode.get('links') > 0) throw corrupt(`a new file has inode ${ino}, which is in use`);
      this.releaseContent(inode);
      this.allocator.markInode(ino, inode.type === 'dir', false);
    }
    // In an orphan, this leads to the next.
    const dtime = wasInUse ? inode.get('dtime') : 0;
    if (isNew) this.blank(inode);
    else if (inode.is('inlineData') && !isInline) takeInline(inode);
    else if (isInline && !inode.is('inlineData')) this.mapOf(inode).clear(0, WORD_RANGE);

    const { space, xattrBlock } = inode;
    const links = inode.get('links');
    const map = copyOf(inode.map);
    const hadExtents = inode.is('extents');
    inode.change().set(bytes);
    inode.set({ links, dtime });
    inode.space = space;
    inode.xattrBlock = xattrBlock;
    if (!inode.type) throw corrupt(`inode ${ino} has no known type`);
    if (isNew) this.allocator.markInode(ino, inode.type === 'dir', true);
    if (isNew && inode.type === 'dir') this.emptyDirectory(inode);
    else if (inode.is('extents') && !hadExtents) startMap(inode);
    else if (inode.hasBlocks) inode.changeMap().set(map);
  }

  /** Zeroes a new inode, and those before it that were never written and may hold anything. */
  private blank(inode: Inode): void {
    const { group, bit } = this.groupOf(inode.ino);
    for (let other = inode.ino - Math.max(0, bit - group.initializedInodes); other < inode.ino; other++) {
      const { block, at } = new Inode(this.fs, other);
      this.fs.change(block).fill(0, at, at + this.fs.sb.inodeSize);
    }
    inode.change().fill(0);
    this.created.add(inode.ino);
  }

  /** The record shows a new directory as it was at the commit. Its names have records of their own. */
  private emptyDirectory(directory: Inode): void {
    if (directory.is('inlineData')) takeInline(directory);
    startMap(directory);
    directory.mark('indexed', false);
    directory.size = 0;
  }

  private mapOf(inode: Inode): ExtentMap<ExtentEntry> {
    const known = this.maps.get(inode.ino);
    if (known) return known;
    if (inode.type === 'dir') throw corrupt(`a record maps blocks of the directory with inode ${inode.ino}`);
    const map = new ExtentMap<ExtentEntry>();
    for (const item of walkMap(inode)) {
      if (item.kind === 'fault') throw corrupt(`in inode ${inode.ino}, ${item.reason}`);
      if (item.kind === 'data') map.set(item.logical, item.logical + item.count, item);
      else if (!item.checksumOk) throw corrupt(`the extent tree of inode ${inode.ino} fails its checksum`);
    }
    truncateBlocks(this.allocator, inode, 0);
    this.maps.set(inode.ino, map);
    return map;
  }

  private changeDirectory({ kind, directory: parentIno, name }: EntryRecord, inode: Inode): void {
    const directory = this.inodeInUse(parentIno);
    if (!directory) return;
    const isUsable = parentIno === INO.root || !isReserved(this.fs.sb, parentIno);
    if (!isUsable || directory.type !== 'dir' || directory.is('encrypted'))
      throw corrupt(`a record changes a name in inode ${parentIno}, which is not a plain directory`);
    if (!hashesPlainNames(directory)) this.searchedBlocks += directory.size / this.fs.sb.blockSize;
    if (this.searchedBlocks > MAX_SEARCHED_BLOCKS)
      throw corrupt('they change too many names in large directories');
    const entry = findEntry(directory, name, failOnDamage);
    if (kind === 'unlink') {
      if (entry?.ino !== inode.ino) return;
      removeEntry(directory, entry);
      this.dropLink(directory, inode);
    } else {
      if (entry) return;
      if (inode.type === 'dir') this.startDirectory(directory, inode);
      linkInto(this.allocator, directory, name, inode);
    }
    const time = Math.max(this.time, directory.get('mtime'));
    directory.set({ mtime: time, ctime: time });
  }

  private startDirectory(parent: Inode, directory: Inode): void {
    if (directory.size > 0) throw corrupt(`the directory with inode ${directory.ino} gets a second name`);
    appendLeaf(this.allocator, directory, [direntFor(DOT, directory), direntFor(DOT_DOT, parent)]);
    directory.set({ links: 1 });
    countSubdirectory(parent, 1);
  }

  private dropLink(parent: Inode, inode: Inode): void {
    if (inode.type === 'dir') countSubdirectory(parent, -1);
    const links = inode.type === 'dir' ? 0 : Math.max(0, inode.get('links') - 1);
    inode.set({ links });
    if (links === 0) this.delete(inode);
  }

  private delete(inode: Inode): void {
    this.created.delete(inode.ino);
    if (this.orphans.has(inode.ino)) return;
    this.releaseContent(inode);
    freeInode(this.allocator, inode, this.time);
  }

  private releaseContent(inode: Inode): void {
    this.maps.delete(inode.ino);
    truncateBlocks(this.allocator, inode, 0);
    releaseXattrs(this.allocator, inode, this.time);
  }

  private restoreMaps(): void {
    const { fs, allocator } = this;
    const files = [...this.maps].map(([ino, map]) => ({
      inode: new Inode(fs, ino),
      extents: extentsOf(map),
    }));
    if (sum(files, ({ extents }) => sum(extents, ({ count }) => count)) > fs.storedBlocks)
      throw corrupt('their files have more blocks than the image has');
    for (const { inode, extents } of files) {
      if (extents.length > 0 && !inode.is('extents'))
        throw corrupt(`a record maps blocks of inode ${inode.ino}, which has no extent tree`);
      this.step(() => {
        for (const { block, count } of extents)
          inode.space += allocator.take({ start: block, end: block + count });
      });
    }
    // The bitmaps are whole again, so the trees can have any block that they call free.
    allocator.allowReuse();
    for (const { inode, extents } of files) {
      this.step(() => {
        for (const extent of extents) setExtent(allocator, inode, extent);
      });
    }
  }
}

function extentsOf(map: ExtentMap<ExtentEntry>): ExtentEntry[] {
  return [...map.within()].map(({ start, end, value: { logical, block, isUnwritten } }) => ({
    logical: start,
    block: block + start - logical,
    count: end - start,
    isUnwritten,
  }));
}

/** `fs` reads from `source`, and neither is changed. Returns the new content of each block that the commits change. */
export function replayFastCommits(
  fs: Filesystem,
  source: BlockSource,
  commits: FastCommit[],
): Map<number, Uint8Array> {
  const replay = new Replay(fs, source);
  replay.run(commits);
  return replay.blocks;
}
