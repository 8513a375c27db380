import { unlessCorrupt } from '../../../base/errors.js';
import type { DumpFilter, DumpRecord, FileExtent, Scalar } from '../../../vfs/contract/volume.js';
import type { Transaction } from '../jbd/transaction.js';
import { DESCRIPTOR, INODE, LE, SUPERBLOCK } from '../layout.js';
import { entriesOf } from '../read/directory.js';
import { walkMap } from '../read/map.js';
import type { Mounted } from '../read/mount.js';
import { testBit } from '../structures/bitmap.js';
import { direntSize } from '../structures/dirents.js';
import type { Filesystem } from '../structures/filesystem.js';
import { type Group, groupsWithTables } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { superblockPlace } from '../structures/superblock.js';
import { xattrChecksumOk } from '../structures/xattr.js';

type Details = Partial<DumpRecord> & { at?: number; checksumOk?: boolean };

function record(
  { sb }: Filesystem,
  kind: string,
  block: number,
  { at = 0, checksumOk, ...details }: Details,
): DumpRecord {
  const isVerified = checksumOk !== undefined && (kind === 'group' ? sb.hasGroupChecksums : sb.hasChecksums);
  return {
    kind,
    offset: block * sb.blockSize + at,
    length: sb.blockSize,
    block,
    live: true,
    fields: {},
    state: isVerified && !checksumOk ? 'damaged' : 'live',
    checksums: isVerified ? { [kind]: checksumOk } : {},
    ...details,
  };
}

function* groupRecords(fs: Filesystem, group: Group): Generator<DumpRecord> {
  const names = Object.keys(DESCRIPTOR.fields) as (keyof typeof DESCRIPTOR.fields)[];
  const fields = { group: group.index, ...Object.fromEntries(names.map((name) => [name, group.get(name)])) };
  const { block, at } = group.place;
  yield record(fs, 'group', block, {
    at,
    length: fs.sb.descriptorSize,
    fields,
    checksumOk: group.checksumOk,
  });
  for (const [kind, bitmap] of [
    ['block-bitmap', 'blockBitmap'],
    ['inode-bitmap', 'inodeBitmap'],
  ] as const) {
    const checksumOk = unlessCorrupt(() => group.bitmapChecksumOk(bitmap)) ?? false;
    if (!group.isUninitialized(bitmap))
      yield record(fs, kind, group.get(bitmap), { fields: { group: group.index }, checksumOk });
  }
}

function* inodeRecords(inode: Inode): Generator<DumpRecord> {
  const { fs, ino, block, at, xattrBlock } = inode;
  const fields = { ...INODE.read(inode.bytes, LE), size: inode.size, ...inode.owner };
  const isLive = inode.get('links') > 0;
  const state = !isLive && { live: false, state: 'deleted' };
  yield record(fs, 'inode', block, {
    at,
    length: fs.sb.inodeSize,
    inode: ino,
    fields,
    checksumOk: inode.checksumOk,
    ...state,
  });
  if (!isLive) return;
  if (!fs.whyUnusable(xattrBlock))
    yield record(fs, 'xattrs', xattrBlock, { inode: ino, checksumOk: xattrChecksumOk(fs, xattrBlock) });
  for (const item of walkMap(inode)) {
    if (item.kind === 'data') {
      const fields = { logical: item.logical, blocks: item.count, unwritten: item.isUnwritten };
      yield record(fs, 'data', item.block, { length: item.count * fs.sb.blockSize, inode: ino, fields });
    } else if (item.kind === 'index') {
      yield inode.is('extents')
        ? record(fs, 'extent-node', item.block, { inode: ino, checksumOk: item.checksumOk })
        : record(fs, 'indirect', item.block, { inode: ino });
    }
  }
  if (inode.type !== 'dir') return;
  for (const { name, ino: child, type, block, at } of entriesOf(inode, () => undefined)) {
    const place = { at: inode.hasBlocks ? at : inode.at, length: direntSize(name.length) };
    yield record(fs, 'dirent', block, {
      ...place,
      inode: ino,
      fields: { ino: child, type },
      names: { name },
    });
  }
}

function* transactionRecords(
  { stored, journal }: Mounted,
  transaction: Transaction,
  state: string,
): Generator<DumpRecord> {
  const { sequence, at, commitAt, blocks, revokes, time } = transaction;
  const inLog = (kind: string, block: number, fields: Record<string, Scalar>, checksums = {}): DumpRecord =>
    record(stored, kind, journal?.log.homeOf(block) ?? block, {
      live: state === 'pending',
      state,
      checksums,
      fields: { sequence, journalBlock: block, ...fields },
    });
  const isChecksummed = journal?.scan.superblock.features.some((name) =>
    name.startsWith('journal_checksum_v'),
  );
  yield inLog('transaction', at, { blocks: blocks.length, revokes: revokes.join(',') });
  for (const { at, target, escaped, checksumOk } of blocks)
    yield inLog('logged-block', at, { target, escaped }, isChecksummed ? { data: checksumOk } : {});
  if (commitAt !== undefined) yield inLog('commit', commitAt, time === undefined ? {} : { time });
}

function* allRecords(mounted: Mounted, fs: Filesystem): Generator<DumpRecord> {
  const { block, at } = superblockPlace(fs.sb);
  const fields = Object.fromEntries(
    Object.entries(fs.currentSuperblock).filter(([, value]) => typeof value === 'number'),
  ) as Record<string, number>;
  yield record(fs, 'superblock', block, {
    at,
    length: SUPERBLOCK.size,
    fields,
    checksumOk: fs.sb.checksumOk,
  });
  const { transactions = [], uncommitted } = mounted.journal?.scan ?? {};
  for (const [index, each] of transactions.entries())
    yield* transactionRecords(mounted, each, index < mounted.transactions.length ? 'pending' : 'dropped');
  if (uncommitted) yield* transactionRecords(mounted, uncommitted, 'uncommitted');
  for (const group of groupsWithTables(fs)) {
    yield* groupRecords(fs, group);
    const { blockSize, inodeSize, inodesPerGroup } = fs.sb;
    const stored = ((fs.storedBlocks - group.get('inodeTable')) * blockSize) / inodeSize;
    const map = stored > 0 && unlessCorrupt(() => group.bitmap('inodeBitmap'));
    if (!map) continue;
    for (let bit = 0; bit < Math.min(inodesPerGroup, stored); bit++) {
      if (!testBit(map, bit)) continue;
      const inode = new Inode(fs, group.index * inodesPerGroup + bit + 1);
      if (inode.type) yield* inodeRecords(inode);
    }
  }
}

export function* dump(mounted: Mounted, fs: Filesystem, { inode, block }: DumpFilter): Generator<DumpRecord> {
  const { blockSize, inodeCount } = fs.sb;
  if (inode !== undefined && (inode < 1 || inode > inodeCount)) return;
  const records = inode === undefined ? allRecords(mounted, fs) : inodeRecords(new Inode(fs, inode));
  for (const each of records) {
    if (block === undefined || (block >= each.block && block * blockSize < each.offset + each.length))
      yield each;
  }
}

export function* mapFile(inode: Inode): Generator<FileExtent> {
  const { size, type } = inode;
  const { blockSize } = inode.fs.sb;
  if (size === 0 || (type !== 'file' && type !== 'symlink')) return;
  if (!inode.hasBlocks) {
    yield { kind: 'inline', start: 0, end: size, offset: inode.block * blockSize + inode.at };
    return;
  }
  let at = 0;
  for (const item of walkMap(inode, { start: 0, end: Math.ceil(size / blockSize) })) {
    if (item.kind === 'index') continue;
    const blocks =
      item.kind === 'fault' ? item.range : { start: item.logical, end: item.logical + item.count };
    const start = blocks.start * blockSize;
    const end = Math.min(size, blocks.end * blockSize);
    if (start >= end) continue;
    if (start > at) yield { kind: 'hole', start: at, end: start };
    if (item.kind === 'fault') yield { kind: 'missing', start, end };
    else
      yield { kind: item.isUnwritten ? 'unwritten' : 'blocks', start, end, offset: item.block * blockSize };
    at = end;
  }
  if (at < size) yield { kind: 'hole', start: at, end: size };
}
