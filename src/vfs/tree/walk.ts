import { type ByteString, compareNames } from '../../base/names.js';
import type { Stat } from '../contract/inode.js';
import type { Volume } from '../contract/volume.js';
import { joinPath, ROOT_PATH, requirePathWithinLimits, splitPath } from '../posix/path.js';
import type { LeftOut, TreeEntry, TreeNode } from './tree.js';

export interface Visit {
  path: ByteString;
  name: ByteString;
  parent: number;
  stat: Stat;
}

/** The entries of one directory, in bytewise order. Each inode is read only when its turn comes. */
export function* listDirectory(
  volume: Volume,
  directory: number,
  directoryPath: ByteString,
  isLeftOut?: LeftOut,
): Generator<Visit> {
  for (const { name, ino } of volume.list(directory).sort((a, b) => compareNames(a.name, b.name))) {
    const path = joinPath(directoryPath, name);
    if (!isLeftOut?.(path)) yield { path, name, parent: directory, stat: volume.stat(ino) };
  }
}

/** Everything below a directory, depth first. No directory is entered twice, whatever the image claims. */
export function* walkVolume(
  volume: Volume,
  top = volume.root,
  topPath = ROOT_PATH,
  isLeftOut?: LeftOut,
): Generator<Visit> {
  const entered = new Set([top]);
  const topDepth = splitPath(topPath).length;
  // For each directory on the way down, its entries that are still to come.
  const levels = [listDirectory(volume, top, topPath, isLeftOut)];
  while (levels.length > 0) {
    const { done, value: visit } = levels[levels.length - 1].next();
    if (done) {
      levels.pop();
      continue;
    }
    requirePathWithinLimits(visit.path, topDepth + levels.length);
    yield visit;
    const { ino, type } = visit.stat;
    if (type !== 'dir' || entered.has(ino)) continue;
    entered.add(ino);
    levels.push(listDirectory(volume, ino, visit.path, isLeftOut));
  }
}

/** Every name of every inode. */
export function pathsByInode(volume: Volume): Map<number, ByteString[]> {
  const paths = new Map([[volume.root, [ROOT_PATH]]]);
  for (const { path, stat } of walkVolume(volume)) {
    const known = paths.get(stat.ino);
    if (known) known.push(path);
    else paths.set(stat.ino, [path]);
  }
  return paths;
}

function treeNode(volume: Volume, stat: Stat): TreeNode {
  const { ino, nlink: _, ...attributes } = stat;
  const node: TreeNode = Object.assign(attributes, { xattrs: volume.xattrs(ino) });
  if (stat.type !== 'file') node.size = 0;
  if (stat.type === 'dir') node.children = new Map();
  if (stat.type === 'file') node.content = () => volume.read(ino);
  if (node.size > 0 && volume.readAhead) node.origin = { volume, ino };
  if (stat.type === 'symlink') node.target = volume.readLink(ino);
  return node;
}

/** The volume as a tree whose contents are read on demand. */
export function volumeTree(volume: Volume, isLeftOut?: LeftOut): TreeNode {
  const root = treeNode(volume, volume.stat(volume.root));
  const nodes = new Map([[volume.root, root]]);
  for (const { name, parent, stat } of walkVolume(volume, volume.root, ROOT_PATH, isLeftOut)) {
    const known = nodes.get(stat.ino);
    // A second name for a directory would make the tree a graph, so it stays empty.
    const node = known && stat.type !== 'dir' ? known : treeNode(volume, stat);
    if (!known) nodes.set(stat.ino, node);
    nodes.get(parent)?.children?.set(name, node);
  }
  return root;
}

/** As `walkTree(volumeTree(volume))`, but no node is kept, and so none has its children. */
export function* volumeEntries(volume: Volume, isLeftOut?: LeftOut): Generator<TreeEntry> {
  const root = treeNode(volume, volume.stat(volume.root));
  yield { path: ROOT_PATH, name: '' as ByteString, node: root, depth: 0 };
  const depths = new Map([[volume.root, 0]]);
  for (const { path, name, parent, stat } of walkVolume(volume, volume.root, ROOT_PATH, isLeftOut)) {
    const depth = (depths.get(parent) as number) + 1;
    if (stat.type === 'dir' && !depths.has(stat.ino)) depths.set(stat.ino, depth);
    yield { path, name, node: treeNode(volume, stat), depth, ino: stat.ino };
  }
}
