// The structures of a UBIFS, LEB by LEB. A record's `block` is the erase block that holds its LEB.
import { ERASED, lengthWithoutFill, toHex } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { fromBytes } from '../../../base/names.js';
import type { DumpFilter, DumpRecord, FileExtent, Scalar } from '../../../vfs/contract/volume.js';
import * as layout from '../layout.js';
import {
  BLOCK_SIZE,
  COMPRESSORS,
  DATA,
  ENTRY,
  ENTRY_TYPES,
  HEADER,
  KEY_TYPE,
  LE,
  NODE_TYPE,
} from '../layout.js';
import { type LptGeometry, lptGeometry } from '../lpt/geometry.js';
import { scanLptLeb } from '../lpt/nodes.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Opened } from '../repair/open.js';
import { decodeIndex } from '../structures/index-node.js';
import { decodeOrphans } from '../structures/journal-nodes.js';
import { dataKey, describeKey, keyOfNode, keysOf } from '../structures/key.js';
import { decodeData, decodeEntry, isLeafType } from '../structures/leaves.js';
import type { Superblock } from '../structures/superblock.js';
import { itemsOf } from './items.js';
import { States } from './states.js';

const PREVIEW_BYTES = 16;

/** A record of one LEB. */
export interface LebRecord extends Omit<DumpRecord, 'offset' | 'block'> {
  offs: number;
  /** The inode that an entry leads to. */
  target?: number;
}

type Contents = Pick<LebRecord, 'kind' | 'fields' | 'names' | 'inode' | 'target'>;

const KINDS: Record<
  number,
  { kind: string; struct?: { read(bytes: Uint8Array, endian: typeof LE): object } }
> = {
  [NODE_TYPE.inode]: { kind: 'inode', struct: layout.INODE },
  [NODE_TYPE.data]: { kind: 'data', struct: DATA },
  [NODE_TYPE.dent]: { kind: 'dent', struct: ENTRY },
  [NODE_TYPE.xent]: { kind: 'xent', struct: ENTRY },
  [NODE_TYPE.truncation]: { kind: 'truncation', struct: layout.TRUNCATION },
  [NODE_TYPE.padding]: { kind: 'padding', struct: layout.PADDING },
  [NODE_TYPE.superblock]: { kind: 'superblock', struct: layout.SUPERBLOCK },
  [NODE_TYPE.master]: { kind: 'master', struct: layout.MASTER },
  [NODE_TYPE.reference]: { kind: 'reference', struct: layout.REFERENCE },
  [NODE_TYPE.index]: { kind: 'index', struct: layout.INDEX },
  [NODE_TYPE.commitStart]: { kind: 'commit-start', struct: layout.COMMIT_START },
  [NODE_TYPE.orphan]: { kind: 'orphan' },
  [NODE_TYPE.auth]: { kind: 'auth' },
  [NODE_TYPE.signature]: { kind: 'signature' },
};

function presentField(name: string, value: number | Uint8Array): Scalar {
  if (typeof value !== 'number') return toHex(value);
  if (name === 'mode') return value.toString(8).padStart(7, '0');
  if (name === 'comprType' || name === 'defaultCompr') return COMPRESSORS[value] ?? value;
  return name === 'type' ? (ENTRY_TYPES[value] ?? value) : value;
}

/** The node's type and length are possible, but its CRC may be wrong. */
function contentsOf(node: Uint8Array, sb: Superblock): Contents {
  const { type, sqnum, group } = HEADER.read(node, LE);
  const { kind, struct } = KINDS[type];
  const fields: Record<string, Scalar> = group === layout.GROUP.none ? { sqnum } : { sqnum, group };
  const contents: Contents = { kind, fields };
  if (isLeafType(type)) {
    const { inum, value } = keyOfNode(node);
    contents.inode = inum;
    fields[type === NODE_TYPE.inode || type === NODE_TYPE.data ? 'inum' : 'parent'] = inum;
    if (type !== NODE_TYPE.inode) fields[type === NODE_TYPE.data ? 'block' : 'hash'] = value;
  }
  for (const [name, value] of Object.entries(struct?.read(node, LE) ?? {}))
    fields[name] = presentField(name, value);

  if (type === NODE_TYPE.dent || type === NODE_TYPE.xent) {
    contents.names = {
      name: fromBytes(node, ENTRY.size, Math.min(node.length, ENTRY.size + Number(fields.nlen))),
    };
    contents.target = Number(fields.inum);
    // As in the other formats, a name counts as a part of the file that it names.
    if (type === NODE_TYPE.dent && contents.target !== 0)
      Object.assign(contents, { inode: contents.target, target: contents.inode });
  } else if (type === NODE_TYPE.truncation) contents.inode = Number(fields.inum);
  else if (type === NODE_TYPE.orphan) {
    const { cmtNo, isLast, inums } = decodeOrphans(node);
    Object.assign(fields, { cmtNo, isLast, inums: inums.join() });
  } else if (type === NODE_TYPE.index) {
    const branches = unlessCorrupt(() => decodeIndex(node, sb).branches) ?? [];
    if (branches.length > 0) fields.firstKey = describeKey(branches[0].key);
    fields.branches = branches.map(({ lnum, offs }) => `${lnum}:${offs}`).join();
  }
  return contents;
}

function garbage(bytes: Uint8Array): Contents {
  return { kind: 'garbage', fields: { bytes: toHex(bytes.subarray(0, PREVIEW_BYTES)) } };
}

function* lptRecords(
  leb: Uint8Array,
  lnum: number,
  geometry: LptGeometry | undefined,
  states: States,
): Generator<LebRecord> {
  const { nodes, end } = geometry ? scanLptLeb(geometry, leb) : { nodes: [], end: 0 };
  for (const { kind, offs, len } of nodes)
    yield {
      kind,
      offs,
      length: len,
      ...states.ofLptNode({ lnum, offs }),
      fields: {},
      checksums: { crc: true },
    };
  const length = lengthWithoutFill(leb, ERASED) - end;
  if (length > 0)
    yield {
      ...garbage(leb.subarray(end)),
      offs: end,
      length,
      ...states.ofDamage({ lnum, offs: end }),
      checksums: { crc: false },
    };
}

export function* recordsOfLeb(
  { reader, sb }: Filesystem,
  lnum: number,
  states: States,
): Generator<LebRecord> {
  const leb = reader.leb(lnum);
  if (lnum >= sb.lptFirst && lnum < sb.orphFirst) {
    yield* lptRecords(
      leb,
      lnum,
      unlessCorrupt(() => lptGeometry(sb)),
      states,
    );
    return;
  }
  for (const { kind, offs, len, node } of itemsOf(leb, lnum)) {
    const bytes = leb.subarray(offs, offs + len);
    const place = { offs, length: len };
    if (node) yield { ...contentsOf(bytes, sb), ...place, ...states.ofNode(node), checksums: { crc: true } };
    else if (kind === 'padding')
      yield { kind, ...place, live: false, state: 'filler', fields: {}, checksums: {} };
    else {
      const contents = kind === 'damaged' ? contentsOf(bytes, sb) : garbage(bytes);
      yield { ...contents, ...place, ...states.ofDamage({ lnum, offs }), checksums: { crc: false } };
    }
  }
}

export function* dump({ fs, mounted }: Opened, filter: DumpFilter): Generator<DumpRecord> {
  const { device, sb, tnc, reader } = fs;
  const states = new States(fs, mounted);
  const xattrs =
    filter.inode === undefined ? [] : tnc.range(...keysOf(filter.inode, KEY_TYPE.xent), () => undefined);
  const inodes = new Set([
    filter.inode,
    ...xattrs.map((branch) => unlessCorrupt(() => reader.leaf(branch, decodeEntry))?.inum),
  ]);
  inodes.delete(undefined);
  for (let lnum = 0; lnum < Math.min(sb.lebCnt, device.lebCount); lnum++) {
    const block = device.placeOf(lnum)?.block;
    if (block === undefined || block !== (filter.block ?? block) || device.storedLength(lnum) === 0) continue;
    for (const { offs, target, ...record } of recordsOfLeb(fs, lnum, states)) {
      if (filter.inode !== undefined && !inodes.has(record.inode) && !inodes.has(target)) continue;
      const offset = device.imageOffset(lnum, offs) as number;
      yield { ...record, offset, block, fields: { leb: lnum, lebOffset: offs, ...record.fields } };
    }
  }
}

export function* mapFile(fs: Filesystem, inum: number, size: number): Generator<FileExtent> {
  if (size === 0) return;
  let isIndexWhole = true;
  const branches = fs.tnc.range(dataKey(inum, 0), dataKey(inum, Math.ceil(size / BLOCK_SIZE) - 1), () => {
    isIndexWhole = false;
  });
  const gapKind = isIndexWhole ? 'hole' : 'missing';
  let at = 0;
  for (const branch of branches) {
    const start = branch.key.value * BLOCK_SIZE;
    if (start > at) yield { start: at, end: start, kind: gapKind };
    const data = unlessCorrupt(() => fs.reader.leaf(branch, decodeData));
    at = Math.min(size, start + BLOCK_SIZE);
    const fields = {
      leb: branch.lnum,
      lebOffset: branch.offs,
      ...(data && { comprType: presentField('comprType', data.comprType) }),
    };
    yield { start, end: at, kind: data ? 'node' : 'missing', offset: fs.reader.imageOffset(branch), fields };
  }
  if (size > at) yield { start: at, end: size, kind: gapKind };
}
