import { toHex } from '../../../base/bytes.js';
import { hex } from '../../../base/numbers.js';
import type { DumpFilter, DumpRecord, FileExtent, Scalar } from '../../../vfs/contract/volume.js';
import { FLAGS, HEADER, VOID } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import type { Inode } from '../structures/inode.js';
import {
  type Damage,
  endOf,
  type Item,
  type Node,
  type Problem,
  type StoredHeader,
  trustedHeader,
} from '../structures/items.js';

type Details = Omit<DumpRecord, 'offset' | 'length' | 'block'>;

const PREVIEW_BYTES = 16;

/** The scan stops at the first checksum that fails. */
const CHECKSUM_RESULTS: Readonly<Partial<Record<Problem, DumpRecord['checksums']>>> = {
  'header-checksum': { header: false },
  'name-checksum': { header: true, name: false },
  'data-checksum': { header: true, name: true, data: false },
};

function fieldsOf({ geometry }: Mounted, header: StoredHeader): Record<string, Scalar> {
  const { magic: _, flags, mode, dchksum, nchksum, chksum, accurate, ...numbers } = header;
  return {
    ...numbers,
    mode: mode.toString(8).padStart(7, '0'),
    rename: (flags & FLAGS[geometry.endian].rename) !== 0,
    deleted: (flags & FLAGS[geometry.endian].deleted) !== 0,
    accurate: accurate !== VOID,
    dchksum: hex(dchksum, 8),
    nchksum: hex(nchksum, 4),
    chksum: hex(chksum, 4),
  };
}

function stateOf({ model }: Mounted, node: Node): string {
  if (node.header.accurate === VOID) return node.header.ino === 0 ? 'filler' : 'obsolete';
  if (node.deletes) return 'deletion';
  if (model.isLive(node)) return 'live';
  if (model.inode(node.header.ino).isDeleted) return 'unlinked';
  return node.header.rsize > node.header.dsize ? 'truncation' : 'superseded';
}

function nodeDetails(mounted: Mounted, node: Node): Details {
  const { name, victim } = node;
  const header = HEADER.read(mounted.flash.read(node.at, HEADER.size), mounted.geometry.endian);
  const state = stateOf(mounted, node);
  // These two matter for as long as there is an older node to cancel.
  const cancels = state === 'deletion' || state === 'truncation';
  return {
    kind: 'node',
    live: state === 'live' || (cancels && mounted.model.inode(header.ino).nodes[0] !== node),
    state,
    fields: { ...fieldsOf(mounted, header), ...(victim !== undefined && { victim }) },
    names: name === '' ? undefined : { name },
    checksums: {
      header: true,
      ...(header.nsize > 0 && { name: true }),
      ...(header.dsize > 0 && { data: true }),
    },
  };
}

function damageDetails(mounted: Mounted, { header, problem, cause, at, length }: Damage): Details {
  const verdict = { live: false, state: cause === 'void' ? 'obsolete' : cause };
  if (header) {
    const fields = { problem, ...fieldsOf(mounted, header) };
    return { kind: 'node', ...verdict, fields, checksums: CHECKSUM_RESULTS[problem] ?? { header: true } };
  }
  const bytes = toHex(mounted.flash.read(at, Math.min(length, PREVIEW_BYTES)));
  return { kind: 'garbage', ...verdict, fields: { problem, bytes }, checksums: {} };
}

function detailsOf(mounted: Mounted, item: Item): Details {
  if (item.kind === 'node') return nodeDetails(mounted, item);
  if (item.kind === 'damage') return damageDetails(mounted, item);
  return { kind: item.kind, live: false, state: 'filler', fields: {}, checksums: {} };
}

/** In log order, oldest first. A node that crosses into a block counts as in it. */
export function* dump(mounted: Mounted, filter: DumpFilter): Generator<DumpRecord> {
  const { flash, ring } = mounted;
  for (const item of ring.items) {
    const block = flash.blockOf(item.at);
    const inode = trustedHeader(item)?.ino || undefined;
    if (filter.inode !== undefined && inode !== filter.inode) continue;
    if (filter.block !== undefined && (filter.block < block || filter.block > flash.blockOf(endOf(item) - 1)))
      continue;
    const { kind, ...details } = detailsOf(mounted, item);
    yield { kind, offset: item.at, length: item.length, block, inode, ...details };
  }
}

export function* mapFile(inode: Inode): Generator<FileExtent> {
  let covered = 0;
  for (const { start, end, value } of inode.pieces.within()) {
    if (start > covered) yield { start: covered, end: start, kind: 'hole' };
    yield { start, end, kind: 'node', offset: value.node.at, fields: { version: value.node.header.version } };
    covered = end;
  }
  if (inode.size > covered) yield { start: covered, end: inode.size, kind: 'hole' };
}
