import { toHex } from '../../../base/bytes.js';
import type { ByteString } from '../../../base/names.js';
import { hex } from '../../../base/numbers.js';
import type { DumpFilter, DumpRecord, FileExtent, Scalar } from '../../../vfs/contract/volume.js';
import { BODY, COMPRESSION, HEADER } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import type { Block } from '../structures/block.js';
import { compressionName } from '../structures/compression.js';
import { checkedBody, checkedPayload, hasBody, kindOf, matches, unmarked } from '../structures/decode.js';
import type { Inode } from '../structures/inode.js';
import { type Item, isLogNode, isRemoval, type LogNode } from '../structures/nodes.js';
import { fullName } from '../structures/xattr.js';

const PREVIEW_BYTES = 16;

function nodeOf(item: Item): LogNode | undefined {
  if (item.kind === 'damage') return item.suspect;
  return isLogNode(item) ? item : undefined;
}

function stateOf({ model }: Mounted, block: Block, item: Item): string {
  if (item.marked) return 'obsolete';
  if (block.hidden) return 'hidden';
  if (item.kind === 'damage') return item.torn ? 'torn' : 'damaged';
  if (item.live) return item.kind === 'dirent' && isRemoval(item) ? 'deletion' : 'live';
  if (!isLogNode(item)) return item.kind === 'padding' ? 'filler' : 'valid';
  if (item.kind === 'xattr') return 'unused';
  return model.inode(item.kind === 'dirent' ? item.pino : item.ino).alive ? 'superseded' : 'unlinked';
}

function presentField(name: string, value: number): Scalar {
  if (name === 'mode') return value.toString(8).padStart(7, '0');
  if (name === 'compr') return compressionName(value);
  return name.endsWith('Crc') ? hex(value, 8) : value;
}

function contentsOf(
  { flash, geometry }: Mounted,
  item: Item,
): Pick<DumpRecord, 'kind' | 'fields' | 'checksums'> {
  const { endian } = geometry;
  const bytes = flash.read(item.offset, item.length);
  if (item.kind === 'damage' && (item.problem === 'garbage' || item.problem === 'overrun')) {
    const fields = { problem: item.problem, bytes: toHex(bytes.subarray(0, PREVIEW_BYTES)) };
    return { kind: 'garbage', fields, checksums: { header: item.problem === 'overrun' } };
  }
  if (item.length < HEADER.size || (item.kind === 'padding' && item.type === 0)) {
    return { kind: item.kind, fields: {}, checksums: {} };
  }
  const restored = unmarked(bytes, endian);
  const type = HEADER.get('type', restored, endian);
  const kind = kindOf(type);
  const checksums: Record<string, boolean> = { header: true };
  if (!hasBody(kind) || item.length < BODY[kind].struct.size) {
    return { kind, fields: kind === 'unknown' ? { type: hex(type, 4) } : {}, checksums };
  }
  checksums.node = matches(checkedBody(kind, restored, endian));
  const payload = checkedPayload(kind, restored, endian);
  if (payload?.bytes.length) checksums[kind === 'dirent' ? 'name' : 'data'] = matches(payload);
  const values = Object.entries(BODY[kind].struct.read(restored, endian));
  const fields = Object.fromEntries(values.map(([name, value]) => [name, presentField(name, value)]));
  return { kind, fields, checksums };
}

function namesOf(node: LogNode | undefined): Record<string, ByteString> | undefined {
  if (node?.kind === 'dirent') return { name: node.name };
  return node?.kind === 'xattr' ? { name: fullName(node) ?? node.name } : undefined;
}

function concerns({ model }: Mounted, node: LogNode | undefined, ino: number): boolean {
  if (node?.kind === 'xattr') return model.inodes.get(ino)?.xrefs?.has(node.xid) ?? false;
  return node?.ino === ino || (node?.kind === 'dirent' && node.pino === ino);
}

export function* dump(mounted: Mounted, filter: DumpFilter): Generator<DumpRecord> {
  const { flash, geometry, model } = mounted;
  for (const block of model.blocks) {
    const number = Math.floor(block.start / geometry.eraseSize);
    if (filter.block !== undefined && number !== filter.block) continue;
    if (block.bad && filter.inode === undefined) {
      const place = { offset: flash.imageOffset(block.start), length: block.size, block: number };
      yield { kind: 'bad-block', ...place, live: false, state: 'bad', fields: {}, checksums: {} };
    }
    for (const item of block.items) {
      const node = nodeOf(item);
      if (filter.inode !== undefined && !concerns(mounted, node, filter.inode)) continue;
      const { kind, fields, checksums } = contentsOf(mounted, item);
      const place = { offset: flash.imageOffset(item.offset), length: item.length, block: number };
      const inode = node && node.kind !== 'xattr' && node.ino !== 0 ? node.ino : undefined;
      const state = stateOf(mounted, block, item);
      yield { kind, ...place, live: item.live, state, inode, fields, names: namesOf(node), checksums };
    }
  }
}

export function* mapFile({ flash }: Mounted, inode: Inode): Generator<FileExtent> {
  let at = 0;
  for (const { start, end, value: node } of inode.fragments.within()) {
    if (start > at) yield { start: at, end: start, kind: 'missing' };
    const kind = node.compr === COMPRESSION.zero ? 'hole' : 'node';
    const fields = { version: node.version, compr: compressionName(node.compr) };
    yield { start, end, kind, offset: flash.imageOffset(node.offset), fields };
    at = end;
  }
  const stated = inode.type === 'file' ? (inode.latest?.isize ?? 0) : 0;
  if (stated > at) yield { start: at, end: stated, kind: 'missing' };
}
