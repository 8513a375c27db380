// What an inode says of its file, in the terms that all formats share.

import { type ByteString, fromCString } from '../../../base/names.js';
import { isDevice, PERMISSION_MASK, type Stat, unpackDevice } from '../../../vfs/contract/inode.js';
import { addNanoseconds, NANOSECONDS_FIELD } from '../../../vfs/contract/times.js';
import { INODE_FLAGS, type InodeFlag } from '../../../vfs/posix/inode-flags.js';
import { noKeyTarget } from '../../shared/fscrypt/no-key-name.js';
import { CHATTR_FLAGS, COMPRESSORS, DEVICE, INODE_FLAG, LE } from '../layout.js';
import { type InodeNode, validateInode } from '../structures/leaves.js';
import type { Superblock } from '../structures/superblock.js';

export const isEncrypted = ({ flags }: InodeNode): boolean => (flags & INODE_FLAG.encrypted) !== 0;

export function targetOf(inode: InodeNode): ByteString {
  return isEncrypted(inode) ? noKeyTarget(inode.data) : fromCString(inode.data);
}

/** Throws `corrupt` if Linux would not open the inode. */
export function statOf(inode: InodeNode, { defaultCompr }: Superblock): Stat {
  const type = validateInode(inode);
  const { inum, uid, gid, atime, mtime, ctime, nlink } = inode;
  const stat: Stat = {
    ino: inum,
    type,
    mode: inode.mode & PERMISSION_MASK,
    uid,
    gid,
    atime,
    mtime,
    ctime,
    nlink,
    size: 0,
  };
  addNanoseconds(stat, (name) => inode[NANOSECONDS_FIELD[name]]);
  if (type === 'file') stat.size = inode.size;
  if (type === 'symlink') stat.size = targetOf(inode).length;
  if (isDevice(type)) stat.device = unpackDevice(DEVICE.get('packed', inode.data, LE));
  if (isEncrypted(inode)) stat.encrypted = true;
  const flags: InodeFlag[] = CHATTR_FLAGS.filter((flag) => inode.flags & INODE_FLAG[flag]);
  const couldCompress = (type === 'file' || type === 'dir') && COMPRESSORS[defaultCompr] !== 'none';
  if (couldCompress && !(inode.flags & INODE_FLAG.compress)) flags.push('nocompress');
  if (flags.length > 0) stat.flags = INODE_FLAGS.filter((flag) => flags.includes(flag));
  return stat;
}
