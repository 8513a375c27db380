import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, toBytes } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { fullMode, type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import { INODE, INODE_EXTRA, INODE_MAP, LE, MAX_LINKS } from '../layout.js';
import { DOT, DOT_DOT, packDirents } from '../structures/dirents.js';
import { Inode, setWord } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { addEntry, direntFor } from './entries.js';
import { appendBlock } from './files.js';

export function addLinks(inode: Inode, count: number): void {
  const links = inode.get('links') + count;
  if (count > 0 && links > MAX_LINKS)
    throw new FlashfsError('limit', `ext3 allows an inode at most ${MAX_LINKS} links`);
  inode.set({ links });
}

/** Fills in a new inode, which has no name yet. A directory without a `parent` is the root. */
export function initializeInode(allocator: Allocator, ino: number, source: NewInode, parent?: Inode): Inode {
  const inode = new Inode(allocator.fs, ino);
  // A new generation, so that an NFS handle to the inode's previous file does not open this one.
  const generation = (inode.get('generation') + 1) >>> 0;
  const bytes = inode.change().fill(0);
  if (bytes.length >= INODE_EXTRA.size) {
    const fitsIn32Bits = source.ctime === (source.ctime | 0);
    const creationTime = fitsIn32Bits ? source.ctime : 0;
    INODE_EXTRA.write(bytes, LE, { extraSize: INODE_EXTRA.size - INODE.size, creationTime });
  }
  inode.set({ mode: fullMode(source.type, source.mode), generation });
  inode.setAttributes(source);
  const { type, target, device } = source;
  if (device) {
    // The map's first word holds a device number of the old 16-bit form, and its second word any other.
    const packed = packDevice(device);
    setWord(inode.changeMap(), packed <= MAX_U16 ? 0 : 1, packed);
  }
  if (type === 'symlink' && target) {
    const fitsInInode = target.length < INODE_MAP.size;
    const area = fitsInInode ? inode.changeMap() : appendBlock(allocator, inode).bytes;
    area.set(toBytes(target));
    inode.size = target.length;
  }
  if (type === 'dir') {
    packDirents(appendBlock(allocator, inode).bytes, [
      direntFor(DOT, inode),
      direntFor(DOT_DOT, parent ?? inode),
    ]);
    addLinks(inode, 1);
    addLinks(parent ?? inode, 1);
  }
  return inode;
}

export function linkInto(allocator: Allocator, directory: Inode, name: ByteString, inode: Inode): void {
  addLinks(inode, 1);
  addEntry(allocator, directory, direntFor(name, inode));
}

export function createChild(
  allocator: Allocator,
  directory: Inode,
  name: ByteString,
  source: NewInode,
): Inode {
  const inode = initializeInode(allocator, allocator.takeInode(source.type === 'dir'), source, directory);
  linkInto(allocator, directory, name, inode);
  return inode;
}
