// Builds the tree from the scanned nodes, by the rules that Linux follows at mount.
//
// A node's place on flash means nothing; only its version does. So the nodes are sorted by version and applied oldest
// first. A data node covers what older ones held of its range: if version 1 holds bytes 0-4095 and version 2 holds
// 100-199, the file has three fragments. The newest inode node gives the attributes and the size. For each name in a
// directory the newest entry counts, and one with inode number 0 deletes the name.
//
// Link counts are stored nowhere. They come from a walk down from the root, which also decides what is live: the nodes
// of an inode that the walk does not reach are garbage.
import type { Flash } from '../../../mtd/chip/flash.js';
import { addTo } from '../../shared/groups.js';
import { COMPATIBILITY, ROOT_INO } from '../layout.js';
import type { Block } from '../structures/block.js';
import { requireModestExpansion } from '../structures/compression.js';
import type { Jffs2Geometry } from '../structures/geometry.js';
import type { Inode } from '../structures/inode.js';
import {
  type DirentNode,
  type InodeNode,
  isLogNode,
  type LogNode,
  type XrefNode,
} from '../structures/nodes.js';
import { Model } from './model.js';
import { scanFlash } from './scan.js';

/** A directory may have only one name. This is a further one, which the tree leaves out. */
interface SecondName {
  entry: DirentNode;
  /** A rename that a power cut stopped explains it. */
  interrupted: boolean;
}

export interface Mounted {
  flash: Flash;
  geometry: Jffs2Geometry;
  model: Model;
  secondNames: SecondName[];
  /** Nodes that differ from another of the same version. */
  conflicts: LogNode[];
}

const byVersion = (a: LogNode, b: LogNode): number => a.version - b.version;

function sameContent(a: InodeNode, b: InodeNode): boolean {
  return a.start === b.start && a.dsize === b.dsize && a.dataCrc === b.dataCrc;
}

/** The valid nodes that are applied by version, in the order of the flash. */
interface Log {
  inodeNodes: InodeNode[];
  entries: DirentNode[];
  xrefs: XrefNode[];
  /** Each inode's nodes are known to lie oldest first, as they do in a fresh image. */
  isOldestFirst: boolean;
}

function collectNodes(model: Model, { items, hidden }: Block, log: Log): void {
  for (const item of items) {
    if (item.kind === 'inode' && item.version <= model.inode(item.ino).version) log.isOldestFirst = false;
    if (isLogNode(item)) model.reserveNumbers(item);
    else if (item.kind === 'damage' && item.problem === 'data-crc' && item.suspect)
      model.reserveNumbers(item.suspect);
    if (item.marked || hidden) continue;
    if (item.kind === 'inode') log.inodeNodes.push(item);
    else if (item.kind === 'dirent') log.entries.push(item);
    else if (item.kind === 'xref') log.xrefs.push(item);
    else if (item.kind === 'xattr' && item.version >= (model.xattrData.get(item.xid)?.node.version ?? 0)) {
      model.xattrData.set(item.xid, { node: item, users: 0 });
    } else if (item.kind === 'unknown')
      model.setLive(item, (item.type & COMPATIBILITY.mask) !== COMPATIBILITY.drop);
  }
}

/** Sorts every valid node into its inode, oldest first, and returns those that conflict. */
function indexNodes(model: Model): LogNode[] {
  const log: Log = { inodeNodes: [], entries: [], xrefs: [], isOldestFirst: true };
  for (const block of model.blocks) collectNodes(model, block, log);
  const { inodeNodes, entries, xrefs } = log;
  // Needless sorting would scatter the work over memory.
  if (!log.isOldestFirst) inodeNodes.sort(byVersion);

  const conflicts: LogNode[] = [];
  for (const node of inodeNodes) {
    const inode = model.inode(node.ino);
    if (inode.latest?.version !== node.version) model.layOver(inode, node);
    else if (!sameContent(inode.latest, node)) conflicts.push(node);
  }
  for (const entry of entries.sort(byVersion)) {
    const directory = model.inode(entry.pino);
    const rival = directory.entries?.get(entry.name)?.at(-1);
    if (rival?.version === entry.version && rival.ino !== entry.ino) conflicts.push(entry);
    model.addEntry(directory, entry);
  }
  for (const xref of xrefs.sort(byVersion)) model.addXref(model.inode(xref.ino), xref);
  for (const inode of model.inodes.values()) {
    model.cutToSize(inode);
    if (inode.entries) inode.timeSource = newestTimeSource(inode);
  }
  return conflicts;
}

/** Superseded entries are dropped before Linux looks for a directory's time. */
function newestTimeSource(directory: Inode): DirentNode | undefined {
  let newest: DirentNode | undefined;
  for (const entry of directory.type === 'dir' ? directory.newestEntries() : []) {
    if (entry.mctime !== 0 && entry.version > ((newest ?? directory.latest)?.version ?? 0)) newest = entry;
  }
  return newest;
}

/** Walks down from `top`, counting names. Returns, by directory, every name that it has; the first is in use. */
export function linkTree(model: Model, top: Inode): Map<number, DirentNode[]> {
  const names = new Map<number, DirentNode[]>();
  model.setAlive(top, true);
  const directories = top.type === 'dir' ? [top] : [];
  for (const directory of directories) {
    for (const entry of directory.newestEntries()) {
      if (entry.ino === 0) continue;
      const child = model.inode(entry.ino);
      if (!child.latest && !child.entries) {
        model.strayEntries.add(entry);
        continue;
      }
      if (child.type === 'dir') {
        addTo(names, child.ino, entry);
        if (child.alive) {
          model.strayEntries.add(entry);
          continue;
        }
        directory.subdirectories++;
        directories.push(child);
      }
      child.links++;
      if (!child.alive) model.setAlive(child, true);
    }
  }
  return names;
}

/** A rename writes the new name and then deletes the old, so a cut between the two leaves both. */
function settleSecondNames(model: Model, names: Map<number, DirentNode[]>): SecondName[] {
  const isLatestInDirectory = (entry: DirentNode): boolean =>
    entry.version === model.inode(entry.pino).version;
  // Versions of different directories cannot be compared. But if a cut stopped the rename, nothing came after the new name.
  const isNewer = (a: DirentNode, b: DirentNode): boolean => {
    if (isLatestInDirectory(a) !== isLatestInDirectory(b)) return isLatestInDirectory(a);
    return a.mctime === b.mctime ? a.version > b.version : a.mctime > b.mctime;
  };
  const isBelow = (start: number, ancestor: number): boolean => {
    let ino = start;
    while (ino !== ROOT_INO && ino !== ancestor) ino = (names.get(ino) as DirentNode[])[0].pino;
    return ino === ancestor;
  };

  const second: SecondName[] = [];
  for (const [ino, entries] of names) {
    const [first, other] = entries;
    const isPair = entries.length === 2 && ino !== ROOT_INO && !isBelow(other.pino, ino);
    if (isPair && isNewer(other, first)) {
      entries.reverse();
      model.strayEntries.delete(other);
      model.strayEntries.add(first);
      model.inode(first.pino).subdirectories--;
      model.inode(other.pino).subdirectories++;
    }
    const interrupted = isPair && isLatestInDirectory(entries[0]);
    // The root has no name of its own, so every entry that leads to it is one too many.
    const extra = ino === ROOT_INO ? entries : entries.slice(1);
    for (const entry of extra) second.push({ entry, interrupted });
  }
  return second;
}

function buildTree(model: Model): Pick<Mounted, 'conflicts' | 'secondNames'> {
  const conflicts = indexNodes(model);
  return { conflicts, secondNames: settleSecondNames(model, linkTree(model, model.inode(ROOT_INO))) };
}

/** Builds the tree anew from the blocks' items, once all of those have been replaced. */
export function reindex(mounted: Mounted): void {
  const { model } = mounted;
  model.clear();
  Object.assign(mounted, buildTree(model));
}

export function mount(flash: Flash, geometry: Jffs2Geometry): Mounted {
  const model = new Model(scanFlash(flash, geometry), geometry.blockSize);
  requireModestExpansion(model.blocks, flash.storedSize);
  return { flash, geometry, model, ...buildTree(model) };
}
