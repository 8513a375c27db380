// What `info`, `dump` and `map` show.
import { unlessCorrupt } from '../../base/errors.js';
import { blockUse, type Usage } from '../../vfs/contract/usage.js';
import type { DumpFilter, DumpRecord, FileExtent, VolumeInfo } from '../../vfs/contract/volume.js';
import { type Inode, isHole, piecesOf } from './inode.js';
import { FLAG_NAMES, REFERENCE_UNIT, SUPERBLOCK } from './layout.js';
import { compressorOf, hasTable } from './superblock.js';
import type { Tables } from './tables.js';

export function describe({ sb, storage }: Tables): VolumeInfo {
  const features = Object.entries(FLAG_NAMES)
    .filter(([bit]) => sb.flags & (1 << Number(bit)))
    .map(([, name]) => name);
  const { inodeCount: inodes, fragmentCount: fragments, created } = sb;
  return {
    ...storage.facts,
    needsReplay: false,
    features,
    compression: [compressorOf(sb) as string],
    space: { total: sb.bytesUsed, used: sb.bytesUsed, dirty: 0, free: 0 },
    details: { squashfs: { version: `${sb.major}.${sb.minor}`, inodes, fragments, created } },
    rebuild: {},
  };
}

/** Past damage in the inode or in the fragment table, the rest of the file is `missing`. */
export function mapFile(tables: Tables, inode: Inode): FileExtent[] {
  const extents: FileExtent[] = [];
  unlessCorrupt(() => {
    for (const piece of piecesOf(tables, inode)) {
      const { start, end } = piece;
      const last = extents.at(-1);
      if (isHole(piece)) {
        if (last?.kind === 'hole') last.end = end;
        else extents.push({ kind: 'hole', start, end });
        continue;
      }
      const block = 'block' in piece ? piece.block : tables.fragmentBlock(piece.fragment);
      const offset = tables.storage.imageOffset(block.offset);
      const fields = { storedLength: block.length, compressed: block.isCompressed };
      extents.push({ kind: 'block' in piece ? 'data' : 'fragment', start, end, offset, fields });
    }
  });
  const start = extents.at(-1)?.end ?? 0;
  if (inode.content && start < inode.stat.size)
    extents.push({ kind: 'missing', start, end: inode.stat.size });
  return extents;
}

function* records(
  tables: Tables,
  inodes: Inode[],
): Generator<Omit<DumpRecord, 'block' | 'live' | 'state' | 'checksums'>> {
  const { sb, storage } = tables;
  const fields = Object.fromEntries(Object.entries(sb).filter(([, value]) => hasTable(value)));
  yield { kind: 'superblock', offset: storage.imageOffset(0), length: SUPERBLOCK.size, fields };
  for (const inode of inodes) {
    const { ino, type, mode, uid, gid, mtime, nlink, size } = inode.stat;
    // An inode has no place of its own in the image, so its record names the metadata block that it starts in.
    const block = sb.inodeTable + Math.floor(inode.reference / REFERENCE_UNIT);
    const next = unlessCorrupt(() => tables.metadata(block).next);
    if (next === undefined) continue;
    const offsetInBlock = inode.reference % REFERENCE_UNIT;
    yield {
      kind: 'inode',
      offset: storage.imageOffset(block),
      length: next - block,
      inode: ino,
      fields: { type, mode: mode.toString(8), uid, gid, mtime, nlink, size, offsetInBlock },
    };
    for (const { kind, start, end, offset, fields } of mapFile(tables, inode)) {
      if (offset === undefined || !fields) continue;
      const length = fields.storedLength as number;
      yield { kind, offset, length, inode: ino, fields: { start, end, compressed: fields.compressed } };
    }
  }
}

export function* dump(tables: Tables, inodes: Inode[], filter: DumpFilter): Generator<DumpRecord> {
  for (const record of records(tables, inodes)) {
    const block = Math.floor(record.offset / tables.storage.unit.stride);
    if (filter.inode !== undefined && record.inode !== filter.inode) continue;
    if (filter.block !== undefined && block !== filter.block) continue;
    yield { ...record, block, live: true, state: 'live', checksums: {} };
  }
}

/** Nothing in a SquashFS is ever obsolete, so every block but the last is full. */
export function usage({ sb, storage }: Tables): Usage {
  const { name, size, stride } = storage.unit;
  const used = Math.min(sb.bytesUsed, storage.size);
  const place = (offset: number): number => storage.imageOffset(Math.min(offset, used));
  let left = used;
  const blocks = Array.from({ length: Math.ceil(place(used) / stride) }, (_, block) => {
    if (storage.facts.badBlocks.includes(block)) return blockUse(size, 0, 0, 'bad');
    const live = Math.min(size, left);
    left -= live;
    // Nothing can be added to a SquashFS, so the rest of its last block is not free space.
    return blockUse(live, live, 0, 'used');
  });
  const areas = [
    { name: 'data', start: 0, end: place(sb.inodeTable) },
    { name: 'inodes', start: place(sb.inodeTable), end: place(sb.directoryTable) },
    { name: 'directories and tables', start: place(sb.directoryTable), end: place(used) },
  ];
  return { unit: name, stride, blocks, areas };
}
