// The consistency check behind `fsck` and `repair`. It also runs before every edit.
//
// Bitmaps and counts are redundant: they follow from the inodes and directories. So the audit works them out
// again, and compares:
//
// 1. Claim the blocks of every group's tables. If a table is misplaced, stop, since no inode can be trusted.
// 2. Visit the reserved inodes, and then the tree from the root. Each inode claims its blocks, once.
// 3. Search the inode tables for inodes that are in use but that the tree does not reach.
// 4. Compare link counts with the names found, and bitmaps and free counts with the claims.
// 5. Compare the quota files with the owners and counts of the inodes.
//
// The audit writes nothing. A fault that can be put right without a guess carries a `mend` function.
import { isFilled } from '../../../base/bytes.js';
import { plural } from '../../../base/numbers.js';
import { attempt, failedChecksum } from '../../shared/problem.js';

import { INO, INODE, MAX_COUNTED_LINKS } from '../layout.js';
import { testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { superblockPlace } from '../structures/superblock.js';
import { referencesTo, setReferences, setUsersOfValue, usersOfValue } from '../structures/xattr.js';
import { auditDirectory } from './directory.js';
import { auditUnassigned } from './fields.js';
import { visitInode } from './inode.js';
import { misplacedTable } from './placement.js';
import { auditQuotas } from './quotas.js';
import { AuditState } from './state.js';
import { superblockErrors, superblockProblems, superblockWarnings } from './superblock.js';
import { auditTables } from './tables.js';

export class Audit extends AuditState {
  private readonly valueInodes: Inode[] = [];

  constructor(fs: Filesystem, isThorough: boolean) {
    super(fs, isThorough);
    const about = { code: 'bad-superblock', block: superblockPlace(fs.sb).block };
    for (const message of superblockProblems(fs)) this.note({ ...about, message });
    for (const message of superblockErrors(fs)) this.remark({ ...about, message });
    for (const message of superblockWarnings(fs)) this.remark({ ...about, message, severity: 'warning' });
    if (attempt(this.note, { code: 'bad-group' }, () => this.claimTables())) {
      attempt(this.note, { code: 'bad-inode' }, () => {
        this.claimReservedInodes();
        this.walk(INO.root);
        this.findUnreachedInodes();
        this.compareLinks();
      });
      attempt(this.note, { code: 'bad-group' }, () => auditTables(this));
      auditQuotas(this);
    }
  }

  /** Returns false if a table is misplaced. */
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
        // Setting any field computes the checksum again.
        mend: () => group.set('flags', group.get('flags')),
      });
    }
    if (has(fs.sb, 'mmp') && !fs.whyUnusable(fs.sb.mmpBlock)) this.blocks.add(fs.sb.mmpBlock, 1);
    return true;
  }

  private claimReservedInodes(): void {
    const { fs } = this;
    const { firstIno, journalIno, projectQuotaIno, orphanFileIno, userQuotaIno, groupQuotaIno } = fs.sb;
    const reserved = Array.from({ length: firstIno - 1 }, (_, index) => index + 1);
    const quotas = has(fs.sb, 'quota') ? [userQuotaIno, groupQuotaIno, projectQuotaIno] : [];
    const orphanFile = has(fs.sb, 'orphan_file') ? [orphanFileIno] : [];
    const files = [journalIno, ...quotas, ...orphanFile];
    for (const ino of new Set([...reserved, ...files])) {
      if (ino === 0 || ino === INO.root) continue;
      const inode = new Inode(fs, ino);
      if (!files.includes(ino)) auditUnassigned(this, inode);
      const listsBadBlocks = ino === INO.badBlocks && !isFilled(inode.map, 0);
      if (inode.type || inode.space > 0 || listsBadBlocks) visitInode(this, inode);
      else this.inodes.add(ino, 1);
    }
  }

  private walk(top: number): void {
    const root = new Inode(this.fs, top);
    visitInode(this, root);
    if (root.type !== 'dir') {
      this.note({ code: 'bad-inode', message: 'the root is not a directory', block: root.block });
      return;
    }
    const pending: { directory: Inode; parent?: number }[] = [
      { directory: root, parent: top === INO.root ? top : undefined },
    ];
    for (let next = pending.pop(); next; next = pending.pop()) {
      for (const directory of auditDirectory(this, next.directory, next.parent).reverse())
        pending.push({ directory, parent: next.directory.ino });
    }
  }

  /** Finds the inodes in use that the tree does not reach. */
  private findUnreachedInodes(): void {
    const { fs, isThorough } = this;
    const { inodesPerGroup, blockSize, inodeCount, writeTime, mountTime, creationTime } = fs.sb;
    // The orphan list keeps inode numbers in `dtime`, so a small value there is left from a lost list.
    // On a device whose clock was never set, though, real times are that small too.
    const isClockUnset = [writeTime, mountTime, creationTime].some((time) => time > 0 && time < inodeCount);
    const earliest = isClockUnset ? 1 : inodeCount;
    for (const group of groupsOf(fs)) {
      const base = group.index * inodesPerGroup + 1;
      const marked = group.bitmap('inodeBitmap');
      const reached = new Uint8Array(blockSize);
      this.inodes.copyTo(reached, base, base + inodesPerGroup, 1);
      for (let bit = 0, end = group.initializedInodes; bit < end; bit++) {
        if (testBit(reached, bit) || !(isThorough || testBit(marked, bit))) continue;
        const inode = new Inode(fs, base + bit);
        if (inode.get('links') > 0) this.visitUnreached(inode);
        else if (inode.get('mode') !== 0 && inode.get('dtime') < earliest) {
          const mend = (): void => inode.set({ dtime: inodeCount + 1 });
          this.faults.push({
            code: 'deletion-time',
            severity: this.minorSeverity,
            message: `inode ${inode.ino} is deleted, but has no deletion time`,
            block: inode.block,
            mend,
            isInInode: true,
          });
        } else if (isThorough && fs.sb.hasChecksums) this.auditFreeInode(inode);
      }
    }
  }

  /** A free inode is either blank or has a right checksum. */
  private auditFreeInode(inode: Inode): void {
    if (isFilled(inode.bytes.subarray(0, INODE.size), 0) || inode.checksumOk) return;
    const problem = failedChecksum(`the free inode ${inode.ino}`, undefined, inode.block);
    this.faults.push({ ...problem, mend: () => void inode.change(), isInInode: true });
  }

  private visitUnreached(inode: Inode): void {
    const { ino, block } = inode;
    if (!visitInode(this, inode)) return;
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
      // With `dir_nlink`, a count of 1 means "too many to count", and stays when subdirectories are removed.
      const isUncounted = stored === 1 && isDirectory && inode.is('indexed') && has(fs.sb, 'dir_nlink');
      if (stored === links || isUncounted) continue;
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
