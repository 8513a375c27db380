import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, toBytes } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import { INODE_MAP, MAX_COUNTED_LINKS, MAX_LINKS } from '../layout.js';
import { isIndexed } from '../read/htree.js';
import { DOT, DOT_DOT } from '../structures/dirents.js';
import { generationOf, has } from '../structures/features.js';
import { type Inode, setWord } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { addEntry, appendLeaf, direntFor, type StoredName } from './entries.js';
import { startMap } from './extents.js';
import { blankInode } from './inodes.js';
import { appendBlock } from './mapping.js';

function addLink(inode: Inode): void {
  const links = inode.get('links') + 1;
  if (links > MAX_LINKS) {
    const generation = generationOf(inode.fs.sb);
    const most = generation === 'ext4' ? MAX_COUNTED_LINKS : MAX_LINKS;
    if (links > most) throw new FlashfsError('limit', `${generation} allows an inode at most ${most} links`);
  }
  inode.set({ links });
}

/** Counts a subdirectory's `..` in or out. With `dir_nlink`, a count of 1 stands for too many to count, and stays. */
export function countSubdirectory(parent: Inode, count: 1 | -1): void {
  const links = parent.get('links');
  if (links === 1) return;
  if (count < 0) parent.set({ links: links - 1 });
  else if (links >= MAX_COUNTED_LINKS && isIndexed(parent) && has(parent.fs.sb, 'dir_nlink'))
    parent.set({ links: 1 });
  else addLink(parent);
}

/** Gives a new symlink its target, in the form that is stored. */
export function writeTarget(allocator: Allocator, inode: Inode, target: Uint8Array): void {
  if (target.length < INODE_MAP.size) inode.changeMap().set(target);
  else {
    startMap(inode);
    appendBlock(allocator, inode).bytes.set(target);
  }
  inode.size = target.length;
}

/** Fills in a new inode, which has no name yet. A directory without a `parent` is the root. */
export function initializeInode(allocator: Allocator, ino: number, source: NewInode, parent?: Inode): Inode {
  const inode = blankInode(allocator.fs, ino, source);
  const { type, target, device } = source;
  if (device) {
    // The map's first word holds a device number of the old 16-bit form, and its second word any other.
    const packed = packDevice(device);
    setWord(inode.changeMap(), packed <= MAX_U16 ? 0 : 1, packed);
  }
  if (type === 'symlink' && target) writeTarget(allocator, inode, toBytes(target));
  if (type === 'dir') {
    appendLeaf(allocator, inode, [direntFor(DOT, inode), direntFor(DOT_DOT, parent ?? inode)]);
    inode.set({ links: parent ? 1 : 2 });
    if (parent) countSubdirectory(parent, 1);
  }
  return inode;
}

export function linkInto(
  allocator: Allocator,
  directory: Inode,
  name: ByteString | StoredName,
  inode: Inode,
): void {
  addLink(inode);
  addEntry(allocator, directory, direntFor(name, inode));
}

export function createChild(
  allocator: Allocator,
  directory: Inode,
  name: ByteString | StoredName,
  source: NewInode,
): Inode {
  const inode = initializeInode(allocator, allocator.takeInode(source.type === 'dir'), source, directory);
  linkInto(allocator, directory, name, inode);
  return inode;
}
