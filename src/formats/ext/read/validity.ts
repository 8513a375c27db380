// What Linux demands of an inode before it opens it.
import { corrupt } from '../../../base/errors.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { WORD } from '../layout.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import type { Superblock } from '../structures/superblock.js';
import { indirectReach } from './map.js';

/** Each of these flags changes how the inode is read, and needs its feature. */
const FLAG_FEATURES = [
  ['extents', 'extent'],
  ['inlineData', 'inline_data'],
  ['encrypted', 'encrypt'],
  ['casefold', 'casefold'],
] as const;

/** Whether the inode is set aside for the file system's own use. The root directory is one of these. */
export function isReserved(sb: Superblock, ino: number): boolean {
  return (
    ino < sb.firstIno ||
    ino === sb.userQuotaIno ||
    ino === sb.groupQuotaIno ||
    ino === sb.projectQuotaIno ||
    ino === sb.orphanFileIno
  );
}

export function requirePossibleSize(inode: Inode): void {
  const { blockSize } = inode.fs.sb;
  const blocks = inode.is('extents') || inode.is('inlineData') ? WORD_RANGE : indirectReach(blockSize);
  if (inode.size > Math.min(blocks * blockSize, Number.MAX_SAFE_INTEGER))
    throw corrupt(`inode ${inode.ino} has an impossible size`);
}

/** An inode that fails this can still be read, though perhaps not rightly. */
export function requireSoundFlags(inode: Inode): void {
  const { fs, ino, fieldsEnd } = inode;
  if (fieldsEnd > fs.sb.inodeSize || fieldsEnd % WORD.size !== 0)
    throw corrupt(`inode ${ino} has an impossible extra size`);
  for (const [flag, feature] of FLAG_FEATURES) {
    if (inode.is(flag) && !has(fs.sb, feature))
      throw corrupt(`inode ${ino} uses the feature ${feature}, which the file system lacks`);
  }
  if (inode.is('inlineData') && inode.is('extents'))
    throw corrupt(`inode ${ino} has both inline data and extents`);
  if ((inode.is('immutable') || inode.is('appendOnly')) && inode.type === 'symlink')
    throw corrupt(`inode ${ino} is a symlink that is immutable or append-only`);
}

/** The inode that a directory entry names, if it can be shown at all. */
export function namedInode(fs: Filesystem, ino: number): Inode {
  const inode = new Inode(fs, ino);
  if (isReserved(fs.sb, ino)) throw corrupt(`the entry names the reserved inode ${ino}`);
  if (!inode.type || inode.get('links') === 0)
    throw corrupt(`the entry names inode ${ino}, which is not in use`);
  if (inode.is('xattrValue')) throw corrupt(`the entry names inode ${ino}, which holds an xattr's value`);
  requirePossibleSize(inode);
  return inode;
}
