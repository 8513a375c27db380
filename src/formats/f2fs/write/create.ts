import { type ByteString, fromCString, fromText } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { fullMode, type NewInode, packDevice } from '../../../vfs/contract/inode.js';
import { inheritedFlags } from '../../../vfs/posix/inherit.js';
import { bitsOfFlags, flagsOfBits } from '../../../vfs/posix/inode-flags.js';
import {
  ADVISE,
  DENTRY_TYPE,
  EXTENSION_SIZE,
  INLINE,
  INLINE_XATTR_WORDS,
  INODE,
  INODE_EXTRA,
  INODE_FLAG,
  LE,
} from '../layout.js';
import { Inode } from '../structures/inode.js';
import { has, type Superblock } from '../structures/superblock.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { PLAIN_BITS } from '../tree/settings.js';

export interface Compression {
  algorithm: number;
  logClusterSize: number;
  flags?: number;
  isReleased?: boolean;
}

/** By file name extension in lower case, the `i_advise` bit that marks such a file's data as cold or hot. */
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

/**
 * The cold or hot bit for a file of this name, or 0. As in Linux, any extension counts, such as `mp4` in `a.mp4.tmp`,
 * and it need only start with a listed one: in the lists of mkfs.f2fs, `mp` stands for `mp3` and `mp4`.
 */
export function temperatureOf(temperatures: Map<string, number>, name: ByteString): number {
  let advice = 0;
  if (!name.includes('.')) return advice;
  for (const extension of name.toLowerCase().split('.').slice(1)) {
    for (let length = Math.min(extension.length, EXTENSION_SIZE); length > 0; length--)
      advice |= temperatures.get(extension.slice(0, length)) ?? 0;
  }
  return advice & ADVISE.cold ? ADVISE.cold : advice;
}

export function compressionOf(inode: Inode): Compression | undefined {
  if (!inode.hasCompressionFields) return undefined;
  return {
    algorithm: inode.extra('algorithm'),
    logClusterSize: inode.extra('logClusterSize'),
    flags: inode.extra('compressFlags'),
  };
}

export function setCompression(inode: Inode, compression: Compression): void {
  inode.set({ flags: (inode.get('flags') | INODE_FLAG.compressed) >>> 0 });
  inode.setExtra('algorithm', compression.algorithm);
  inode.setExtra('logClusterSize', compression.logClusterSize);
  inode.setExtra('compressFlags', compression.flags ?? 0);
}

function addExtraFields(sb: Superblock, inode: Inode, parent?: Inode): void {
  if (!has(sb, 'extra_attr')) return;
  inode.mark('extra', true);
  inode.setExtra('size', INODE_EXTRA.size);
  if (has(sb, 'flexible_inline_xattr')) inode.setExtra('inlineXattrWords', INLINE_XATTR_WORDS);
  if (has(sb, 'inode_crtime')) {
    inode.setExtra('crtime', inode.get('mtime'));
    inode.setExtra('crtimeNsec', inode.get('mtimeNsec'));
  }
  if (has(sb, 'project_quota') && parent?.hasFlag('projectInherit'))
    inode.setExtra('project', parent.extra('project'));
}

/** An empty inode with no name yet, set up for inline content. A directory without a parent is its own `..`. */
export function createInode(
  fs: Filesystem,
  source: NewInode,
  parent?: Inode,
  compression?: Compression,
  nid?: number,
): Inode {
  const { sb } = fs;
  const { type, uid, gid, device } = source;
  const inode = new Inode(fs.createNode(undefined, 0, type !== 'dir', nid), sb);
  const parentFlags = flagsOfBits((parent?.get('flags') ?? 0) & PLAIN_BITS);
  const { atime, mtime, ctime, atimeNsec, mtimeNsec, ctimeNsec } = source;
  const inherited = bitsOfFlags(inheritedFlags(parentFlags, type));
  INODE.write(inode.node.bytes, LE, {
    mode: fullMode(type, source.mode),
    uid,
    gid,
    atime,
    mtime,
    ctime,
    atimeNsec,
    mtimeNsec,
    ctimeNsec,
    blocks: 1,
    links: type === 'dir' ? 2 : 1,
    inline: INLINE.xattr,
    flags: inherited,
  });
  addExtraFields(sb, inode, parent);
  if (compression && (type === 'file' || type === 'dir')) setCompression(inode, compression);
  else if (type === 'file' || type === 'symlink') inode.mark('data', true);
  if (type === 'dir') {
    inode.mark('dentry', true);
    inode.set({ depth: 1, size: inode.inlineArea.length });
    const directory = new Directory(fs, inode);
    directory.add(fromText('.'), inode.ino, DENTRY_TYPE.dir);
    directory.add(fromText('..'), (parent ?? inode).ino, DENTRY_TYPE.dir);
  }
  if (device) {
    // The first word takes the old 16-bit device number, and the second a larger one.
    const number = packDevice(device);
    inode.node.setWord(inode.words.first + (number <= MAX_U16 ? 0 : 1), number);
  }
  return inode;
}
