// The tree node cache (TNC): the index in memory, with the changes since the last commit.
//
// The index is a B+ tree whose nodes are loaded, as znodes, when a search first passes through them. A change makes a
// znode and all above it dirty, and a commit writes the dirty ones anew. Three rules hold, as in Linux:
//
// - The keys below a branch are no less than its own key, and no greater than the next branch's. They can equal the
//   next one only if they are hashes, so a run of equal keys may span znodes.
// - Entries with equal keys are in the order of their names, because Linux's search relies on that. Ours does not.
// - A full znode is split and an empty one is removed, but znodes are never merged.
import { corrupt, FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { MAX_U32 } from '../../../base/numbers.js';
import { countWhile } from '../../../base/search.js';
import { KEY_TYPE } from '../layout.js';
import { BranchList } from '../structures/branch-list.js';
import { type Branch, isWithinKeys } from '../structures/index-node.js';
import { compareKeys, inodeKey, isHashedKey, type Key, keysOf } from '../structures/key.js';
import { describePlace, type Place } from '../structures/node.js';
import type { NodeReader } from './node-reader.js';

export const LOWEST_KEY: Key = inodeKey(0);
export const HIGHEST_KEY: Key = keysOf(MAX_U32)[1];

/** Each change to such a run of entries goes through all of it. */
const MAX_EQUAL_KEYS = 10_000;
/** How many of a file's blocks have their part of the index in memory while the file is read. */
export const BLOCKS_AT_ONCE = 1024;
/** How many clean znodes may stay in memory, at about a kilobyte each. */
export const CACHED_ZNODES = 8192;
/** The place of a znode that has never been written. */
const NOWHERE: Place = { lnum: 0, offs: 0, len: 0 };

export interface TncBranch extends Branch {
  /** Above level 0, the child, once it is loaded. While that is dirty, the branch's place means nothing. */
  znode?: Znode;
  /** The name of an entry, once it has been compared. */
  name?: ByteString;
}

export interface Znode {
  level: number;
  branches: TncBranch[];
  isDirty: boolean;
  parent?: Znode;
  /** The branch that leads here. */
  branch: TncBranch;
}

/** A node that a change has turned into dirty space. */
export interface ObsoleteNode extends Place {
  isIndex: boolean;
}

/** An index node that cannot be read, and the keys that it may have led to. */
export interface IndexDamage {
  message: string;
  place: Place;
  low: Key;
  high: Key;
}

/** A search that is given one passes over damage. Without it, the search throws `corrupt`. */
export type OnIndexDamage = (damage: IndexDamage) => void;

interface Position {
  znode: Znode;
  branch: TncBranch;
}

export class Tnc {
  root: Znode;
  /** How many znodes the next commit has to write. */
  dirtyCount = 0;
  /** What has become obsolete since `takeObsolete` was last called, or since the mount. */
  obsolete: ObsoleteNode[] = [];
  private readonly reader: NodeReader;
  /** Where znodes were loaded from. If branches shared a child, a small index could read as an endless one. */
  private readonly loaded = new Set<number>();
  /** Whoever has asked for all the znodes, as an editor does, may hold on to them. */
  private keepsZnodes = false;
  /** How many znodes may be loaded before the clean ones are dropped. */
  private cacheLimit = CACHED_ZNODES;

  /** Throws `corrupt` if the root cannot be read. Without a root, the index starts empty. */
  constructor(reader: NodeReader, root?: Place) {
    this.reader = reader;
    const branch = branchTo(LOWEST_KEY, root ?? NOWHERE);
    this.root = root ? this.load(branch, undefined, LOWEST_KEY, HIGHEST_KEY) : this.newZnode(0, [], branch);
  }

  /** The leaf with this key. For an entry, give its name too. */
  lookup(key: Key, name?: ByteString): TncBranch | undefined {
    return this.find(key, name)?.branch;
  }

  /** The leaves from `low` to `high`, both included, in order. */
  range(low: Key, high: Key, onDamage?: OnIndexDamage): TncBranch[] {
    const branches: TncBranch[] = [];
    this.trimCache();
    this.visit(low, high, { leaf: (branch) => branches.push(branch), onDamage });
    return branches;
  }

  /**
   * As `range`, for the data of one file, whose index may be too large to keep. A first pass reports the damage and
   * divides the leaves into batches. Each batch is then looked up when its turn comes, and unloaded afterwards.
   */
  *dataLeaves(low: Key, high: Key, onDamage: OnIndexDamage): Generator<TncBranch> {
    const batches: { first: Key; last: Key }[] = [];
    let count = 0;
    this.visit(low, high, {
      leaf: ({ key }) => {
        if (count++ % BLOCKS_AT_ONCE === 0) batches.push({ first: key, last: key });
        else batches[batches.length - 1].last = key;
      },
      passed: (znode) => {
        if (count > BLOCKS_AT_ONCE) this.unload(znode);
      },
      onDamage,
    });
    const ignore = (): void => undefined;
    for (const { first, last } of batches) {
      yield* this.range(first, last, ignore);
      if (batches.length > 1)
        this.visit(first, last, { passed: (znode) => this.unload(znode), onDamage: ignore });
    }
  }

  /** Goes through the whole index, each znode before its children, and keeps no more of it than the cache allows. */
  walk(visitor: Omit<Visitor, 'passed'>): void {
    const passed = (znode: Znode): void => {
      if (this.loaded.size >= this.cacheLimit) this.unload(znode);
    };
    this.visit(LOWEST_KEY, HIGHEST_KEY, { ...visitor, passed });
  }

  /** In order. */
  allLeaves(onDamage?: OnIndexDamage): BranchList {
    const leaves = new BranchList();
    this.walk({ leaf: (branch) => leaves.push(branch), onDamage });
    return leaves;
  }

  /** Loads the whole index for good, and lists each znode before its children. */
  allZnodes(onDamage?: OnIndexDamage): Znode[] {
    this.keepsZnodes = true;
    const znodes: Znode[] = [];
    this.visit(LOWEST_KEY, HIGHEST_KEY, { znode: (znode) => znodes.push(znode), onDamage });
    return znodes;
  }

  /** Whether the leaf at this place is the one that the index leads to. */
  isLive(key: Key, place: Place): boolean {
    return this.findAt(key, place) !== undefined;
  }

  /** Adds a leaf, or replaces the one with its key. For an entry, give its name too. */
  put(key: Key, place: Place, name?: ByteString): void {
    const equals = this.positions(key, key);
    const same = equals.find(({ branch }) => this.hasName(branch, name));
    if (same) {
      this.redirect(same, place);
      return;
    }
    const branch: TncBranch = branchTo(key, place);
    if (name !== undefined) branch.name = name;
    const before = equals.findLast((equal) => (this.nameOf(equal.branch) ?? name ?? '') < (name ?? ''));
    const neighbour = before ?? equals[0];
    if (neighbour) this.insert(neighbour.znode, slotOf(neighbour) + (before ? 1 : 0), branch);
    else this.insertByKey(branch);
  }

  /** Follows a leaf that garbage collection has moved. Says whether the index led to it. */
  move(key: Key, from: Place, to: Place): boolean {
    const position = this.findAt(key, from);
    if (position) this.redirect(position, to);
    return position !== undefined;
  }

  /** Says whether there was such a leaf. For an entry, give its name too. */
  remove(key: Key, name?: ByteString): boolean {
    const position = this.find(key, name);
    if (position) this.delete(position);
    return position !== undefined;
  }

  /** Removes the leaves from `low` to `high`, both included. */
  removeRange(low: Key, high: Key): void {
    for (const position of this.positions(low, high)) this.delete(position);
  }

  /** Removes an inode with its data, its entries, and the inodes that hold its xattrs. */
  removeInode(inum: number): void {
    for (const branch of this.range(...keysOf(inum, KEY_TYPE.xent))) {
      const xattr = this.reader.entryIfPresent(branch);
      if (xattr) this.removeRange(...keysOf(xattr.inum));
    }
    this.removeRange(...keysOf(inum));
  }

  /**
   * For replay: removes one entry with this key whose node is gone, if there is one. Garbage collection leaves such
   * branches in the committed index, and the journal holds what became of their entries.
   */
  removeDangling(key: Key): void {
    const position = this.positions(key, key).find(({ branch }) => this.nameOf(branch) === undefined);
    if (position) this.delete(position);
  }

  /** Has the next commit write a znode anew, which frees its present place. */
  markDirty(znode: Znode): void {
    for (let next: Znode | undefined = znode; next && !next.isDirty; next = next.parent) {
      next.isDirty = true;
      this.dirtyCount++;
      this.noteObsolete(next.branch, true);
    }
  }

  /** What a commit has to write, with each znode after its children. */
  dirtyZnodes(from: Znode = this.root): Znode[] {
    if (!from.isDirty) return [];
    return [...from.branches.flatMap(({ znode }) => (znode ? this.dirtyZnodes(znode) : [])), from];
  }

  /** A commit has given a dirty znode this place. */
  markWritten(znode: Znode, place: Place): void {
    setPlace(znode.branch, place);
    znode.isDirty = false;
    this.dirtyCount--;
  }

  takeObsolete(): ObsoleteNode[] {
    const { obsolete } = this;
    this.obsolete = [];
    return obsolete;
  }

  private find(key: Key, name?: ByteString): Position | undefined {
    return this.positions(key, key).find(({ branch }) => this.hasName(branch, name));
  }

  private findAt(key: Key, { lnum, offs }: Place): Position | undefined {
    return this.positions(key, key).find(({ branch }) => branch.lnum === lnum && branch.offs === offs);
  }

  private hasName(branch: TncBranch, name?: ByteString): boolean {
    return name === undefined || this.nameOf(branch) === name;
  }

  private nameOf(branch: TncBranch): ByteString | undefined {
    branch.name ??= this.reader.entryIfPresent(branch)?.name;
    return branch.name;
  }

  private positions(low: Key, high: Key): Position[] {
    const positions: Position[] = [];
    this.trimCache();
    this.visit(low, high, { leaf: (branch, znode) => positions.push({ znode, branch }) });
    if (low === high && positions.length > MAX_EQUAL_KEYS)
      throw new FlashfsError('limit', `more than ${MAX_EQUAL_KEYS} names in inode ${low.inum} have one hash`);
    return positions;
  }

  private visit(low: Key, high: Key, visitor: Visitor): void {
    // `least` and `most` bound the keys below `znode`.
    const descend = (znode: Znode, least: Key, most: Key): void => {
      visitor.znode?.(znode);
      const { branches, level } = znode;
      const below = countWhile(branches, ({ key }) => compareKeys(key, low) < 0);
      if (level === 0) {
        for (let slot = below; slot < branches.length && compareKeys(branches[slot].key, high) <= 0; slot++)
          visitor.leaf?.(branches[slot], znode);
        return;
      }
      const startsAtBranch =
        !isHashedKey(low) && below < branches.length && compareKeys(branches[below].key, low) === 0;
      for (let slot = startsAtBranch ? below : Math.max(0, below - 1); slot < branches.length; slot++) {
        const branch = branches[slot];
        const from = slot === 0 ? least : branch.key;
        if (compareKeys(from, high) > 0) return;
        const to = branches[slot + 1]?.key ?? most;
        const child = branch.znode ?? this.loadOrReport(branch, znode, from, to, visitor.onDamage);
        if (!child) continue;
        descend(child, from, to);
        visitor.passed?.(child);
      }
    };
    descend(this.root, LOWEST_KEY, HIGHEST_KEY);
  }

  private loadOrReport(
    place: TncBranch,
    parent: Znode,
    low: Key,
    high: Key,
    onDamage?: OnIndexDamage,
  ): Znode | undefined {
    const load = (): Znode => this.load(place, parent, low, high);
    return onDamage ? unlessCorrupt(load, (message) => onDamage({ message, place, low, high })) : load();
  }

  private load(branch: TncBranch, parent: Znode | undefined, low: Key, high: Key): Znode {
    const { level, branches } = this.reader.index(branch);
    const address = this.addressOf(branch);
    if (
      (parent && level !== parent.level - 1) ||
      !isWithinKeys(branches, low, high) ||
      this.loaded.has(address)
    )
      throw corrupt(`the index node at ${describePlace(branch)} does not belong where its parent puts it`);
    this.loaded.add(address);
    branch.znode = { level, branches, isDirty: false, parent, branch };
    return branch.znode;
  }

  /** Call it only where a search begins, since no `Position` outlasts it. */
  private trimCache(): void {
    if (this.keepsZnodes || this.loaded.size <= this.cacheLimit) return;
    const unloadBelow = ({ branches }: Znode): void => {
      for (const { znode } of branches) {
        if (!znode) continue;
        unloadBelow(znode);
        this.unload(znode);
      }
    };
    unloadBelow(this.root);
    // Dirty znodes stay. The limit grows with them, or each search would go through them all.
    this.cacheLimit = CACHED_ZNODES + 2 * this.loaded.size;
  }

  /** Drops a znode that can be loaded again. */
  private unload({ isDirty, branch, branches }: Znode): void {
    if (this.keepsZnodes || isDirty || branches.some(({ znode }) => znode)) return;
    // Only a znode whose keys are all one hash can fit below two branches. It stays, so that `loaded` shows that.
    const { key } = branches[0];
    if (isHashedKey(key) && compareKeys(key, branches[branches.length - 1].key) === 0) return;
    branch.znode = undefined;
    this.loaded.delete(this.addressOf(branch));
  }

  private addressOf({ lnum, offs }: Place): number {
    return lnum * this.reader.sb.lebSize + offs;
  }

  private newZnode(level: number, branches: TncBranch[], branch: TncBranch): Znode {
    const znode: Znode = { level, branches, isDirty: true, parent: undefined, branch };
    for (const child of branches) if (child.znode) child.znode.parent = znode;
    branch.znode = znode;
    this.dirtyCount++;
    return znode;
  }

  private noteObsolete({ lnum, offs, len }: Place, isIndex: boolean): void {
    this.obsolete.push({ lnum, offs, len, isIndex });
  }

  private redirect({ znode, branch }: Position, place: Place): void {
    this.markDirty(znode);
    this.noteObsolete(branch, false);
    setPlace(branch, place);
  }

  /** No leaf has this key. The search that showed it has loaded the znodes on the way. */
  private insertByKey(branch: TncBranch): void {
    const slotIn = ({ branches }: Znode): number =>
      countWhile(branches, ({ key }) => compareKeys(key, branch.key) <= 0);
    let znode = this.root;
    while (znode.level > 0) {
      const next = znode.branches[Math.max(0, slotIn(znode) - 1)];
      if (compareKeys(branch.key, next.key) < 0) next.key = branch.key;
      znode = next.znode as Znode;
    }
    this.insert(znode, slotIn(znode), branch);
  }

  private insert(znode: Znode, slot: number, branch: TncBranch): void {
    const { fanout } = this.reader.sb;
    this.markDirty(znode);
    znode.branches.splice(slot, 0, branch);
    if (branch.znode) branch.znode.parent = znode;
    if (znode.branches.length <= fanout) return;

    // A file that is written from start to end would otherwise leave every znode half empty.
    const previous = znode.branches[fanout - 1].key;
    const isAppending =
      slot === fanout && previous.type === KEY_TYPE.data && previous.inum === branch.key.inum;
    const moved = znode.branches.splice(isAppending ? fanout : Math.ceil(fanout / 2));
    const sibling = this.newZnode(znode.level, moved, branchTo(moved[0].key, NOWHERE));
    const { parent } = znode;
    if (parent) this.insert(parent, parent.branches.indexOf(znode.branch) + 1, sibling.branch);
    else {
      znode.branch.key = znode.branches[0].key;
      this.root = this.newZnode(
        znode.level + 1,
        [znode.branch, sibling.branch],
        branchTo(LOWEST_KEY, NOWHERE),
      );
    }
  }

  private delete(position: Position): void {
    let { znode } = position;
    this.markDirty(znode);
    this.noteObsolete(position.branch, false);
    znode.branches.splice(slotOf(position), 1);
    while (znode.branches.length === 0 && znode.parent) {
      znode.parent.branches.splice(znode.parent.branches.indexOf(znode.branch), 1);
      this.dirtyCount--;
      znode = znode.parent;
    }
    if (this.root.branches.length === 0) this.root.level = 0;
    while (this.root.level > 0 && this.root.branches.length === 1) {
      const [only] = this.root.branches;
      const child = only.znode ?? this.load(only, this.root, LOWEST_KEY, HIGHEST_KEY);
      this.markDirty(child);
      this.dirtyCount--;
      child.parent = undefined;
      this.root = child;
    }
  }
}

interface Visitor {
  znode?(znode: Znode): void;
  leaf?(branch: TncBranch, znode: Znode): void;
  /** Told of each znode but the root, after its children. */
  passed?(znode: Znode): void;
  onDamage?: OnIndexDamage;
}

const slotOf = ({ znode, branch }: Position): number => znode.branches.indexOf(branch);
const branchTo = (key: Key, { lnum, offs, len }: Place): TncBranch => ({ key, lnum, offs, len });

function setPlace(branch: TncBranch, { lnum, offs, len }: Place): void {
  branch.lnum = lnum;
  branch.offs = offs;
  branch.len = len;
}
