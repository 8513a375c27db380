// Audits one inode: its fields, its map and its xattrs.
import { corrupt } from '../../../base/errors.js';
import { alignUp } from '../../../base/numbers.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { attempt, failedChecksum } from '../../shared/problem.js';
import { INO, LE } from '../layout.js';
import { inlineTail, linkTarget, valueInodeOf, xattrValue } from '../read/content.js';
import { walkMap } from '../read/map.js';
import { requirePossibleSize, requireSoundFlags } from '../read/validity.js';
import { has } from '../structures/features.js';
import { groupOf, groupStart, headerBlocks } from '../structures/geometry.js';
import type { Inode } from '../structures/inode.js';
import {
  isLustreValue,
  XATTRS,
  xattrChecksumOk,
  xattrHashOk,
  xattrsInBlock,
  xattrsInInode,
} from '../structures/xattr.js';
import { auditFields } from './fields.js';
import { auditResizeInode } from './resize.js';
import { blockCountProblem, SpaceCounter } from './space.js';
import type { AuditState } from './state.js';

const LOST_BLOCKS =
  'blocks that the file no longer pointed to are freed; any data in them is lost, and reads as zeros';

/** The bad blocks are claimed right after the tables. Of those, only a backup can be done without. */
function claimBadBlocks(audit: AuditState, start: number, count: number): void {
  const { sb } = audit.fs;
  for (let block = start; block < start + count; block++) {
    const group = groupOf(sb, block);
    const isBackup = group > 0 && block < groupStart(sb, group) + headerBlocks(sb, group);
    if (audit.blocks.add(block, 1) !== undefined && !isBackup)
      audit.remark({
        code: 'bad-group',
        message: `block ${block} is listed as bad, but holds a table`,
        block,
      });
  }
}

/** Returns the count of its blocks, or undefined if its map is damaged. */
function claimBlocks(audit: AuditState, inode: Inode): SpaceCounter | undefined {
  const { ino, size } = inode;
  const { sb } = audit.fs;
  const { blockSize } = sb;
  const mayShare = has(sb, 'shared_blocks');
  const counter = new SpaceCounter(inode);
  let isSound = true;
  for (const item of walkMap(inode)) {
    if (item.kind === 'fault') {
      const range = { start: item.range.start * blockSize, end: Math.min(size, item.range.end * blockSize) };
      audit.note({
        code: 'bad-data',
        message: item.reason,
        ino,
        range: range.start < range.end ? range : undefined,
      });
      isSound = false;
      continue;
    }
    const count = item.kind === 'data' ? item.count : 1;
    if (ino === INO.badBlocks) {
      claimBadBlocks(audit, item.block, count);
      continue;
    }
    const shared = audit.blocks.add(item.block, count);
    if (shared !== undefined && !mayShare) {
      audit.hasOverlap = true;
      audit.note({
        code: 'shared-block',
        message: `inode ${ino} has block ${shared}, which is also used by something else`,
        ino,
        block: shared,
      });
      return undefined;
    }
    if (item.kind === 'index' && !item.checksumOk)
      audit.note(failedChecksum('a node of the extent tree', ino, item.block));
    counter.add(item);
  }
  const { writtenEnd, writtenBytes } = counter;
  const hasHole = writtenEnd < size || (writtenBytes < writtenEnd && !has(sb, 'large_dir'));
  if (isSound && hasHole && inode.type === 'dir' && inode.hasBlocks)
    audit.note({ code: 'bad-directory', message: 'the directory lacks some of its blocks', ino });
  if (counter.reachesPastSize && inode.type && ino >= sb.firstIno)
    audit.remark({
      code: 'bad-size',
      message: `inode ${ino} has written blocks past its size`,
      ino,
    });
  return isSound ? counter : undefined;
}

/** Returns the bytes that the xattrs add to the inode's count of blocks. */
function claimXattrs(audit: AuditState, inode: Inode): number {
  const { fs, ino, xattrBlock } = inode;
  const clusterSize = fs.sb.blockSize * fs.sb.clusterBlocks;
  const own = xattrsInInode(inode);
  const inBlock = xattrsInBlock(inode);
  const users = audit.xattrUsers.get(xattrBlock) ?? 0;
  let charged = 0;
  for (const [index, xattr] of [...own, ...inBlock].entries()) {
    if (!xattrHashOk(xattr))
      audit.note({ code: 'bad-xattr', message: 'an xattr does not match its hash', ino });
    const valueInode = valueInodeOf(inode, xattr);
    const isVerified = valueInode !== undefined && audit.valueUsers.has(valueInode.ino);
    // A block counts once, however many inodes share it.
    if (valueInode && (users === 0 || index < own.length)) {
      const count = (audit.valueUsers.get(valueInode.ino) ?? 0) + 1;
      audit.valueUsers.set(valueInode.ino, isLustreValue(valueInode, inode) ? undefined : count);
    }
    if (!isVerified && !XATTRS.fullValue({ ...xattr, value: xattrValue(inode, xattr, audit.note) }, LE))
      throw corrupt('an ACL is malformed');
    charged += alignUp(valueInode?.size ?? 0, clusterSize);
  }
  if (xattrBlock === 0) return charged;
  audit.xattrUsers.set(xattrBlock, users + 1);
  if (users === 0 && audit.blocks.add(xattrBlock, 1) !== undefined) {
    audit.hasOverlap = true;
    throw corrupt(`the xattr block ${xattrBlock} is also used by something else`);
  }
  if (!xattrChecksumOk(fs, xattrBlock)) audit.note(failedChecksum('the xattr block', ino, xattrBlock));
  return charged + clusterSize;
}

function requireSoundFields(audit: AuditState, inode: Inode): void {
  const { fs, ino, type, size } = inode;
  if (!type && ino >= fs.sb.firstIno) throw corrupt(`inode ${ino} has no known type`);
  requireSoundFlags(inode);
  requirePossibleSize(inode);
  const hasStrayHigh = size < WORD_RANGE && inode.get('sizeHigh') !== 0;
  if (type === 'dir' && (hasStrayHigh || (inode.hasBlocks && size % fs.sb.blockSize !== 0)))
    throw corrupt(`inode ${ino} has an impossible size`);
  if (inode.is('inlineData')) inlineTail(inode);
  if (type === 'symlink' && !inode.is('encrypted')) linkTarget(inode, audit.note);
}

/** Counts the inode as in use and audits it. Returns false if it was visited before. */
export function visitInode(audit: AuditState, inode: Inode): boolean {
  if (audit.inodes.add(inode.ino, 1) !== undefined) return false;
  const group = Math.floor((inode.ino - 1) / audit.fs.sb.inodesPerGroup);
  if (inode.type === 'dir') audit.directories.set(group, (audit.directories.get(group) ?? 0) + 1);
  auditInode(audit, inode);
  return true;
}

function auditInode(audit: AuditState, inode: Inode): void {
  const { ino, block } = inode;
  if (!inode.checksumOk) audit.note(failedChecksum(`inode ${ino}`, ino, block));
  if (ino === INO.resize) {
    attempt(audit.note, { code: 'bad-inode', block }, () => auditResizeInode(audit, inode));
    return;
  }
  attempt(audit.note, { code: 'bad-inode', ino, block }, () => requireSoundFields(audit, inode));
  if (audit.isThorough) auditFields(audit, inode);
  const own = claimBlocks(audit, inode);
  const ofXattrs = attempt(audit.note, { code: 'bad-xattr', ino }, () => claimXattrs(audit, inode));
  if (
    own !== undefined &&
    ofXattrs !== undefined &&
    own.bytes + ofXattrs !== inode.space &&
    ino !== INO.badBlocks
  ) {
    const mend = (): void => {
      inode.space = own.bytes + ofXattrs;
    };
    const problem = blockCountProblem(inode, own, ofXattrs);
    audit.faults.push({ ...problem, mend, isInInode: true, loss: problem.range && LOST_BLOCKS });
  }
  if (inode.get('dtime') !== 0) {
    const message = `inode ${ino} is in use, but has a deletion time`;
    audit.faults.push({
      code: 'deletion-time',
      severity: audit.minorSeverity,
      message,
      ino,
      block,
      mend: () => inode.set({ dtime: 0 }),
      isInInode: true,
    });
  }
}
