// The volume table: one record for each possible volume ID.
import { isFilled, zeros } from '../../base/bytes.js';
import { type ByteString, fromCString, toBytes } from '../../base/names.js';
import { ubiCrc, type VolumeIdentity } from './headers.js';
import {
  BE,
  LAYOUT_VOLUME,
  MAX_LEBS,
  MAX_NAME_LENGTH,
  MAX_VOLUMES,
  RECORD_CRC,
  VOLUME_RECORD,
  VOLUME_TYPE,
} from './layout.js';

export interface VolumeRecord extends VolumeIdentity {
  name: ByteString;
  reservedLebs: number;
  alignment: number;
  /** Set while the contents are being replaced. */
  updateMarker: number;
  flags: number;
}

/** `damaged`: the CRC is wrong. `invalid`: it is right, but Linux would refuse the values. */
export type TableSlot = VolumeRecord | 'empty' | 'damaged' | 'invalid';

/** The internal volume that holds the table. */
export const LAYOUT: VolumeIdentity = {
  volumeId: LAYOUT_VOLUME,
  volumeType: VOLUME_TYPE.dynamic,
  dataPad: 0,
};

export const isRecord = (slot: TableSlot): slot is VolumeRecord => typeof slot === 'object';
export const isSoundSlot = (slot: TableSlot): boolean => slot === 'empty' || isRecord(slot);

export function slotCount(lebSize: number): number {
  return Math.min(MAX_VOLUMES, Math.floor(lebSize / VOLUME_RECORD.size));
}

export const tableSize = (lebSize: number): number => slotCount(lebSize) * VOLUME_RECORD.size;

function decodeSlot(bytes: Uint8Array, volumeId: number, lebSize: number): TableSlot {
  const { covered, crc } = RECORD_CRC.read(bytes, BE);
  if (ubiCrc(covered) !== crc) return 'damaged';
  if (isFilled(covered, 0)) return 'empty';
  const { name: nameField, nameLength, ...fields } = VOLUME_RECORD.read(bytes, BE);
  const { reservedLebs, alignment, dataPad, volumeType, updateMarker } = fields;
  const name = fromCString(nameField);
  const hasName = nameLength > 0 && nameLength <= MAX_NAME_LENGTH && name.length === nameLength;
  const hasSize = reservedLebs > 0 && reservedLebs <= MAX_LEBS;
  const isAligned = alignment > 0 && alignment <= lebSize && dataPad === lebSize % alignment;
  const hasType = volumeType === VOLUME_TYPE.dynamic || volumeType === VOLUME_TYPE.static;
  return hasName && hasSize && isAligned && hasType && updateMarker <= 1
    ? { ...fields, volumeId, name }
    : 'invalid';
}

/** By volume ID. `bytes` has at least `tableSize` bytes. */
export function decodeTable(bytes: Uint8Array, lebSize: number): TableSlot[] {
  return Array.from({ length: slotCount(lebSize) }, (_, id) =>
    decodeSlot(bytes.subarray(id * VOLUME_RECORD.size), id, lebSize),
  );
}

export function encodeTable(records: Iterable<VolumeRecord>, lebSize: number): Uint8Array {
  const bytes = zeros(tableSize(lebSize));
  for (const record of records) {
    const fields = { ...record, name: toBytes(record.name), nameLength: record.name.length };
    VOLUME_RECORD.write(bytes, BE, fields, record.volumeId * VOLUME_RECORD.size);
  }
  for (let at = 0; at < bytes.length; at += VOLUME_RECORD.size) {
    RECORD_CRC.set('crc', bytes, BE, ubiCrc(RECORD_CRC.get('covered', bytes, BE, at)), at);
  }
  return bytes;
}
