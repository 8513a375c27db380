import type { DumpFilter, DumpRecord, FileExtent, Scalar } from '../../../vfs/contract/volume.js';
import type { Checkpoint } from '../checkpoint/read.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import type { Block } from '../structures/block.js';
import type { Chunk } from '../structures/chunk.js';
import { decodeHeader } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';

const TYPE_NAMES = new Map<number, string>(Object.entries(OBJECT_TYPE).map(([name, type]) => [type, name]));
const typeName = (type: number): Scalar => TYPE_NAMES.get(type) ?? type;

function kindOf({ geometry }: Mounted, block: Block, { tags }: Chunk): string {
  if (!tags) return 'untagged';
  if (block.state === 'checkpoint') return 'checkpoint';
  if (tags.id === ID.summary && geometry.version === 2) return 'summary';
  return tags.index === 0 ? 'header' : 'data';
}

function stateOf(mounted: Mounted, block: Block, chunk: Chunk, kind: string): string {
  if (block.state === 'hidden' || block.state === 'ignored') return block.state;
  if (chunk.flaw) return chunk.flaw === 'torn' ? 'torn' : 'damaged';
  if (chunk.live) return 'live';
  if (kind === 'checkpoint') return mounted.checkpoint ? 'valid' : 'invalid';
  if (kind === 'summary') return block.hasBadSummary ? 'invalid' : 'valid';
  if (chunk.tags?.deleted) return 'obsolete';
  return mounted.objects.has(chunk.tags?.id ?? 0) ? 'superseded' : 'unlinked';
}

function recordOf(mounted: Mounted, block: Block, chunk: Chunk): DumpRecord {
  const { chip, geometry } = mounted;
  const { page, tags, live } = chunk;
  const kind = kindOf(mounted, block, chunk);
  const { data, state } = chip.read(page);
  const record: DumpRecord = {
    kind,
    offset: chip.offsetOf(page),
    length: geometry.pageSize + geometry.oobSize,
    block: block.index,
    live,
    state: stateOf(mounted, block, chunk, kind),
    fields: { page },
    checksums: {},
  };
  if (geometry.ecc) record.checksums.data = state === 'clean' || state === 'corrected';
  if (!tags) return record;
  if (geometry.tagsEcc) record.checksums.tags = tags.ecc !== 'failed';
  const order = geometry.version === 1 ? { serial: tags.serial } : { sequence: tags.sequence };
  Object.assign(record.fields, order, { object: tags.id, chunk: tags.index, bytes: tags.bytes });
  if (kind === 'data' || kind === 'header') record.inode = tags.id;
  if (kind !== 'header') return record;

  const header = decodeHeader(data, geometry);
  const { type, parent, uid, gid, mtime, size, shadows, name, target } = header;
  const shrink = tags.extra?.shrink ?? header.shrink;
  Object.assign(record.fields, {
    type: typeName(type),
    parent,
    mode: header.mode.toString(8),
    uid,
    gid,
    mtime,
    size,
    shrink,
    shadows,
  });
  if (type === OBJECT_TYPE.hardlink) record.fields.equivalent = header.equivalent;
  record.names = { name, ...(target && { target }) };
  return record;
}

/** What the checkpoint says, placed at its first page. */
function* checkpointRecords(
  { chip, geometry }: Mounted,
  checkpoint: Checkpoint,
  block: Block,
): Generator<DumpRecord> {
  const offset = chip.offsetOf(block.index * geometry.pagesPerBlock);
  const place = {
    offset,
    length: 0,
    block: block.index,
    live: false,
    state: 'valid',
    checksums: { stream: true },
  };
  const { size: _, ...device } = checkpoint.device;
  yield {
    kind: 'checkpoint-device',
    ...place,
    fields: { ...device, pointerBits: checkpoint.pointerBits, firstBlock: checkpoint.firstBlock },
  };
  for (const { id, type, parent, headerPage = -1, value, pages } of checkpoint.objects) {
    const more = type === OBJECT_TYPE.file ? { size: value, chunks: pages.size } : {};
    const fields: Record<string, Scalar> = { object: id, type: typeName(type), parent, headerPage };
    yield { kind: 'checkpoint-object', ...place, inode: id, fields: Object.assign(fields, more) };
  }
}

export function* dump(mounted: Mounted, { block: only, inode }: DumpFilter): Generator<DumpRecord> {
  const { blocks, chip, geometry, checkpoint, objects } = mounted;
  const links = inode === undefined ? [] : (objects.get(inode)?.links ?? []);
  const ids = new Set([inode, ...links.map(({ id }) => id)]);
  const checkpointStart = blocks.find(({ state }) => state === 'checkpoint');
  for (const block of blocks.filter(({ index }) => only === undefined || index === only)) {
    if (block.state === 'bad' && inode === undefined) {
      const place = {
        offset: chip.offsetOf(block.index * geometry.pagesPerBlock),
        length: chip.flash.eraseSize,
      };
      yield {
        kind: 'bad-block',
        ...place,
        block: block.index,
        live: false,
        state: 'bad',
        fields: {},
        checksums: {},
      };
    }
    for (const chunk of block.chunks) {
      if (inode === undefined || (block.state !== 'checkpoint' && chunk.tags && ids.has(chunk.tags.id)))
        yield recordOf(mounted, block, chunk);
    }
    if (!checkpoint || block !== checkpointStart) continue;
    for (const record of checkpointRecords(mounted, checkpoint, block)) {
      if (inode === undefined || record.inode === inode) yield record;
    }
  }
}

export function* mapFile({ chip }: Mounted, { data, header }: YaffsObject): Generator<FileExtent> {
  let at = 0;
  for (const { page, tags } of data.values()) {
    const { index } = tags;
    const start = (index - 1) * chip.chunkSize;
    const end = Math.min(start + tags.bytes, header.size);
    if (end <= start) continue;
    if (start > at) yield { start: at, end: start, kind: 'hole' };
    yield { start, end, kind: 'chunk', offset: chip.offsetOf(page), fields: { chunk: index, page } };
    at = end;
  }
  if (header.size > at) yield { start: at, end: header.size, kind: 'hole' };
}
