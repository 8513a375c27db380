// The resize inode's indirect blocks are the room that the groups keep for more descriptors.
import { corrupt } from '../../../base/errors.js';
import { has } from '../features.js';
import { backupGroups, descriptorBlocks, descriptorPlace } from '../geometry.js';
import { type Inode, wordAt } from '../inode.js';
import { DIRECT_BLOCKS, INODE_MAP, WORD } from '../layout.js';
import type { Audit } from './audit.js';

const TOP_SLOT = DIRECT_BLOCKS + 1;

/** Linux follows these pointers when it grows the file system. Only the top block is the inode's own. */
export function auditResizeInode(audit: Audit, inode: Inode): void {
  const { fs, map } = inode;
  const { sb } = fs;
  const top = wordAt(map, TOP_SLOT);
  const isUsable = !fs.objectionTo(top);
  const isShared = isUsable && audit.blocks.add(top, 1) !== undefined;
  audit.hasOverlap ||= isShared;
  if (!has(sb, 'resize_inode')) return;
  const malformed = corrupt('the resize inode does not match the room kept for more descriptors');
  if (!isUsable || isShared || inode.type !== 'file') throw malformed;
  for (let slot = 0; slot < INODE_MAP.size / WORD.size; slot++)
    if (slot !== TOP_SLOT && wordAt(map, slot) !== 0) throw malformed;
  const perBlock = sb.blockSize / WORD.size;
  const backups = backupGroups(sb);
  const first = descriptorBlocks(sb);
  if (sb.reservedDescriptorBlocks > perBlock) throw malformed;
  for (let index = first; index < first + sb.reservedDescriptorBlocks; index++) {
    const block = descriptorPlace(sb, 0).block + index;
    if (wordAt(fs.block(top), index % perBlock) !== block) throw malformed;
    for (const [position, group] of backups.slice(0, perBlock).entries())
      if (wordAt(fs.block(block), position) !== block + group * sb.blocksPerGroup) throw malformed;
  }
}
