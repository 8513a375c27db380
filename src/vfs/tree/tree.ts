import type { ByteString } from '../../base/names.js';
import type { Chunk, InodeSettings, NewInode, ReadsAhead, Xattrs } from '../contract/inode.js';
import { joinPath, ROOT_PATH, requirePathWithinLimits } from '../posix/path.js';

/**
 * A file tree apart from any format: what a folder or an image is read as, and what an image,
 * folder or archive is written from. Hard links are one node under several names.
 */
export interface TreeNode extends NewInode, InodeSettings {
  /** Of a file's content; otherwise 0. */
  size: number;
  xattrs: Xattrs;
  /** It comes from an image, and its content and the names in it cannot be read. */
  encrypted?: boolean;
  /** It comes from an image in which it is encrypted. */
  decrypted?: boolean;
  /** Directories only. */
  children?: Map<ByteString, TreeNode>;
  /** Files only. Each call reads the content again. */
  content?: () => Iterable<Chunk>;
  /** Where the content comes from, if that is a volume which can read ahead. */
  origin?: { volume: ReadsAhead; ino: number };
}

export interface TreeEntry {
  path: ByteString;
  /** Empty for the root. */
  name: ByteString;
  node: TreeNode;
  parent?: TreeNode;
  /** 0 for the root. */
  depth: number;
  /** Where each name has a node of its own, this tells which are hard links. */
  ino?: number;
}

/** Says which paths to leave out of a tree. It is not asked about anything below those. */
export type LeftOut = (path: ByteString) => boolean;

/** Hard links are one node, so the other names of a file that is left out keep its content. */
export function pruneTree(root: TreeNode, isLeftOut: LeftOut): void {
  for (const { path, node } of walkTree(root)) {
    for (const name of sortedNames(node)) if (isLeftOut(joinPath(path, name))) node.children?.delete(name);
  }
}

/** The names in a directory, in bytewise order. */
export function sortedNames({ children }: TreeNode): ByteString[] {
  // Each character is a byte, so the default order is the right one.
  return children ? Array.from(children.keys()).sort() : [];
}

export function sortedChildren(directory: TreeNode): [ByteString, TreeNode][] {
  return sortedNames(directory).map((name) => [name, directory.children?.get(name) as TreeNode]);
}

/** The root, then depth first, with names in bytewise order. */
export function* walkTree(root: TreeNode, rootPath: ByteString = ROOT_PATH): Generator<TreeEntry> {
  const pending: TreeEntry[] = [
    { path: rootPath, name: '' as ByteString, node: root, parent: undefined, depth: 0 },
  ];
  for (let entry = pending.pop(); entry; entry = pending.pop()) {
    requirePathWithinLimits(entry.path, entry.depth);
    yield entry;
    if (entry.node.children) pushChildren(entry, pending);
  }
}

/** Last name first. */
function pushChildren({ path, node: parent, depth }: TreeEntry, pending: TreeEntry[]): void {
  const names = sortedNames(parent);
  const prefix = joinPath(path, '' as ByteString);
  for (let name = names.pop(); name !== undefined; name = names.pop()) {
    const node = parent.children?.get(name) as TreeNode;
    pending.push({ path: (prefix + name) as ByteString, name, node, parent, depth: depth + 1 });
  }
}

export function emptyDirectory(time: number): TreeNode {
  const times = { atime: time, mtime: time, ctime: time };
  return {
    type: 'dir',
    mode: 0o755,
    uid: 0,
    gid: 0,
    ...times,
    size: 0,
    xattrs: new Map(),
    children: new Map(),
  };
}

export function regularFile(time: number, size: number, content: () => Iterable<Chunk>): TreeNode {
  return { ...emptyDirectory(time), type: 'file', mode: 0o644, size, content, children: undefined };
}
