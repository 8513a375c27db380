// The resize inode owns the blocks that are reserved for more group descriptors. Its double indirect block lists
// those in group 0, and each of them, read as an indirect block, lists its backups in the other groups.
import { isFilled, sameBytes } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { plural } from '../../../base/numbers.js';
import { DIRECT_BLOCKS, INODE_MAP, WORD } from '../layout.js';
import { has } from '../structures/features.js';
import { backupGroups, descriptorBlocks, descriptorPlace } from '../structures/geometry.js';
import { type Inode, setWord, wordAt } from '../structures/inode.js';
import type { Superblock } from '../structures/superblock.js';
import type { AuditState } from './state.js';

const DOUBLE_INDIRECT = DIRECT_BLOCKS + 1;
/** A mend is one operation, which must fit in a transaction of the smallest journal. */
const BLOCKS_PER_MEND = 128;

/** What belongs in the reserved `block`: the address of its backup in each of `groups`. */
export function listOfBackups(sb: Superblock, groups: number[], block: number): Uint8Array {
  const list = new Uint8Array(sb.blockSize);
  for (const [position, group] of groups.entries())
    setWord(list, position, block + group * sb.blocksPerGroup);
  return list;
}

/** Linux follows these pointers when it grows the file system. Only the top block is the inode's own. */
export function auditResizeInode(audit: AuditState, inode: Inode): void {
  const { fs, map } = inode;
  const { sb } = fs;
  const top = wordAt(map, DOUBLE_INDIRECT);
  const isUsable = !fs.whyUnusable(top);
  const isShared = isUsable && audit.blocks.add(top, 1) !== undefined;
  audit.hasOverlap ||= isShared;
  if (!has(sb, 'resize_inode')) {
    const message = 'the resize inode has blocks, though the feature resize_inode is off';
    if (!isFilled(map, 0))
      audit.note({ code: 'bad-inode', severity: 'warning', message, block: inode.block });
    return;
  }
  const malformed = corrupt('the resize inode does not match the reserved GDT blocks');
  if (!isUsable || isShared || inode.type !== 'file') throw malformed;
  for (let mapIndex = 0; mapIndex < INODE_MAP.size / WORD.size; mapIndex++)
    if (mapIndex !== DOUBLE_INDIRECT && wordAt(map, mapIndex) !== 0) throw malformed;
  const perBlock = sb.blockSize / WORD.size;
  const backups = backupGroups(sb).slice(0, perBlock);
  const first = descriptorBlocks(sb);
  if (sb.reservedDescriptorBlocks > perBlock) throw malformed;
  // Whole blocks are compared, because Linux would follow a stray pointer like any other.
  const expectedTop = new Uint8Array(sb.blockSize);
  const wrongLists: number[] = [];
  for (let index = first; index < first + sb.reservedDescriptorBlocks; index++) {
    const block = descriptorPlace(sb, 0).block + index;
    setWord(expectedTop, index % perBlock, block);
    if (!sameBytes(fs.block(block), listOfBackups(sb, backups, block))) wrongLists.push(block);
  }
  if (!sameBytes(fs.block(top), expectedTop)) throw malformed;

  // The top block confirms which blocks are reserved, and the geometry alone says what belongs in them. They
  // follow the descriptors, so whatever overwrites the start of an image destroys them too.
  for (let at = 0; at < wrongLists.length; at += BLOCKS_PER_MEND) {
    const blocks = wrongLists.slice(at, at + BLOCKS_PER_MEND);
    audit.faults.push({
      code: 'bad-inode',
      severity: audit.minorSeverity,
      message: `the resize inode has wrong pointers in ${plural(blocks.length, 'block')} reserved for the GDT`,
      block: blocks[0],
      isInInode: true,
      mend: () => {
        for (const block of blocks) fs.replace(block, listOfBackups(sb, backups, block));
      },
    });
  }

  // With clusters, the count depends on how the tables fall into them.
  const space = (1 + sb.reservedDescriptorBlocks * (1 + backups.length)) * sb.blockSize;
  if (sb.clusterBlocks > 1 || inode.space === space) return;
  audit.faults.push({
    code: 'block-count',
    message: `the resize inode counts ${inode.space} bytes of blocks, but has ${space}`,
    block: inode.block,
    isInInode: true,
    mend: () => {
      inode.space = space;
    },
  });
}
