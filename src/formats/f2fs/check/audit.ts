// Walks the tree, checking each inode and entry, and works out what the tables ought to say.
import { hasCode } from '../../../base/errors.js';
import { type ByteString, fromText } from '../../../base/names.js';
import { isValidName } from '../../../vfs/path.js';
import type { Problem } from '../../../vfs/problem.js';
import { bucketBlocks, Directory, type Entry, isDot } from '../directory.js';
import type { Filesystem } from '../filesystem.js';
import { nameHash } from '../hash.js';
import type { Inode } from '../inode.js';
import { DENTRY_TYPE, INO } from '../layout.js';
import { quotaFiles } from '../quotas.js';
import { Claims } from './claims.js';
import { checkInode } from './inode.js';

/** An entry that a repair has to add, once it may allocate. */
export interface Homeless {
  parent: number;
  name: ByteString;
  ino: number;
}

export class Audit {
  readonly fs: Filesystem;
  /** Each problem is also mended, in memory. */
  readonly mends: boolean;
  readonly problems: Problem[] = [];
  readonly claims: Claims;
  /** By inode, the links that the tree gives it. */
  readonly links = new Map<number, number>();
  /** Inodes that are in use but have no usable name. */
  readonly orphans: number[] = [];
  readonly homeless: Homeless[] = [];
  /** Entries that a repair has to take out, once the counts are right again. */
  readonly doomed: { parent: number; entry: Entry }[] = [];

  constructor(fs: Filesystem, mends: boolean) {
    this.fs = fs;
    this.mends = mends;
    this.claims = new Claims(fs.sb);
  }

  /** In a rescued NAT, what the tree does not reach is most likely deleted, and is left out. */
  run(isRescued: boolean): this {
    const { fs } = this;
    this.walk(INO.root, INO.root);
    const unnamed = new Set([...quotaFiles(fs.sb).map(({ ino }) => ino), ...fs.checkpoint.orphans]);
    for (const ino of unnamed)
      if (!this.links.has(ino) && this.open(ino, { code: 'bad-node' })) this.walk(ino, 0);
    if (fs.inode(INO.root).is('dentry')) {
      this.problems.push({
        code: 'bad-inode',
        message: 'the root is inline, and Linux mounts only one that has a block',
        ino: INO.root,
      });
    }
    if (!isRescued) this.adoptOrphans();
    for (const [ino, links] of this.links) {
      const inode = fs.inode(ino);
      if (inode.get('links') === links || unnamed.has(ino)) continue;
      const message = `inode ${ino} counts ${inode.get('links')} links, and has ${links}`;
      if (!this.orphans.includes(ino))
        this.problems.push({ code: 'link-count', message, ino, block: fs.nat.get(ino).address });
      this.change(inode, { links });
    }
    return this;
  }

  change(inode: Inode, changes: Parameters<Inode['set']>[0]): void {
    if (!this.mends) return;
    inode.set(changes);
    this.fs.markDirty(inode.node);
  }

  private open(ino: number, blame: Omit<Problem, 'message'> | undefined): Inode | undefined {
    try {
      return this.fs.inode(ino);
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      if (blame) this.problems.push({ ...blame, message: error.message });
      return undefined;
    }
  }

  /** Directories first, and among them those whose parent is not an orphan too, so that subtrees stay whole. */
  private adoptOrphans(): void {
    const unreached = [...this.fs.nat.used()].flatMap(
      ([nid, { ino }]) => (nid === ino && !this.links.has(ino) && this.open(ino, undefined)) || [],
    );
    const inos = new Set(unreached.map(({ ino }) => ino));
    const rank = (inode: Inode): number =>
      (inode.type === 'dir' ? 0 : 2) + Number(inos.has(inode.get('parent')));
    for (const { ino, type } of unreached.sort((a, b) => rank(a) - rank(b) || a.ino - b.ino)) {
      if (this.links.has(ino)) continue;
      this.problems.push({
        code: 'orphan',
        message: `inode ${ino}, a ${type}, has no name`,
        block: this.fs.nat.get(ino).address,
      });
      this.orphans.push(ino);
      this.walk(ino, 0);
    }
  }

  private walk(top: number, topParent: number): void {
    const pending = [{ ino: top, parent: topParent }];
    this.links.set(top, this.fs.inode(top).type === 'dir' ? 2 : 1);
    for (let next = pending.pop(); next; next = pending.pop()) {
      this.fs.trimCache();
      const inode = this.fs.inode(next.ino);
      checkInode(this, inode);
      if (inode.type !== 'dir') continue;
      for (const child of this.checkEntries(inode, next.parent))
        pending.push({ ino: child, parent: inode.ino });
    }
  }

  /** Returns the inodes that it is the first to name. */
  private checkEntries(inode: Inode, parent: number): number[] {
    const directory = new Directory(this.fs, inode);
    const { ino } = inode;
    const children: number[] = [];
    const keys = new Set<string>();
    for (const entry of [...directory.entries(() => undefined)]) {
      const { name } = entry;
      const blame = { ino, name: isDot(name) || inode.advises('encrypted') ? undefined : name };
      const reject = (code: string, message: string): void => {
        this.problems.push({ code, message, ...blame });
        this.doomed.push({ parent: ino, entry });
      };
      const key = inode.advises('encrypted') ? name : directory.keyOf(name);
      const child = isDot(name) ? undefined : this.open(entry.ino, undefined);
      if (keys.has(key)) reject('duplicate-name', 'a name is in its directory twice');
      else if (isDot(name)) this.checkDot(directory, entry, name === '.' ? ino : parent);
      else if (name === '' || (!inode.advises('encrypted') && !isValidName(name)))
        reject('bad-name', 'a name is empty, too long, or holds a slash or NUL');
      else if (!child) reject('dangling-entry', `a name leads to inode ${entry.ino}, which cannot be read`);
      else if (child.type === 'dir' && this.links.has(child.ino))
        reject('directory-link', 'a directory has a second name');
      else {
        if (!this.links.has(child.ino)) children.push(child.ino);
        this.links.set(child.ino, child.type === 'dir' ? 2 : (this.links.get(child.ino) ?? 0) + 1);
        if (child.type === 'dir') this.links.set(ino, (this.links.get(ino) as number) + 1);
        if (entry.type !== DENTRY_TYPE[child.type]) {
          this.problems.push({
            code: 'type-mismatch',
            message: `an entry has type ${entry.type}, but leads to a ${child.type}`,
            ...blame,
          });
          if (this.mends) directory.replace(entry, { type: DENTRY_TYPE[child.type] });
        }
        if (!inode.advises('encrypted') && !this.isFindable(inode, entry, key)) {
          reject('bad-hash', 'a name has the wrong hash or bucket, so Linux lists it but cannot open it');
          this.homeless.push({ parent: ino, name, ino: child.ino });
        }
      }
      keys.add(key);
    }
    for (const name of inode.is('dots') ? [] : ['.', '..'].filter((dot) => !keys.has(dot))) {
      this.problems.push({ code: 'bad-dots', message: `a directory has no '${name}' entry`, ino });
      this.homeless.push({ parent: ino, name: fromText(name), ino: name === '.' ? ino : parent || INO.root });
    }
    return children;
  }

  private checkDot(directory: Directory, entry: Entry, expected: number): void {
    if (expected === 0 || entry.ino === expected) return;
    const message = `a directory's '${entry.name}' leads to inode ${entry.ino}, and not to ${expected}`;
    this.problems.push({ code: 'bad-dots', message, ino: directory.inode.ino });
    if (this.mends) directory.replace(entry, { ino: expected });
  }

  private isFindable(inode: Inode, { hash, block, name }: Entry, key: ByteString): boolean {
    if (hash !== nameHash(name, key)) return false;
    const places = [...bucketBlocks(hash, inode.get('depth'), inode.get('directoryLevel'))];
    return (
      block === undefined ||
      (block * this.fs.sb.blockSize < inode.get('size') && places.some((place) => place.block === block))
    );
  }
}
