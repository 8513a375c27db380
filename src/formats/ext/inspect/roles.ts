// What a block is for, in words.
import { unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { walkMap } from '../read/map.js';
import type { Filesystem } from '../structures/filesystem.js';
import { descriptorPlace } from '../structures/geometry.js';
import { groupsWithTables, type Table } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { superblockPlace } from '../structures/superblock.js';

interface Role {
  role: string;
  path?: ByteString;
}

const CONTENT_ROLES: Readonly<Record<string, string>> = { dir: 'directory', symlink: 'symlink target' };
function tableRole({ sb }: Filesystem, group: number, { kind, block: start }: Table, block: number): string {
  if (kind === 'superblock')
    return block < descriptorPlace(sb, 0).block || block === start ? 'superblock' : 'group descriptors';
  if (kind !== 'inodeTable') return `${kind === 'blockBitmap' ? 'block' : 'inode'} bitmap of group ${group}`;
  const perBlock = sb.blockSize / sb.inodeSize;
  const first = group * sb.inodesPerGroup + (block - start) * perBlock + 1;
  return `inode table, inodes ${first} to ${first + perBlock - 1}`;
}

/** The roles that the wanted blocks have in `fs`. A block that no named file uses has none. */
export function rolesOf(
  fs: Filesystem,
  paths: Map<number, ByteString[]>,
  wanted: Set<number>,
): Map<number, Role> {
  const roles = new Map<number, Role>();
  const mark = (start: number, count: number, role: (block: number) => Role): void => {
    for (let block = start; block < Math.min(start + count, fs.storedBlocks); block++)
      if (wanted.has(block)) roles.set(block, role(block));
  };
  if (wanted.size === 0) return roles;
  for (const [ino, [path]] of paths) {
    const inode = new Inode(fs, ino);
    const content = CONTENT_ROLES[inode.type ?? 'file'] ?? 'data';
    const index = inode.is('extents') ? 'extent tree' : 'indirect block';
    if (inode.xattrBlock !== 0) mark(inode.xattrBlock, 1, () => ({ role: 'xattrs', path }));
    for (const item of walkMap(inode)) {
      if (item.kind === 'data') mark(item.block, item.count, () => ({ role: content, path }));
      else if (item.kind === 'index') mark(item.block, 1, () => ({ role: index, path }));
    }
  }
  unlessCorrupt(() => {
    for (const group of groupsWithTables(fs)) {
      for (const table of group.tables())
        mark(table.block, table.count, (block) => ({ role: tableRole(fs, group.index, table, block) }));
      mark(group.place.block, 1, () => ({ role: 'group descriptors' }));
    }
  });
  mark(superblockPlace(fs.sb).block, 1, () => ({ role: 'superblock' }));
  return roles;
}
