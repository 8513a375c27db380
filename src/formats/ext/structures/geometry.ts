// Where the superblock's copies and the group descriptors lie.
import { has } from './features.js';
import { type Superblock, superblockPlace } from './superblock.js';

export const groupStart = (sb: Superblock, group: number): number =>
  sb.firstDataBlock + group * sb.blocksPerGroup;

export const groupOf = (sb: Superblock, block: number): number =>
  Math.floor((block - sb.firstDataBlock) / sb.blocksPerGroup);

/** The last group may be short. */
export const clustersIn = (sb: Superblock, group: number): number =>
  Math.min(sb.clustersPerGroup, Math.ceil((sb.blockCount - groupStart(sb, group)) / sb.clusterBlocks));

export const descriptorsPerBlock = (sb: Superblock): number => sb.blockSize / sb.descriptorSize;

export const descriptorBlocks = (sb: Superblock): number =>
  Math.ceil(sb.groupCount / descriptorsPerBlock(sb));

function isPowerOf(base: number, value: number): boolean {
  let power = 1;
  while (power < value) power *= base;
  return power === value;
}

/** With `sparse_super`, only groups 0 and 1 and the powers of 3, 5 and 7 have one. */
export function hasSuperblock(sb: Superblock, group: number): boolean {
  if (group === 0) return true;
  if (has(sb, 'sparse_super2')) return group === sb.firstBackupGroup || group === sb.secondBackupGroup;
  return !has(sb, 'sparse_super') || [3, 5, 7].some((base) => isPowerOf(base, group));
}

export const backupGroups = (sb: Superblock): number[] =>
  Array.from({ length: sb.groupCount }, (_, group) => group).filter(
    (group) => group > 0 && hasSuperblock(sb, group),
  );

/** The block after a group's superblock, or its first if it has none. */
function afterSuperblock(sb: Superblock, group: number): number {
  return group === 0
    ? superblockPlace(sb).block + 1
    : groupStart(sb, group) + Number(hasSuperblock(sb, group));
}

/** With `meta_bg`, a block of descriptors lies among the groups that it describes. */
const isInMetaGroup = (sb: Superblock, index: number): boolean =>
  has(sb, 'meta_bg') && index >= sb.firstMetaGroup;

export function descriptorPlace(sb: Superblock, group: number): { block: number; at: number } {
  const perBlock = descriptorsPerBlock(sb);
  const index = Math.floor(group / perBlock);
  const block = isInMetaGroup(sb, index)
    ? afterSuperblock(sb, index * perBlock)
    : afterSuperblock(sb, 0) + index;
  return { block, at: (group % perBlock) * sb.descriptorSize };
}

/** With `meta_bg`, the second and the last group of a meta group have a copy of its descriptor block. */
const metaBackupGroups = (sb: Superblock, index: number): number[] =>
  [...new Set([1, descriptorsPerBlock(sb) - 1])]
    .map((position) => index * descriptorsPerBlock(sb) + position)
    .filter((group) => group % descriptorsPerBlock(sb) !== 0 && group < sb.groupCount);

/** Each copy of a block of descriptors. */
export function* descriptorBackups(sb: Superblock): Generator<{ original: number; backup: number }> {
  const perBlock = descriptorsPerBlock(sb);
  const groups = backupGroups(sb).filter((group) => !isInMetaGroup(sb, Math.floor(group / perBlock)));
  for (let index = 0; index < descriptorBlocks(sb); index++) {
    const original = descriptorPlace(sb, index * perBlock).block;
    const backups = isInMetaGroup(sb, index)
      ? metaBackupGroups(sb, index).map((group) => afterSuperblock(sb, group))
      : groups.map((group) => afterSuperblock(sb, group) + index);
    for (const backup of backups) yield { original, backup };
  }
}

/** How many blocks at a group's start hold a superblock, descriptors and the room kept for more of them. */
export function headerBlocks(sb: Superblock, group: number): number {
  const perBlock = descriptorsPerBlock(sb);
  const own = afterSuperblock(sb, group) - groupStart(sb, group);
  if (isInMetaGroup(sb, Math.floor(group / perBlock))) {
    // The first, the second and the last group of a meta group each have a copy of its descriptor block.
    const hasDescriptors = [0, 1, perBlock - 1].includes(group % perBlock);
    return hasDescriptors ? own + 1 : own;
  }
  if (!hasSuperblock(sb, group)) return 0;
  return own + (has(sb, 'meta_bg') ? sb.firstMetaGroup : descriptorBlocks(sb) + sb.reservedDescriptorBlocks);
}
