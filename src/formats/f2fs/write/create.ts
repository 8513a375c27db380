import { type ByteString, fromCString, fromText } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { fullMode, type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import {
  ADVISE,
  DENTRY_TYPE,
  EXTENSION_SIZE,
  INLINE,
  INLINE_XATTR_WORDS,
  INODE_EXTRA,
  INODE_FLAG,
} from '../layout.js';
import { Inode } from '../structures/inode.js';
import { has, type Superblock } from '../structures/superblock.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';

export interface Compression {
  algorithm: number;
  logClusterSize: number;
  flags?: number;
  isReleased?: boolean;
}

/** By file name extension in lower case, the advice for such a file: that its data is cold, or hot. */
export function temperaturesOf({
  extensions,
  coldExtensions,
  hotExtensions,
}: Superblock): Map<string, number> {
  const temperatures = new Map<string, number>();
  const count = Math.min(coldExtensions + hotExtensions, extensions.length / EXTENSION_SIZE);
  // Backwards, so that cold wins for one that is in both lists.
  for (let n = count - 1; n >= 0; n--) {
    const extension = fromCString(extensions.subarray(n * EXTENSION_SIZE, (n + 1) * EXTENSION_SIZE));
    temperatures.set(extension.toLowerCase(), n < coldExtensions ? ADVISE.cold : ADVISE.hot);
  }
  return temperatures;
}

function startsOf(extension: string): string[] {
  const longest = Math.min(extension.length, EXTENSION_SIZE);
  return Array.from({ length: longest }, (_, index) => extension.slice(0, index + 1));
}

/**
 * As Linux: the extension may be followed by another, as in `a.mp4.tmp`, and a listed one need only be
 * its start. The lists of mkfs.f2fs rely on that: `mp` stands for `mp3` and `mp4`.
 */
export function temperatureOf(temperatures: Map<string, number>, name: ByteString): number {
  const advice = name
    .toLowerCase()
    .split('.')
    .slice(1)
    .flatMap((part) => startsOf(part).map((start) => temperatures.get(start)));
  return advice.includes(ADVISE.cold) ? ADVISE.cold : advice.includes(ADVISE.hot) ? ADVISE.hot : 0;
}

export function compressionOf(inode: Inode): Compression | undefined {
  if (!inode.hasCompressionFields) return undefined;
  return {
    algorithm: inode.extra('algorithm'),
    logClusterSize: inode.extra('logClusterSize'),
    flags: inode.extra('compressFlags'),
  };
}

function addExtraFields(sb: Superblock, inode: Inode, time: number, parent?: Inode): void {
  if (!has(sb, 'extra_attr')) return;
  inode.mark('extra', true);
  inode.setExtra('size', INODE_EXTRA.size);
  if (has(sb, 'flexible_inline_xattr')) inode.setExtra('inlineXattrWords', INLINE_XATTR_WORDS);
  if (has(sb, 'inode_crtime')) inode.setExtra('crtime', time);
  if (has(sb, 'project_quota') && parent?.hasFlag('projectInherit'))
    inode.setExtra('project', parent.extra('project'));
}

/** An empty inode with no name yet. Small content will lie inline. Without a parent, it is its own. */
export function createInode(
  fs: Filesystem,
  source: NewInode,
  parent?: Inode,
  compression?: Compression,
  nid?: number,
): Inode {
  const { sb } = fs;
  const { type, uid, gid, atime, mtime, ctime, device } = source;
  const inode = new Inode(fs.createNode(undefined, 0, type !== 'dir', nid), sb);
  const inherited =
    type === 'dir' ? (parent?.get('flags') ?? 0) & (INODE_FLAG.casefold | INODE_FLAG.projectInherit) : 0;
  inode.set({
    mode: fullMode(type, source.mode),
    uid,
    gid,
    atime,
    mtime,
    ctime,
    blocks: 1,
    links: type === 'dir' ? 2 : 1,
    inline: INLINE.xattr,
    flags: inherited,
  });
  addExtraFields(sb, inode, mtime, parent);
  if (compression && (type === 'file' || type === 'dir')) {
    inode.set({ flags: inherited | INODE_FLAG.compressed });
    inode.setExtra('algorithm', compression.algorithm);
    inode.setExtra('logClusterSize', compression.logClusterSize);
    inode.setExtra('compressFlags', compression.flags ?? 0);
  } else if (type === 'file' || type === 'symlink') inode.mark('data', true);
  if (type === 'dir') {
    inode.mark('dentry', true);
    inode.set({ depth: 1, size: inode.inlineArea.length });
    const directory = new Directory(fs, inode);
    directory.add(fromText('.'), inode.ino, DENTRY_TYPE.dir);
    directory.add(fromText('..'), (parent ?? inode).ino, DENTRY_TYPE.dir);
  }
  if (device)
    inode.node.setWord(inode.words.first + (packDevice(device) <= MAX_U16 ? 0 : 1), packDevice(device));
  return inode;
}
