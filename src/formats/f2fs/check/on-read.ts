// The checks that are cheap enough for every read.

import type { Note } from '../../shared/problem.js';
import { ADDRESS, DENTRY_TYPE } from '../layout.js';
import { mount } from '../read/mount.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { addressAt, BlockMap, skipHoles, type Visitor } from '../tree/block-map.js';
import { type Directory, isDot } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { Audit } from './audit.js';

const MISPLACED = 'entries that seem to belong elsewhere';

/** What an inode's addresses and nodes add up to; undefined if a node cannot be read. */
function countBlocks(fs: Filesystem, inode: Inode): { all: number; data: number } | undefined {
  let nodes = 1 + Number(inode.get('xattrNid') !== 0);
  let data = 0;
  let isWhole = true;
  const visitor: Visitor = {
    node: () => nodes++,
    broken: () => {
      isWhole = false;
    },
  };
  const countsMarkers = !inode.is('released');
  for (const leaf of new BlockMap(fs, inode).leaves(visitor)) {
    fs.trimCache();
    for (let slot = skipHoles(leaf, 0); slot < leaf.count; slot = skipHoles(leaf, slot + 1))
      if (countsMarkers || addressAt(leaf, slot) !== ADDRESS.compressed) data++;
  }
  return isWhole ? { all: nodes + data, data } : undefined;
}

/**
 * Addresses and dentry blocks have no checksum, and zeros in them look like a hole or an empty block. So a read
 * compares them with what is recorded elsewhere: counts, hashes and parents. Each inode is checked once.
 */
export class ReadingChecks {
  private readonly fs: Filesystem;
  private readonly note: Note;
  private readonly checked = new Set<number>();
  private lacksNames?: boolean;

  constructor(fs: Filesystem, note: Note) {
    this.fs = fs;
    this.note = note;
  }

  hasChecked(ino: number): boolean {
    return this.checked.has(ino);
  }

  checkFile(inode: Inode): void {
    if (!this.checked.has(inode.ino)) this.checkBlockCount(inode);
  }

  /** Returns a check for each child, which the caller runs while it has that child's inode loaded. */
  checkDirectory(directory: Directory, entries: Entry[]): ((entry: Entry, child: Inode) => void) | undefined {
    const { inode } = directory;
    const { ino } = inode;
    if (this.checked.has(ino)) return undefined;
    const dataBlocks = this.checkBlockCount(inode);
    this.checkNames(directory, entries);
    const links = 2 + entries.filter(({ name, type }) => type === DENTRY_TYPE.dir && !isDot(name)).length;
    if (links !== inode.get('links'))
      this.note({
        code: 'link-count',
        message: `inode ${ino} counts ${inode.get('links')} links, but has ${links}`,
        ino,
      });
    if (dataBlocks > new Set(entries.map(({ block }) => block)).size)
      this.reportIfNamesLost(ino, 'a block without entries');
    if (
      entries.some((entry) => entry.name === '..' && entry.ino !== inode.get('parent') && entry.ino !== ino)
    )
      this.reportIfNamesLost(ino, MISPLACED);
    return ({ type }, child) => {
      if (child.get('parent') !== ino && !child.advises('lostParent')) this.reportIfNamesLost(ino, MISPLACED);
      if (type !== DENTRY_TYPE[child.type])
        this.note({
          code: 'type-mismatch',
          message: `an entry has type ${type}, but leads to a ${child.type}`,
          ino,
        });
    };
  }

  /**
   * A sound directory can have an empty block, or a child that records another parent. So these count only if
   * names are lost.
   */
  private reportIfNamesLost(ino: number, oddity: string): void {
    if (this.treeLacksNames())
      this.note({
        code: 'lost-entries',
        message: `a directory has ${oddity}, and files have lost their names`,
        ino,
      });
  }

  /** Returns how many blocks of data it has, or 0 if that is not known. */
  private checkBlockCount(inode: Inode): number {
    const { ino } = inode;
    this.checked.add(ino);
    const counted = countBlocks(this.fs, inode);
    if (counted && counted.all !== inode.get('blocks'))
      this.note({
        code: 'block-count',
        message: `inode ${ino} counts ${inode.get('blocks')} blocks, but has ${counted.all}`,
        ino,
      });
    return counted?.data ?? 0;
  }

  private checkNames(directory: Directory, entries: Entry[]): void {
    const { inode } = directory;
    const { ino } = inode;
    const names = new Set(entries.map(({ name }) => name));
    if (names.size < entries.length)
      this.note({ code: 'duplicate-name', message: 'a name appears twice in its directory', ino });
    const hasDots = inode.is('dots') || entries.filter(({ name }) => isDot(name)).length >= 2;
    if (!hasDots || entries.some((entry) => entry.name === '.' && entry.ino !== ino))
      this.note({ code: 'bad-dots', message: "a directory's '.' or '..' is wrong or missing", ino });
    for (const entry of entries) {
      if (entry.name === '' || directory.mayLieElsewhere(entry.name) || directory.isFindable(entry)) continue;
      const name = isDot(entry.name) || inode.advises('encrypted') ? undefined : entry.name;
      this.note({ code: 'bad-hash', message: 'a name has the wrong hash or bucket', ino, name });
    }
  }

  /** This walks the whole tree, so it runs at most once, and only when a directory looks odd. */
  private treeLacksNames(): boolean {
    this.lacksNames ??= new Audit(mount(this.fs.disk, false), false)
      .run()
      .problems.some(({ code }) => code === 'orphan' || code === 'link-count');
    return this.lacksNames;
  }
}
