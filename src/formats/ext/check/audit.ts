// Works out, from the inodes and directories alone, what the bitmaps and counts should say.

import { plural } from '../../../base/numbers.js';
import { attempt, failedChecksum, type Note, type Problem } from '../../shared/problem.js';
import { capped } from '../../shared/read-budget.js';
import { INO, MAX_COUNTED_LINKS } from '../layout.js';
import { testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { superblockPlace } from '../structures/superblock.js';
import { referencesTo, setReferences, setUsersOfValue, usersOfValue } from '../structures/xattr.js';
import { Claims } from './claims.js';
import { auditDirectory } from './directory.js';
import { auditInode } from './inode.js';
import { misplacedTable } from './placement.js';
import { superblockProblems } from './superblock.js';
import { auditTables } from './tables.js';

export interface Fault extends Problem {
  /** Changes the file system so that the fault is gone. */
  mend?: () => void;
  /** The mend writes to an inode, and not to a group's bitmaps or counts. */
  isInInode?: boolean;
  /** What the user loses for good by the mend. */
  loss?: string;
}

/** Thorough, it looks for inodes in use also where the bitmap says that there are none. */
export class Audit {
  readonly fs: Filesystem;
  readonly faults: Fault[] = [];
  readonly blocks: Claims = new Claims();
  readonly inodes: Claims = new Claims();
  /** By group. */
  readonly directories = new Map<number, number>();
  /** By xattr block, how many inodes use it. */
  readonly xattrUsers = new Map<number, number>();
  /** By inode that holds an xattr's value, how many entries use it; undefined if it keeps no count. */
  readonly valueUsers = new Map<number, number | undefined>();
  /** By inode in the tree, how many entries name it. */
  readonly references = new Map<number, number>();
  /** There is damage that only e2fsck mends, so what seems unused may not be. */
  isUncertain = false;
  /** Some block has two uses or some table is misplaced, so a write to a table or to the journal may land in a file. */
  hasOverlap = false;
  private readonly valueInodes: Inode[] = [];
  private readonly keep = capped((problem) => this.faults.push(problem));

  constructor(fs: Filesystem, isThorough: boolean) {
    this.fs = fs;
    for (const message of superblockProblems(fs))
      this.note({ code: 'bad-superblock', message, block: superblockPlace(fs.sb).block });
    if (attempt(this.note, { code: 'bad-group' }, () => this.claimTables())) {
      attempt(this.note, { code: 'bad-inode' }, () => {
        this.claimHidden();
        this.walk(INO.root);
        this.sweep(isThorough);
        this.compareLinks();
      });
      attempt(this.note, { code: 'bad-group' }, () => auditTables(this));
    }
  }

  /** For damage that we do not mend. */
  readonly note: Note = (problem) => {
    const isError = (problem.severity ?? 'error') === 'error';
    this.isUncertain ||= isError;
    this.keep({ ...problem, message: `${problem.message}; e2fsck can mend this` });
  };

  /** Whether this is the first time. */
  visit(inode: Inode): boolean {
    if (this.inodes.add(inode.ino, 1) !== undefined) return false;
    const group = Math.floor((inode.ino - 1) / this.fs.sb.inodesPerGroup);
    if (inode.type === 'dir') this.directories.set(group, (this.directories.get(group) ?? 0) + 1);
    auditInode(this, inode);
    return true;
  }

  /** Whether the tables can be followed. */
  private claimTables(): boolean {
    const { fs } = this;
    const misplaced = misplacedTable(fs, this.blocks);
    if (misplaced) {
      this.note({ code: 'bad-group', ...misplaced });
      this.hasOverlap = true;
      return false;
    }
    for (const group of groupsOf(fs)) {
      if (group.checksumOk) continue;
      this.faults.push({
        ...failedChecksum(`the descriptor of group ${group.index}`, undefined, group.place.block),
        mend: () => group.set('flags', group.get('flags')),
      });
    }
    if (has(fs.sb, 'mmp') && !fs.whyUnusable(fs.sb.mmpBlock)) this.blocks.add(fs.sb.mmpBlock, 1);
    return true;
  }

  private claimHidden(): void {
    const { fs } = this;
    const { firstIno, journalIno, projectQuotaIno, orphanFileIno, userQuotaIno, groupQuotaIno } = fs.sb;
    const reserved = Array.from({ length: firstIno - 1 }, (_, index) => index + 1);
    const quotas = has(fs.sb, 'quota') ? [userQuotaIno, groupQuotaIno, projectQuotaIno] : [];
    for (const ino of [...reserved, journalIno, ...quotas, has(fs.sb, 'orphan_file') ? orphanFileIno : 0]) {
      if (ino === 0 || ino === INO.root) continue;
      const inode = new Inode(fs, ino);
      if (inode.type || inode.space > 0) this.visit(inode);
      else this.inodes.add(ino, 1);
    }
  }

  private walk(top: number): void {
    const root = new Inode(this.fs, top);
    this.visit(root);
    if (root.type !== 'dir')
      this.note({ code: 'bad-inode', message: 'the root is not a directory', block: root.block });
    const pending: { directory: Inode; parent?: number }[] =
      root.type === 'dir' ? [{ directory: root, parent: top === INO.root ? top : undefined }] : [];
    for (let next = pending.pop(); next; next = pending.pop()) {
      for (const directory of auditDirectory(this, next.directory, next.parent))
        pending.push({ directory, parent: next.directory.ino });
    }
  }

  /** Finds the inodes in use that the tree does not reach. */
  private sweep(isThorough: boolean): void {
    const { fs } = this;
    const { inodesPerGroup, blockSize, inodeCount, writeTime, mountTime, creationTime } = fs.sb;
    // A small deletion time is a link of a lost orphan list, unless the clock was never set.
    const earliest = [writeTime, mountTime, creationTime].some((time) => time > 0 && time < inodeCount)
      ? 1
      : inodeCount;
    for (const group of groupsOf(fs)) {
      const base = group.index * inodesPerGroup + 1;
      const marked = group.bitmap('inodeBitmap');
      const reached = new Uint8Array(blockSize);
      this.inodes.copyTo(reached, base, base + inodesPerGroup, 1);
      for (let bit = 0, end = group.initializedInodes; bit < end; bit++) {
        if (testBit(reached, bit) || !(isThorough || testBit(marked, bit))) continue;
        const inode = new Inode(fs, base + bit);
        if (inode.get('links') > 0) this.adopt(inode);
        else if (inode.get('mode') !== 0 && inode.get('dtime') < earliest) {
          const mend = (): void => inode.set({ dtime: inodeCount + 1 });
          this.faults.push({
            code: 'deletion-time',
            severity: 'warning',
            message: `inode ${inode.ino} is deleted, but has no deletion time`,
            block: inode.block,
            mend,
            isInInode: true,
          });
        }
      }
    }
  }

  private adopt(inode: Inode): void {
    const { ino, block } = inode;
    if (!this.visit(inode)) return;
    if (inode.is('xattrValue')) {
      this.valueInodes.push(inode);
      return;
    }
    this.note({
      code: 'unattached-inode',
      message: `inode ${ino} is in use, but no path leads to it`,
      block,
    });
    if (inode.type === 'dir') this.walk(ino);
  }

  private compareLinks(): void {
    const { fs, faults } = this;
    if (this.isUncertain) return;
    for (const [ino, names] of this.references) {
      const inode = new Inode(fs, ino);
      const isDirectory = inode.type === 'dir';
      const links = isDirectory && names > MAX_COUNTED_LINKS ? 1 : names;
      const stored = inode.get('links');
      if (stored === links || (stored === 1 && isDirectory && inode.is('indexed') && has(fs.sb, 'dir_nlink')))
        continue;
      const message = `inode ${ino} counts ${plural(stored, 'link')}, but has ${links}`;
      faults.push({ code: 'link-count', message, ino, block: inode.block, mend: () => inode.set({ links }) });
    }
    for (const [block, users] of this.xattrUsers) {
      if (referencesTo(fs, block) === users) continue;
      const message = `an xattr block counts ${plural(referencesTo(fs, block), 'user')}, but has ${users}`;
      faults.push({ code: 'link-count', message, block, mend: () => setReferences(fs, block, users) });
    }
    for (const valueInode of this.valueInodes) {
      const { ino, block } = valueInode;
      const users = this.valueUsers.get(ino);
      if (!this.valueUsers.has(ino))
        this.note({
          code: 'unattached-inode',
          message: `inode ${ino} holds a value that no xattr uses`,
          block,
        });
      else if (users !== undefined && users !== usersOfValue(valueInode)) {
        const message = `the xattr value in inode ${ino} counts ${plural(usersOfValue(valueInode), 'user')}, but has ${users}`;
        faults.push({ code: 'link-count', message, block, mend: () => setUsersOfValue(valueInode, users) });
      }
    }
  }
}
