// UBI's own structures, one by one.
import type { ByteString } from '../../../base/names.js';
import { hasStatedData } from '../attach/leb-map.js';
import type { LebPeb, Peb } from '../attach/scan.js';
import { decodeEcHeader, decodeVidHeader, isErasedHeader } from '../headers.js';
import { BE, EC_HEADER, HEADER_SIZE, LAYOUT_VOLUME, VID_HEADER, VOLUME_RECORD } from '../layout.js';
import type { Ubi } from '../ubi.js';
import { decodeTable, isRecord, tableSize } from '../volume-table.js';

/** The keys mean what they do in a file system's dump. `state` is that of the PEB, or `damaged`. */
export interface UbiRecord {
  kind: 'ec-header' | 'vid-header' | 'volume-record';
  offset: number;
  length: number;
  block: number;
  live: boolean;
  state: string;
  fields: Record<string, number>;
  names?: Record<string, ByteString>;
  checksums: Record<string, boolean>;
}

function recordAt(
  ubi: Ubi,
  { block, state }: Peb,
  offset: number,
  isSound: boolean,
): Omit<UbiRecord, 'kind' | 'length' | 'fields'> {
  return {
    offset: ubi.io.imageOffset(block, offset),
    block,
    live: isSound && state === 'live',
    state: isSound || state === 'torn' ? state : 'damaged',
    checksums: { crc: isSound },
  };
}

function headersOf(ubi: Ubi, peb: Peb): UbiRecord[] {
  const { io } = ubi;
  const { ec, vid } = io.peekHeaders(peb.block);
  const records: UbiRecord[] = [];
  if (!isErasedHeader(ec)) {
    const { padding: _, ...fields } = EC_HEADER.read(ec, BE);
    const common = recordAt(ubi, peb, 0, decodeEcHeader(ec) !== undefined);
    records.push({ kind: 'ec-header', length: HEADER_SIZE, ...common, fields });
  }
  if (!isErasedHeader(vid)) {
    const fields = VID_HEADER.read(vid, BE);
    const common = recordAt(ubi, peb, io.vidOffset, decodeVidHeader(vid) !== undefined);
    const statesData = peb.vid && peb.vid.dataSize > 0 && peb.vid.dataSize <= io.lebSize;
    if (statesData) common.checksums.data = hasStatedData(io, peb as LebPeb);
    records.push({ kind: 'vid-header', length: HEADER_SIZE, ...common, fields });
  }
  return records;
}

function* tableOf(ubi: Ubi, peb: Peb): Generator<UbiRecord> {
  const { io } = ubi;
  const slots = decodeTable(io.data('read', peb.block, 0, tableSize(io.lebSize)), io.lebSize);
  for (const [volumeId, slot] of slots.entries()) {
    if (slot === 'empty') continue;
    const offset = io.dataOffset + volumeId * VOLUME_RECORD.size;
    const place = recordAt(ubi, peb, offset, slot !== 'damaged');
    const common = { kind: 'volume-record', length: VOLUME_RECORD.size, ...place } as const;
    if (isRecord(slot)) {
      const { name, ...fields } = slot;
      yield { ...common, fields, names: { name } };
    } else yield { ...common, live: false, state: slot, fields: { volumeId } };
  }
}

/** In the order of the image; only those of one PEB, if it is given. */
export function* dumpUbi(ubi: Ubi, block?: number): Generator<UbiRecord> {
  for (const peb of block === undefined ? ubi.pebs : ubi.pebs.slice(block, block + 1)) {
    if (peb.state === 'bad' || peb.state === 'foreign' || peb.state === 'erased') continue;
    yield* headersOf(ubi, peb);
    if (peb.vid?.volumeId === LAYOUT_VOLUME) yield* tableOf(ubi, peb);
  }
}
