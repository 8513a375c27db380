// Walks the tree from the root, and checks each inode and directory entry on the way.
//
// The walk claims every node and block that it reaches (claims.ts) and counts each inode's names, so that a block with
// two owners or a wrong link count shows. Then it walks the inodes that rightly have no name, and last those that are
// in the NAT but were not reached: the orphans. What the walk has claimed is what the NAT, SIT and SSA ought to say.
// A check compares them with it (tables.ts), and a repair rebuilds them from it (write/repair.ts).
//
// With `isRepairing`, each problem is also corrected in memory. Nothing is allocated here, as the SIT may be wrong.

import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { type ByteString, fromText } from '../../../base/names.js';
import type { FileType } from '../../../vfs/contract/inode.js';
import { isValidName } from '../../../vfs/posix/path.js';
import type { Problem } from '../../shared/problem.js';
import { MAX_PROBLEMS } from '../../shared/read-budget.js';
import { DENTRY_TYPE, INO } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { quotaFiles } from '../read/quotas.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { has, quotaInosOf } from '../structures/superblock.js';
import type { Leaf } from '../tree/block-map.js';
import { Directory, isDot } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { Claims } from './claims.js';
import { clearImpossibleFlags } from './flags.js';
import { checkInode, type InodeAudit, type Loss } from './inode.js';
import { findPlainFiles, type PlainFile } from './plain-files.js';

/** An entry that a repair has to add, once it may allocate. */
interface NewEntry {
  parent: number;
  name: ByteString;
  ino: number;
}

export class Audit implements InodeAudit {
  readonly fs: Filesystem;
  readonly isRepairing: boolean;
  readonly problems: Problem[] = [];
  readonly claims: Claims;
  /** By inode, the links that the tree gives it. */
  readonly links = new Map<number, number>();
  /** Inodes that are in use but have no usable name. */
  readonly orphans = new Set<number>();
  /** Inodes that have fewer blocks than they count. */
  readonly inodesMissingBlocks = new Set<number>();
  /** Names whose inode cannot be read. */
  readonly dangling: { parent: number; entry: Entry }[] = [];
  readonly losses: Loss[] = [];
  readonly entriesToAdd: NewEntry[] = [];
  /** Entries that a repair has to take out, once the counts are right again. */
  readonly entriesToRemove: { parent: number; entry: Entry }[] = [];
  /** By inode, the links that it counts itself. A plain file is left out, and counts one. */
  private readonly statedLinks = new Map<number, number>();
  /** The quota files, and the files that were deleted while open. */
  private readonly unnamed: Set<number>;
  /** In a rescued NAT, what the tree does not reach is most likely deleted, and is left out. */
  private readonly isRescued: boolean;
  /** Those that the walk has yet to reach. */
  private readonly plainFiles: Map<number, PlainFile>;

  constructor({ fs, isRescued }: Pick<Mounted, 'fs' | 'isRescued'>, isRepairing: boolean) {
    this.isRescued = isRescued;
    this.fs = fs;
    this.isRepairing = isRepairing;
    this.claims = new Claims(fs, isRescued || has(fs.sb, 'ro') ? undefined : fs.segments);
    this.unnamed = new Set([...quotaFiles(fs.sb).map(({ ino }) => ino), ...fs.checkpoint.orphans]);
    const isAsStored = !isRepairing && !isRescued && fs.dirtyNodes.size === 0;
    this.plainFiles = isAsStored ? findPlainFiles(fs) : new Map();
  }

  run(): this {
    const { fs } = this;
    this.walk(INO.root, INO.root);
    for (const ino of this.unnamed) this.checkUnnamed(ino);
    if (fs.inode(INO.root).is('dentry')) {
      this.note({
        code: 'bad-inode',
        message: 'the root directory is stored inline, and Linux mounts only a root that has a data block',
        ino: INO.root,
      });
    }
    if (!this.isRescued) this.adoptOrphans();
    this.links.forEach((links, ino) => {
      const stated = this.statedLinks.get(ino) ?? 1;
      if (stated === links || this.unnamed.has(ino)) return;
      const message = `inode ${ino} counts ${stated} links, but has ${links}`;
      if (!this.orphans.has(ino))
        this.note({ code: 'link-count', message, ino, block: fs.nat.get(ino).address });
      if (this.isRepairing) this.change(fs.inode(ino), { links });
    });
    fs.blocksReadAhead.clear();
    return this;
  }

  /** Lost bytes are always listed, since a repair has to tell of them. */
  note(problem: Problem): void {
    const { problems } = this;
    if (problems.length === MAX_PROBLEMS)
      problems.push({
        code: problem.code,
        message: `there are over ${MAX_PROBLEMS} problems, and not all are listed`,
      });
    if (problems.length < MAX_PROBLEMS || problem.range) problems.push(problem);
  }

  change(inode: Inode, changes: Parameters<Inode['set']>[0]): void {
    if (!this.isRepairing) return;
    inode.set(changes);
    this.fs.markDirty(inode.node);
  }

  /**
   * Limits the node cache. Only a check may reuse its buffers: during a repair, the volume's callers can
   * still hold them.
   */
  private releaseNodes(kept?: Inode): void {
    if (this.isRepairing) this.fs.trimCache();
    else this.fs.recycleCache(kept?.node);
  }

  /** With `code`, a failure is reported. */
  private open(ino: number, code?: string): Inode | undefined {
    return unlessCorrupt(
      () => this.fs.inode(ino),
      (message) => code && this.note({ code, message }),
    );
  }

  private checkUnnamed(ino: number): void {
    const isQuota = quotaInosOf(this.fs.sb).includes(ino);
    const inode = this.open(ino, 'bad-node');
    if (!inode) return;
    if (!this.links.has(ino) && (!isQuota || inode.type === 'file')) this.walk(ino, 0);
    else if (!isQuota)
      this.note({
        code: 'bad-recovery',
        message: `inode ${ino} is listed as deleted, but still has a name`,
        ino,
      });
    else if (this.links.has(ino)) {
      const message = `the superblock has inode ${ino} as a quota file, but it is part of the tree`;
      // Writing the quotas would destroy it.
      if (this.isRepairing) throw corrupt(`${message}; extract the files, and build a new image`);
      this.note({ code: 'quota-mismatch', message, ino });
    } else
      this.note({ code: 'quota-mismatch', message: `the quota file with inode ${ino} is a ${inode.type}` });
  }

  /** Walks directories before files, and first those whose parent is not an orphan too, so that subtrees stay whole. */
  private adoptOrphans(): void {
    const unreached = this.fs.nat.inodes(this.links).flatMap((ino) => {
      this.releaseNodes();
      const inode = this.unnamed.has(ino) ? undefined : this.open(ino);
      return inode ? { ino, type: inode.type, parent: inode.get('parent') } : [];
    });
    const inos = new Set(unreached.map(({ ino }) => ino));
    const rank = ({ type, parent }: (typeof unreached)[number]): number =>
      (type === 'dir' ? 0 : 2) + Number(inos.has(parent));
    for (const { ino, type } of unreached.sort((a, b) => rank(a) - rank(b) || a.ino - b.ino)) {
      if (this.links.has(ino)) continue;
      const message = `inode ${ino}, a ${type}, has no name`;
      this.note({ code: 'orphan', message, block: this.fs.nat.get(ino).address });
      this.orphans.add(ino);
      this.walk(ino, 0);
    }
  }

  /** Walks a subtree. `topParent` is what the top's `..` should lead to, or 0 if it has no parent. */
  private walk(top: number, topParent: number): void {
    const pending = [{ ino: top, parent: topParent }];
    this.links.set(top, this.fs.inode(top).type === 'dir' ? 2 : 1);
    for (let next = pending.pop(); next; next = pending.pop()) {
      this.releaseNodes();
      const inode = this.fs.inode(next.ino);
      this.visit(inode);
      if (inode.type !== 'dir') continue;
      // Reversed, so that they are visited in the order in which they were most likely written.
      for (const child of this.checkEntries(inode, next.parent).reverse())
        pending.push({ ino: child, parent: inode.ino });
    }
  }

  private visit(inode: Inode): void {
    this.statedLinks.set(inode.ino, inode.get('links'));
    checkInode(this, inode);
  }

  /** Checks a directory's entries. Returns the subdirectories that are still to be walked. */
  private checkEntries(inode: Inode, parent: number): number[] {
    const directory = new Directory(this.fs, inode);
    const { ino } = inode;
    const isEncrypted = inode.advises('encrypted');
    const below: number[] = [];
    const isOwn = (address: number, { node }: Leaf, slot: number): boolean =>
      this.claims.has(address, node.nid, slot);
    const keys = new Set<string>();
    for (const entry of directory.entries(undefined, isOwn)) {
      const { name } = entry;
      const key = directory.keyOf(name);
      if (keys.has(key))
        this.rejectEntry(inode, entry, 'duplicate-name', 'a name appears twice in its directory');
      else if (isDot(name)) this.checkDot(directory, entry, name === '.' ? ino : parent);
      else if (name === '' || (!isEncrypted && !isValidName(name)))
        this.rejectEntry(inode, entry, 'bad-name', 'a name is empty, too long, or holds a slash or NUL');
      else if (this.follow(directory, entry) === 'dir') below.push(entry.ino);
      keys.add(key);
    }
    for (const name of inode.is('dots') ? [] : ['.', '..'].filter((dot) => !keys.has(dot))) {
      this.note({ code: 'bad-dots', message: `a directory has no '${name}' entry`, ino });
      this.entriesToAdd.push({
        parent: ino,
        name: fromText(name),
        ino: name === '.' ? ino : parent || INO.root,
      });
    }
    return below;
  }

  /** As `reach`, for the first name of a plain file. Undefined, with nothing done, if it needs the full check. */
  private reachPlain(ino: number): FileType | undefined {
    const { fs, claims, plainFiles } = this;
    const file = plainFiles.get(ino);
    if (!file || !fs.nat.isValidNid(ino) || this.links.has(ino) || this.unnamed.has(ino)) return undefined;
    plainFiles.delete(ino);
    const { inodeAddress, dataAddress, dataBlocks } = file;
    const entry = fs.nat.get(ino);
    if (entry.address !== inodeAddress || entry.ino !== ino) return undefined;
    const isAmongData = inodeAddress >= dataAddress && inodeAddress < dataAddress + dataBlocks;
    if (isAmongData || claims.has(inodeAddress) || !claims.claimRun(dataAddress, dataBlocks, ino, 0))
      return undefined;
    claims.claim(inodeAddress, ino);
    claims.nids.add(ino);
    claims.blocks += 1 + dataBlocks;
    this.links.set(ino, 1);
    return file.type;
  }

  /**
   * Counts the link, and checks a file while its inode is loaded. Returns its type, or undefined if the entry
   * must go.
   */
  private reach(inode: Inode, entry: Entry): FileType | undefined {
    const { ino } = entry;
    this.releaseNodes(inode);
    if (this.isRepairing && !this.open(ino)) clearImpossibleFlags(this.fs, entry);
    const found = this.open(ino);
    const isQuota =
      this.unnamed.has(ino) && found?.hasFlag('immutable') && quotaInosOf(this.fs.sb).includes(ino);
    const child = isQuota ? undefined : found;
    const links = this.links.get(ino);
    if (!child || (child.type === 'dir' && links !== undefined)) {
      if (child) this.rejectEntry(inode, entry, 'directory-link', 'a directory has a second name');
      else
        this.rejectEntry(
          inode,
          entry,
          'dangling-entry',
          `a name leads to inode ${ino}, which cannot be read`,
        );
      if (!found && this.isRepairing) this.dangling.push({ parent: inode.ino, entry });
      return undefined;
    }
    const { type } = child;
    this.links.set(ino, type === 'dir' ? 2 : (links ?? 0) + 1);
    if (type === 'dir') this.links.set(inode.ino, (this.links.get(inode.ino) as number) + 1);
    else if (links === undefined) this.visit(child);
    return type;
  }

  /** Reaches the entry's inode, and then checks the entry itself. */
  private follow(directory: Directory, entry: Entry): FileType | undefined {
    const { inode } = directory;
    const { ino, name } = entry;
    const type = this.reachPlain(ino) ?? this.reach(inode, entry);
    if (!type) return undefined;
    if (entry.type !== DENTRY_TYPE[type]) {
      this.reportEntry(
        inode,
        entry,
        'type-mismatch',
        `an entry has type ${entry.type}, but leads to a ${type}`,
      );
      if (this.isRepairing) directory.replace(entry, { type: DENTRY_TYPE[type] });
    }
    if (!directory.isFindable(entry)) {
      this.rejectEntry(
        inode,
        entry,
        'bad-hash',
        'a name has the wrong hash or bucket, so Linux lists it but cannot open it',
      );
      this.entriesToAdd.push({ parent: inode.ino, name, ino });
    }
    return type;
  }

  private reportEntry(parent: Inode, { name }: Entry, code: string, message: string): void {
    const isPrintable = !isDot(name) && !parent.advises('encrypted');
    this.note({ code, message, ino: parent.ino, name: isPrintable ? name : undefined });
  }

  /** Reports an entry that a repair removes. */
  private rejectEntry(parent: Inode, entry: Entry, code: string, message: string): void {
    this.reportEntry(parent, entry, code, message);
    if (this.isRepairing) this.entriesToRemove.push({ parent: parent.ino, entry });
  }

  private checkDot(directory: Directory, entry: Entry, expected: number): void {
    if (!directory.isFindable(entry)) {
      this.rejectEntry(
        directory.inode,
        entry,
        'bad-hash',
        `a directory's '${entry.name}' has the wrong hash or bucket`,
      );
      this.entriesToAdd.push({ parent: directory.inode.ino, name: entry.name, ino: expected || INO.root });
      return;
    }
    if (expected === 0 || entry.ino === expected) return;
    const message = `a directory's '${entry.name}' leads to inode ${entry.ino}, and not to ${expected}`;
    this.note({ code: 'bad-dots', message, ino: directory.inode.ino });
    if (this.isRepairing) directory.replace(entry, { ino: expected });
  }
}
