import { toHex } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { hex } from '../../../base/numbers.js';
import type { DumpFilter, DumpRecord, Scalar } from '../../../vfs/contract/volume.js';
import { ReadBudget } from '../../shared/read-budget.js';
import {
  INODE,
  LE,
  LOG,
  NAT_ENTRY,
  SEGMENT,
  SIT_ENTRY,
  SUPERBLOCK,
  SUPERBLOCK_AT,
  XATTR_NODE_OFFSET,
} from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { packAt, readPack } from '../structures/checkpoint.js';
import { Inode } from '../structures/inode.js';
import { Node } from '../structures/node.js';
import { ssaBlockOf } from '../structures/summary.js';
import { has, isInMain, readSuperblocks } from '../structures/superblock.js';
import { BlockMap, isUnwritten } from '../tree/block-map.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';

const LOG_NAMES = Object.keys(LOG);

function numbersOf(values: object = {}): Record<string, Scalar> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => typeof value === 'number'));
}

function record(
  { sb }: Filesystem,
  kind: string,
  block: number,
  fields: Record<string, Scalar>,
  more: Partial<DumpRecord> = {},
): DumpRecord {
  return {
    kind,
    offset: block * sb.blockSize,
    length: sb.blockSize,
    block,
    live: true,
    state: 'live',
    fields,
    checksums: {},
    ...more,
  };
}

function* headRecords(fs: Filesystem): Generator<DumpRecord> {
  const { sb, disk, checkpoint } = fs;
  for (const [index, copy] of readSuperblocks(disk.contents).entries()) {
    const isSound = copy?.wrongFields.length === 0;
    const details = {
      offset: index * sb.blockSize + SUPERBLOCK_AT,
      length: SUPERBLOCK.size,
      live: isSound,
      state: isSound ? 'live' : 'damaged',
    };
    const fields = numbersOf(copy && SUPERBLOCK.read(disk.read(index), LE, SUPERBLOCK_AT));
    yield record(fs, 'superblock', index, fields, {
      ...details,
      checksums: has(sb, 'sb_checksum') ? { superblock: !!copy } : {},
    });
  }
  for (const index of [0, 1]) {
    const pack = readPack(disk, sb, index);
    const live = pack !== undefined && index === checkpoint.pack;
    const stateIfUnused = pack ? 'superseded' : 'invalid';
    const heads = (pack?.heads ?? []).map(({ segment, offset }, log) => [
      LOG_NAMES[log],
      `${segment}+${offset}`,
    ]);
    const lists = pack && {
      natJournal: pack.natJournal.size,
      sitJournal: pack.sitJournal.size,
      orphans: pack.orphans.join(','),
    };
    const fields = { ...numbersOf(pack), ...Object.fromEntries(heads), ...lists };
    yield record(fs, 'checkpoint', packAt(sb, index), fields, {
      live,
      state: live ? 'live' : stateIfUnused,
      checksums: { pack: !!pack },
    });
  }
}

function* segmentRecords(fs: Filesystem): Generator<DumpRecord> {
  const { sb, segments } = fs;
  const used = [...segments.counts.keys()].filter((segment) => segments.counts[segment] > 0);
  for (const segment of used) {
    const fields = {
      segment,
      log: LOG_NAMES[segments.types[segment]] ?? segments.types[segment],
      valid: segments.counts[segment],
    };
    const map = toHex(segments.mapOf(segment)).replace(/(00)+$/, '');
    yield record(
      fs,
      'sit',
      segments.table.addressOf(segment),
      { ...fields, mtime: segments.mtimes[segment], map },
      { length: SIT_ENTRY.size },
    );
  }
  for (const segment of has(sb, 'ro') ? [] : used) {
    const valid = Array.from({ length: SEGMENT }, (_, n) => sb.mainAt + segment * SEGMENT + n).filter(
      (address) => segments.isValid(address),
    );
    const owners = [...new Set(valid.map((address) => segments.ownerOf(address).nid))].join(',');
    yield record(fs, 'ssa', ssaBlockOf(sb, segment), { segment, owners });
  }
}

function* dentryRecords(
  fs: Filesystem,
  ino: number,
  inodeAt: number,
  budget: ReadBudget,
): Generator<DumpRecord> {
  fs.trimCache();
  // The inode's own record shows whether it is damaged.
  const inode = unlessCorrupt(() => fs.inode(ino));
  if (inode?.type !== 'dir') return;
  const map = new BlockMap(fs, inode);
  const take = budget.startPass(ino);
  const entries = new Directory(fs, inode).entries(undefined, () => take(1));
  for (const { name, block, slot, hash, ino: child, type } of entries) {
    const address = block === undefined || isUnwritten(map.address(block)) ? inodeAt : map.address(block);
    const fields = { index: block ?? 'inline', slot, hash: hex(hash, 8), ino: child, type };
    yield record(fs, 'dentry', address, fields, { inode: ino, names: { name } });
  }
}

function kindOf(node: Node): string {
  if (node.nodeOffset === XATTR_NODE_OFFSET) return 'xattr-node';
  return node.isIndirect ? 'indirect' : 'direct';
}

function nodeRecord(fs: Filesystem, nid: number, address: number, state = 'live'): DumpRecord {
  const node = new Node(fs.disk.read(address));
  const more = { inode: node.ino, state: node.nid === nid ? state : 'damaged' };
  if (!node.isInode) {
    return record(fs, kindOf(node), address, { ...node.footer, place: node.nodeOffset }, more);
  }
  const inode = new Inode(node, fs.sb);
  const checksum = inode.computeChecksum();
  const fields = {
    ...numbersOf(INODE.read(node.bytes, LE)),
    mode: inode.get('mode').toString(8),
    nid,
    checkpointVersion: node.footer.checkpointVersion,
  };
  const names = { name: inode.name };
  return record(fs, 'inode', address, fields, {
    ...more,
    names,
    checksums: checksum === undefined ? {} : { inode: checksum === inode.extra('checksum') },
  });
}

function* allRecords({ fs, fsyncs, isRescued }: Mounted, ino?: number): Generator<DumpRecord> {
  const { nat, sb } = fs;
  const budget = new ReadBudget(fs.disk.storedBlocks);
  const entries = nat
    .used()
    .map((nid) => [nid, nat.get(nid)] as const)
    .filter(([, entry]) => ino === undefined || entry.ino === ino)
    .sort(([a], [b]) => a - b);
  if (ino === undefined) yield* headRecords(fs);
  for (const [nid, entry] of entries)
    yield record(
      fs,
      'nat',
      nat.table.addressOf(nid),
      { nid, ...entry },
      { length: NAT_ENTRY.size, inode: entry.ino },
    );
  if (ino === undefined && !isRescued) yield* segmentRecords(fs);
  for (const [nid, { address }] of entries) {
    if (!isInMain(sb, address)) continue;
    const node = nodeRecord(fs, nid, address);
    yield node;
    if (node.kind === 'inode' && node.state === 'live') yield* dentryRecords(fs, nid, address, budget);
  }
  for (const link of fsyncs.filter((each) => ino === undefined || each.ino === ino)) {
    yield nodeRecord(fs, new Node(fs.disk.read(link.address)).nid, link.address, 'fsynced');
  }
}

export function* dump(mounted: Mounted, { inode, block }: DumpFilter): Generator<DumpRecord> {
  for (const each of allRecords(mounted, inode)) if (block === undefined || each.block === block) yield each;
}
