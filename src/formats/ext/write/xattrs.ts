// Decides where each of an inode's xattrs goes: in the inode, in its xattr block, or with `ea_inode`, for a value that
// fits in neither, in an inode of its own. Such a value inode counts the entries that name it, and an entry in a
// shared block counts once. Its clusters are added to the block count of every inode that has the xattr.
import { copyOf, NO_BYTES } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { compareNames } from '../../../base/names.js';
import { alignUp, sum } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { ENCRYPTION_XATTR_PREFIX, LE, WORD } from '../layout.js';
import { has } from '../structures/features.js';
import { Inode } from '../structures/inode.js';
import {
  isInlineTail,
  isLustreValue,
  referencesTo,
  setReferences,
  setUsersOfValue,
  storedXattrs,
  usersOfValue,
  xattrsInInode,
} from '../structures/xattr.js';
import { entryHash } from '../structures/xattr-hash.js';
import {
  type NewXattr,
  roomInBlock,
  roomInInode,
  storeInBlock,
  storeInInode,
  xattrSize,
} from '../structures/xattr-packing.js';
import type { Allocator } from './allocator.js';
import { blankInode, freeInode } from './inodes.js';
import { appendBlock } from './mapping.js';
import { truncateBlocks } from './truncate.js';

/** Inline data must be in the inode. The encryption context is needed whenever the inode is. */
const comesFirst = (xattr: NewXattr): boolean =>
  isInlineTail(xattr) || xattr.prefix === ENCRYPTION_XATTR_PREFIX;

/** Puts as many as fit in the inode, the largest first. The rest are sorted as a block needs. */
function divideXattrs(inode: Inode, xattrs: NewXattr[]): { inInode: NewXattr[]; inBlock: NewXattr[] } {
  const inOrder = xattrs.toSorted(
    (a, b) => a.prefix - b.prefix || a.name.length - b.name.length || compareNames(a.name, b.name),
  );
  const byPriority = inOrder.toSorted(
    (a, b) => Number(comesFirst(b)) - Number(comesFirst(a)) || xattrSize(b) - xattrSize(a),
  );
  let room = roomInInode(inode);
  const inInode: NewXattr[] = [];
  for (const xattr of byPriority) {
    if (xattrSize(xattr) > room) continue;
    room -= xattrSize(xattr);
    inInode.push(xattr);
  }
  return { inInode, inBlock: inOrder.filter((xattr) => !inInode.includes(xattr)) };
}

/** Moves the value to a new inode, which has no users yet. */
function withValueInode(allocator: Allocator, user: Inode, { prefix, name, value }: NewXattr): NewXattr {
  const { fs } = user;
  const source = { type: 'file', mode: 0o600, ...user.owner, atime: 0, mtime: 0, ctime: 0 } as const;
  const valueInode = blankInode(fs, allocator.takeInode(false), source);
  const checksum = crc32c(value, fs.sb.checksumSeed);
  valueInode.set({ links: 1, atime: checksum | 0 });
  valueInode.mark('xattrValue', true);
  // As metadata, so that the value is committed with its entry in any journal mode.
  for (let at = 0; at < value.length; at += fs.sb.blockSize)
    appendBlock(allocator, valueInode).bytes.set(value.subarray(at, at + fs.sb.blockSize));
  valueInode.size = value.length;
  const hash = entryHash(name, WORD.encode(LE, { value: checksum }));
  return { prefix, name, value: NO_BYTES, hash, external: { ino: valueInode.ino, size: value.length } };
}

/** As `divideXattrs`, but gives the largest values inodes of their own until the rest fit. */
function placeXattrs(
  allocator: Allocator,
  inode: Inode,
  xattrs: NewXattr[],
): ReturnType<typeof divideXattrs> {
  const { sb } = inode.fs;
  const places = divideXattrs(inode, xattrs);
  const excess = sum(places.inBlock, xattrSize) - roomInBlock(sb.blockSize);
  if (excess <= 0) return places;
  const largest = places.inBlock.reduce((a, b) => (b.value.length > a.value.length ? b : a));
  if (!has(sb, 'ea_inode') || largest.value.length === 0)
    throw new FlashfsError(
      'limit',
      `its xattrs are ${excess} bytes too large for a block of ${sb.blockSize}`,
    );
  const moved = withValueInode(allocator, inode, largest);
  return placeXattrs(allocator, inode, xattrs.with(xattrs.indexOf(largest), moved));
}

/** Changes the count of users of the xattrs' value inodes, and frees those that have none left. */
function addUsers(allocator: Allocator, user: Inode, xattrs: NewXattr[], count: 1 | -1, time = 0): void {
  for (const { external } of xattrs) {
    if (!external) continue;
    const valueInode = new Inode(user.fs, external.ino);
    if (!valueInode.is('xattrValue')) throw corrupt(`inode ${external.ino} does not hold an xattr's value`);
    const users = usersOfValue(valueInode) + count;
    if (users < 0) throw corrupt(`inode ${external.ino} has no users left`);
    setUsersOfValue(valueInode, users);
    if (users > 0) continue;
    truncateBlocks(allocator, valueInode, 0);
    freeInode(allocator, valueInode, time);
  }
}

/** The xattrs that no other inode has through a shared block. */
function ownXattrs(inode: Inode): NewXattr[] {
  const { fs, xattrBlock } = inode;
  const all = storedXattrs(inode);
  return xattrBlock !== 0 && referencesTo(fs, xattrBlock) > 1 ? xattrsInInode(inode) : all;
}

function dropXattrBlock(allocator: Allocator, inode: Inode): void {
  const { fs, xattrBlock } = inode;
  if (xattrBlock === 0) return;
  const references = referencesTo(fs, xattrBlock);
  if (references > 1) setReferences(fs, xattrBlock, references - 1);
  else allocator.free({ start: xattrBlock, end: xattrBlock + 1 });
  inode.space -= fs.sb.blockSize * fs.sb.clusterBlocks;
  inode.xattrBlock = 0;
}

/** For an inode that is being deleted. */
export function releaseXattrs(allocator: Allocator, inode: Inode, time: number): void {
  addUsers(allocator, inode, ownXattrs(inode), -1, time);
  dropXattrBlock(allocator, inode);
}

function spaceOfValues({ fs }: Inode, xattrs: NewXattr[]): number {
  return sum(xattrs, ({ external }) => alignUp(external?.size ?? 0, fs.sb.blockSize * fs.sb.clusterBlocks));
}

/** Replaces all of an inode's xattrs. If it has inline data, the xattr that continues it must be among them. */
export function writeXattrs(allocator: Allocator, inode: Inode, xattrs: NewXattr[]): void {
  const { fs } = inode;
  const old = storedXattrs(inode);
  const released = ownXattrs(inode);
  if (old.some(({ external }) => external && isLustreValue(new Inode(fs, external.ino), inode)))
    throw new FlashfsError(
      'unsupported',
      "it has a large xattr in Lustre's form, so its xattrs cannot be changed",
    );
  // The values may be views of the very bytes that are about to be replaced.
  const copies = xattrs.map((xattr) => ({ ...xattr, value: copyOf(xattr.value) }));
  const { inInode, inBlock } = placeXattrs(allocator, inode, copies);
  const all = [...inInode, ...inBlock];
  addUsers(allocator, inode, all, 1);
  addUsers(allocator, inode, released, -1);
  inode.space += spaceOfValues(inode, all) - spaceOfValues(inode, old);
  storeInInode(inode, inInode);
  fs.setFeature('ext_attr', true);
  if (inode.xattrBlock !== 0 && (inBlock.length === 0 || referencesTo(fs, inode.xattrBlock) > 1))
    dropXattrBlock(allocator, inode);
  if (inBlock.length === 0) return;
  if (inode.xattrBlock === 0) inode.xattrBlock = allocator.takeBlockFor(inode);
  storeInBlock(inode, inBlock);
}
