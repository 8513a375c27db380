// The file system that the nodes add up to, kept up to date as nodes are appended and erased.
//
// Its main duty is to know which nodes are live, since garbage collection keeps exactly those:
// - an inode node, while it is its inode's newest or some of its data is visible;
// - a directory entry, while it is the newest for its name;
// - a deletion entry, while an older entry for that name is on flash, or while it gives the directory its time;
// - an xref, by the same rules as an entry, and an xattr while a live xref refers to it.
// No node of an inode outside the tree is live. Each block's `liveBytes` is the sum of its live nodes.
import type { ByteString } from '../../../base/names.js';
import { ROOT_INO } from '../layout.js';
import type { Block } from '../structures/block.js';
import { Inode, type Versions } from '../structures/inode.js';
import {
  type DirentNode,
  type InodeNode,
  type Item,
  isRemoval,
  type LogNode,
  padded,
  type XattrNode,
  type XrefNode,
} from '../structures/nodes.js';

/** An xattr's name and value, which inodes share. */
export interface Datum {
  node: XattrNode;
  users: number;
}

/** It never touches flash. */
export class Model {
  readonly blocks: Block[];
  readonly inodes = new Map<number, Inode>();
  /** By xid. */
  readonly xattrData = new Map<number, Datum>();
  /** Entries that the tree leaves out: to an inode with no nodes, or a directory's second name. */
  readonly strayEntries = new Set<DirentNode>();
  highestIno = ROOT_INO;
  highestXid = 0;
  highestXseqno = 0;
  /** Told of each node as the tree stops depending on it. */
  onDead?: (item: Item) => void;
  private readonly blockSize: number;

  constructor(blocks: Block[], blockSize: number) {
    this.blocks = blocks;
    this.blockSize = blockSize;
  }

  blockOf(item: Item): Block {
    return this.blocks[Math.floor(item.offset / this.blockSize)];
  }

  /** Forgets the tree, but not which numbers are taken. */
  clear(): void {
    // The xattr writer caches these, and shares none that has no users.
    for (const datum of this.xattrData.values()) datum.users = 0;
    this.xattrData.clear();
    this.inodes.clear();
    this.strayEntries.clear();
  }

  /** The inode with this number, which is created empty if there is none yet. */
  inode(ino: number): Inode {
    let inode = this.inodes.get(ino);
    if (!inode) {
      inode = new Inode(ino);
      this.inodes.set(ino, inode);
    }
    return inode;
  }

  /** The entry that gives a name its meaning now, if the name exists. */
  entry(directory: Inode, name: ByteString): DirentNode | undefined {
    const newest = directory.entries?.get(name)?.at(-1);
    return newest && newest.ino !== 0 && !this.strayEntries.has(newest) ? newest : undefined;
  }

  /** Keeps the numbers that a node uses from being handed out again, whatever its state. */
  reserveNumbers(node: LogNode): void {
    if (node.kind === 'xattr' || node.kind === 'xref') this.highestXid = Math.max(this.highestXid, node.xid);
    if (node.kind === 'xattr') return;
    this.highestIno = Math.max(this.highestIno, node.ino, node.kind === 'dirent' ? node.pino : 0);
    if (node.kind === 'xref') this.highestXseqno = Math.max(this.highestXseqno, node.version);
    else {
      const owner = this.inode(node.kind === 'dirent' ? node.pino : node.ino);
      owner.version = Math.max(owner.version, node.version);
    }
  }

  setLive(item: Item, live: boolean): void {
    if (item.live === live) return;
    item.live = live;
    this.blockOf(item).liveBytes += live ? padded(item.length) : -padded(item.length);
    if (!live) this.onDead?.(item);
  }

  /** Lays a node over what its inode held. It must be the newest so far. */
  layOver(inode: Inode, node: InodeNode): void {
    const previous = inode.latest;
    inode.latest = node;
    node.visible = node.dsize;
    inode.fragments.add(node, this.onOverwritten);
    if (previous) this.refreshData(inode, previous);
    this.refreshData(inode, node);
    if (inode.timeSource && node.version >= inode.timeSource.version) this.setTimeSource(inode, undefined);
  }

  /** Only the newest node's size and type count, so this comes after `layOver`. */
  cutToSize(inode: Inode): void {
    const { latest, fragments } = inode;
    if (!latest) return;
    const isFile = inode.type === 'file';
    inode.hasStrayData = !isFile && fragments.end > latest.dsize;
    fragments.clear(isFile ? latest.isize : 0, Number.POSITIVE_INFINITY, this.onOverwritten);
  }

  /** Adds the newest entry for its name. Link counts are the caller's to keep. */
  addEntry(directory: Inode, entry: DirentNode): void {
    directory.entries ??= new Map();
    const versions = this.pushVersion(directory.entries, entry.name, entry);
    const newest = Math.max(directory.latest?.version ?? 0, directory.timeSource?.version ?? 0);
    if (entry.mctime !== 0 && entry.version > newest) this.setTimeSource(directory, entry);
    this.refreshEntries(directory, versions);
  }

  addXref(inode: Inode, xref: XrefNode): void {
    inode.xrefs ??= new Map();
    this.pushVersion(inode.xrefs, xref.xid, xref);
  }

  /** The xrefs that give the inode its xattrs: for each name, the newest that is not removed. */
  currentXrefs(inode: Inode): XrefNode[] {
    const byName = new Map<string, XrefNode>();
    for (const xref of [...inode.newestXrefs()].sort((a, b) => a.version - b.version)) {
      const datum = isRemoval(xref) ? undefined : this.xattrData.get(xref.xid);
      if (datum) byName.set(`${datum.node.prefix}:${datum.node.name}`, xref);
    }
    return [...byName.values()];
  }

  refreshXrefs(inode: Inode): void {
    const current = new Set(inode.alive && inode.xrefs ? this.currentXrefs(inode) : []);
    for (const versions of inode.xrefs?.values() ?? []) {
      for (const xref of versions) {
        const live = isRemoval(xref) ? inode.alive && cancelsSomething(xref, versions) : current.has(xref);
        const datum = this.xattrData.get(xref.xid);
        if (datum && !isRemoval(xref) && live !== xref.live) this.useDatum(datum, live ? 1 : -1);
        this.setLive(xref, live);
      }
    }
  }

  useDatum(datum: Datum, change: number): void {
    datum.users += change;
    this.setLive(datum.node, datum.users > 0);
  }

  /** Makes an inode's nodes live as it joins the tree, or dead as it leaves. */
  setAlive(inode: Inode, alive: boolean): void {
    inode.alive = alive;
    if (inode.latest) this.refreshData(inode, inode.latest);
    for (const { value } of inode.fragments.all()) this.refreshData(inode, value);
    if (inode.entries) for (const versions of inode.entries.values()) this.refreshEntries(inode, versions);
    if (inode.xrefs) this.refreshXrefs(inode);
  }

  /** The opposite of `forget`, for an old copy of a node that turns out to be still on flash. */
  remember(item: Item): void {
    if (item.kind === 'dirent') {
      const directory = this.inode(item.pino);
      const versions = directory.entries?.get(item.name);
      versions?.unshift(item);
      if (versions) this.refreshEntries(directory, versions);
    } else if (item.kind === 'xref') {
      const inode = this.inode(item.ino);
      inode.xrefs?.get(item.xid)?.unshift(item);
      this.refreshXrefs(inode);
    }
  }

  /** A node is gone from flash, or marked obsolete, so nothing has to cancel it any more. */
  forget(item: Item): void {
    if (item.kind === 'dirent') {
      const directory = this.inode(item.pino);
      const versions = dropVersion(directory.entries, item.name, item);
      if (directory.timeSource === item) directory.timeSource = undefined;
      if (versions) this.refreshEntries(directory, versions);
    } else if (item.kind === 'xref') {
      const inode = this.inode(item.ino);
      const versions = dropVersion(inode.xrefs, item.xid, item) ?? [];
      const newest = versions.at(-1);
      if (newest && isRemoval(newest))
        this.setLive(newest, inode.alive && cancelsSomething(newest, versions));
    } else if (item.kind === 'xattr' && this.xattrData.get(item.xid)?.node === item)
      this.xattrData.delete(item.xid);
  }

  private readonly onOverwritten = (node: InodeNode, bytes: number): void => {
    node.visible -= bytes;
    this.refreshData(this.inode(node.ino), node);
  };

  private refreshData(inode: Inode, node: InodeNode): void {
    this.setLive(node, inode.alive && (node.visible > 0 || node === inode.latest));
  }

  private refreshEntries(directory: Inode, versions: Versions<DirentNode>): void {
    const newest = versions[versions.length - 1];
    const isNeeded = (): boolean =>
      newest.ino !== 0 || newest === directory.timeSource || cancelsSomething(newest, versions);
    this.setLive(newest, directory.alive && isNeeded());
  }

  private setTimeSource(directory: Inode, entry: DirentNode | undefined): void {
    const previous = directory.timeSource && directory.entries?.get(directory.timeSource.name);
    directory.timeSource = entry;
    if (previous) this.refreshEntries(directory, previous);
  }

  private pushVersion<Key, T extends DirentNode | XrefNode>(
    map: Map<Key, Versions<T>>,
    key: Key,
    node: T,
  ): T[] {
    const versions = map.get(key);
    if (!versions) {
      // Pushing to an empty array would reserve room for many more, which few names ever need.
      const first = [node];
      map.set(key, first);
      return first;
    }
    const previous = versions.at(-1);
    if (previous?.kind === 'dirent') this.setLive(previous, false);
    versions.push(node);
    return versions;
  }
}

/** A removal must stay on flash for as long as anything that it overrides does. */
function cancelsSomething<T extends DirentNode | XrefNode>(removal: T, versions: Versions<T>): boolean {
  return removal === versions[versions.length - 1] && versions.some((node) => !isRemoval(node));
}

/** Returns what is left for the key, if the node was there and anything is. */
function dropVersion<Key, T>(map: Map<Key, Versions<T>> | undefined, key: Key, node: T): T[] | undefined {
  const versions = map?.get(key);
  const index = versions?.indexOf(node) ?? -1;
  if (!versions || index < 0) return undefined;
  versions.splice(index, 1);
  if (versions.length > 0) return versions;
  map?.delete(key);
  return undefined;
}
