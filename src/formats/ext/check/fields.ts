// Fields of an inode that e2fsck objects to, though they change nothing in how the file is read.
import { unlessCorrupt } from '../../../base/errors.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { CREATOR_HURD, CREATOR_LINUX, INO } from '../layout.js';
import { blockAt } from '../read/map.js';
import { type Feature, has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import type { AuditState } from './state.js';

const isSpecial = ({ type }: Inode): boolean => type !== 'file' && type !== 'dir' && type !== 'symlink';
const isFromLinux = ({ fs }: Inode): boolean => fs.sb.creator === CREATOR_LINUX;

function hasLongerTarget(link: Inode): boolean {
  if (link.get('sizeHigh') !== 0) return true;
  if (link.is('encrypted') || link.is('inlineData')) return false;
  const stored = link.hasBlocks ? unlessCorrupt(() => link.fs.readData(blockAt(link, 0))) : link.map;
  return (stored?.at(link.size) ?? 0) !== 0;
}

/** By what the inode has, whether it has it. */
const STRAY_FIELDS = Object.entries<(inode: Inode) => boolean>({
  'a fragment address': (inode) => inode.get('fragment') !== 0,
  'high bits in its xattr block, without the feature 64bit': (inode) =>
    inode.get('xattrBlockHigh') !== 0 && !has(inode.fs.sb, '64bit') && inode.fs.sb.creator !== CREATOR_HURD,
  'high bits in its count of blocks, without the feature huge_file': (inode) =>
    inode.get('sectorsHigh') !== 0 && !has(inode.fs.sb, 'huge_file') && isFromLinux(inode),
  'the flag imagic, without the feature': (inode) => inode.is('imagic') && !has(inode.fs.sb, 'imagic_inodes'),
  'the flag for an index, which it cannot have': (inode) =>
    inode.is('indexed') && (inode.type !== 'dir' || !has(inode.fs.sb, 'dir_index')),
  'the flag casefold, but is not a directory': (inode) => inode.is('casefold') && inode.type !== 'dir',
  'the flag for extents, but no place for them': (inode) => inode.is('extents') && !inode.hasBlocks,
  'inline data, but is a special file': (inode) => inode.is('inlineData') && isSpecial(inode),
  'a target that goes on past its size': (inode) => inode.type === 'symlink' && hasLongerTarget(inode),
  'a size, but is a special file': (inode) =>
    isSpecial(inode) && (inode.get('size') !== 0 || inode.get('sizeHigh') !== 0),
});

/** Linux turns these features on when a file first needs them, so turning them on is always right. */
function auditFeature(audit: AuditState, { fs, ino }: Inode, feature: Feature): void {
  if (has(fs.sb, feature) || audit.missingFeatures.has(feature)) return;
  audit.missingFeatures.add(feature);
  audit.faults.push({
    code: 'bad-superblock',
    message: `the superblock lacks the feature ${feature}, which inode ${ino} needs`,
    mend: () => fs.setFeature(feature, true),
  });
}

/** A reserved inode that the superblock gives no role must not look like a file. */
export function auditUnassigned(audit: AuditState, inode: Inode): void {
  const { ino, block } = inode;
  // The journal's inode outlives the feature, and the superblock's own check reports that.
  if (ino === INO.bootLoader || ino === INO.resize || ino === INO.journal) return;
  if (inode.get('mode') !== 0 || inode.get('links') !== 0)
    audit.remark({
      code: 'bad-inode',
      message: `the reserved inode ${ino} should be unused, but is not blank`,
      block,
    });
}

export function auditFields(audit: AuditState, inode: Inode): void {
  const { ino, block, type } = inode;
  if (!type) return;
  for (const [what, isStray] of STRAY_FIELDS)
    if (isStray(inode)) audit.remark({ code: 'bad-inode', message: `inode ${ino} has ${what}`, ino, block });
  if (inode.xattrBlock !== 0) auditFeature(audit, inode, 'ext_attr');
  if (type === 'file' && inode.size >= WORD_RANGE / 2) auditFeature(audit, inode, 'large_file');
}
