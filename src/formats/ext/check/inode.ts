import { corrupt } from '../../../base/errors.js';
import { alignUp } from '../../../base/numbers.js';
import { attempt, failedChecksum } from '../../../vfs/problem.js';
import { wholeContent, xattrValue } from '../content.js';
import { has } from '../features.js';
import { type Inode, wordAt } from '../inode.js';
import { DIRECT_BLOCKS, INO, LE, WORD } from '../layout.js';
import { walkMap } from '../map.js';
import { storedXattrs, XATTRS, xattrChecksumOk } from '../xattr.js';
import type { Audit } from './audit.js';

/** Returns the bytes that its blocks take, or undefined if its map is damaged. */
function claimBlocks(audit: Audit, inode: Inode): number | undefined {
  const { ino, size } = inode;
  const { sb } = audit.fs;
  const { blockSize, clusterBlocks } = sb;
  const mayShare = ino === INO.badBlocks || has(sb, 'shared_blocks');
  const clusters = new Set<number>();
  let [blocks, written, isSound] = [0, 0, true];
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
    const shared = audit.blocks.add(item.block, count);
    if (shared !== undefined && !mayShare) {
      audit.note({
        code: 'shared-block',
        message: `inode ${ino} has block ${shared}, which has another use too`,
        ino,
        block: shared,
      });
      return undefined;
    }
    if (item.kind === 'index' && !item.checksumOk)
      audit.note(failedChecksum('a node of the extent tree', ino, item.block));
    if (item.kind === 'data' && !item.isUnwritten) written = item.logical + count;
    blocks += count;
    for (
      let at = item.block;
      clusterBlocks > 1 && at < item.block + count;
      at = alignUp(at + 1, clusterBlocks)
    )
      clusters.add(Math.floor(at / clusterBlocks));
  }
  if ((written - 1) * blockSize > size && !inode.is('verity') && inode.type && ino >= sb.firstIno)
    audit.note({
      code: 'bad-size',
      severity: 'warning',
      message: `inode ${ino} has written blocks past its size`,
      ino,
    });
  return isSound ? (clusterBlocks > 1 ? clusters.size * clusterBlocks : blocks) * blockSize : undefined;
}

/** Returns the bytes that they are charged with. */
function claimXattrs(audit: Audit, inode: Inode): number {
  const { fs, ino, xattrBlock } = inode;
  const clusterSize = fs.sb.blockSize * fs.sb.clusterBlocks;
  let charged = 0;
  for (const xattr of storedXattrs(inode)) {
    const value = xattrValue(inode, xattr, audit.note);
    if (!XATTRS.shownValue({ ...xattr, value }, LE)) throw corrupt('an ACL is malformed');
    charged += alignUp(xattr.elsewhere?.size ?? 0, clusterSize);
  }
  if (xattrBlock === 0) return charged;
  const users = audit.xattrUsers.get(xattrBlock) ?? 0;
  audit.xattrUsers.set(xattrBlock, users + 1);
  if (users === 0 && audit.blocks.add(xattrBlock, 1) !== undefined)
    throw corrupt(`the xattr block ${xattrBlock} has another use too`);
  if (!xattrChecksumOk(fs, xattrBlock)) audit.note(failedChecksum('the xattr block', ino, xattrBlock));
  return charged + clusterSize;
}

function requireSoundFields(audit: Audit, inode: Inode): void {
  const { fs, ino, type, size, fieldsEnd } = inode;
  if (!type && ino >= fs.sb.firstIno) throw corrupt(`inode ${ino} has no known type`);
  if (fieldsEnd > fs.sb.inodeSize || fieldsEnd % WORD.size !== 0)
    throw corrupt(`inode ${ino} has an impossible extra size`);
  if (!Number.isSafeInteger(size) || (type === 'dir' && inode.hasBlocks && size % fs.sb.blockSize !== 0))
    throw corrupt(`inode ${ino} has an impossible size`);
  if (type !== 'symlink' || inode.is('encrypted')) return;
  if (size === 0 || size >= fs.sb.blockSize || wholeContent(inode, audit.note).includes(0))
    throw corrupt("the symlink's target does not match its size");
}

export function auditInode(audit: Audit, inode: Inode): void {
  const { fs, ino, block } = inode;
  if (!inode.checksumOk) audit.note(failedChecksum(`inode ${ino}`, ino, block));
  if (ino === INO.resize) {
    // All but its top block are the room that the groups keep for more descriptors.
    const top = wordAt(inode.map, DIRECT_BLOCKS + 1);
    if (!fs.objectionTo(top)) audit.blocks.add(top, 1);
    return;
  }
  attempt(audit.note, { code: 'bad-inode', ino, block }, () => requireSoundFields(audit, inode));
  const own = claimBlocks(audit, inode);
  const ofXattrs = attempt(audit.note, { code: 'bad-xattr', ino }, () => claimXattrs(audit, inode));
  if (
    own !== undefined &&
    ofXattrs !== undefined &&
    own + ofXattrs !== inode.space &&
    ino !== INO.badBlocks
  ) {
    const message = `inode ${ino} counts ${inode.space} bytes of blocks, but has ${own + ofXattrs}`;
    const mend = (): void => {
      inode.space = own + ofXattrs;
    };
    audit.faults.push({ code: 'block-count', message, ino, block, mend });
  }
  if (inode.get('dtime') !== 0) {
    const message = `inode ${ino} is in use, but has a deletion time`;
    audit.faults.push({
      code: 'deletion-time',
      severity: 'warning',
      message,
      ino,
      block,
      mend: () => inode.set({ dtime: 0 }),
    });
  }
}
