// The two headers at the start of a PEB.
import { copyOf, ERASED, isFilled } from '../../base/bytes.js';
import { fromText, toBytes } from '../../base/names.js';
import { crc32 } from '../../codecs/checksums/crc32.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import type { HeaderOffsets } from './geometry.js';
import {
  BE,
  COMPAT,
  CRC_SEED,
  EC_HEADER,
  EC_MAGIC,
  HEADER,
  HEADER_SIZE,
  LAYOUT_VOLUME,
  MAX_VOLUMES,
  VERSION,
  VID_HEADER,
  VID_MAGIC,
  VOLUME_TYPE,
} from './layout.js';

export type EcHeader = ValuesOf<typeof EC_HEADER>;
export type VidHeader = ValuesOf<typeof VID_HEADER>;

/** What all the VID headers of one volume say. */
export type VolumeIdentity = Pick<VidHeader, 'volumeId' | 'volumeType' | 'dataPad'>;

export const ubiCrc = (bytes: Uint8Array): number => crc32(bytes, CRC_SEED);

function isSound(bytes: Uint8Array, magic: number): boolean {
  if (bytes.length < HEADER_SIZE) return false;
  const header = HEADER.read(bytes, BE);
  return header.magic === magic && ubiCrc(header.covered) === header.crc;
}

function sealed(bytes: Uint8Array, magic: number): Uint8Array {
  HEADER.set('magic', bytes, BE, magic);
  HEADER.set('crc', bytes, BE, ubiCrc(HEADER.get('covered', bytes, BE)));
  return bytes;
}

export const isErasedHeader = (bytes: Uint8Array): boolean => isFilled(bytes, ERASED, 0, HEADER_SIZE);

/** Undefined unless the magic and the CRC are right. */
export function decodeEcHeader(bytes: Uint8Array): EcHeader | undefined {
  return isSound(bytes, EC_MAGIC) ? EC_HEADER.read(copyOf(bytes.subarray(0, HEADER_SIZE)), BE) : undefined;
}

/** Undefined unless the magic and the CRC are right. */
export function decodeVidHeader(bytes: Uint8Array): VidHeader | undefined {
  return isSound(bytes, VID_MAGIC) ? VID_HEADER.read(bytes, BE) : undefined;
}

/** The header, if one flipped bit is all that is wrong with it. Over so few bytes, a CRC-32 leaves no doubt. */
export function decodeFlippedVidHeader(bytes: Uint8Array): VidHeader | undefined {
  const trial = copyOf(bytes);
  for (let bit = 0; bit < 8 * HEADER_SIZE; bit++) {
    trial[bit >> 3] ^= 1 << (bit & 7);
    if (isSound(trial, VID_MAGIC)) return VID_HEADER.read(trial, BE);
    trial[bit >> 3] = bytes[bit >> 3];
  }
  return undefined;
}

/** Whether only the magic of an EC header is wrong. On NOR, that is the first step of erasing a PEB. */
export function isCancelledEcHeader(bytes: Uint8Array): boolean {
  if (bytes.length < HEADER_SIZE) return false;
  const restored = copyOf(bytes.subarray(0, HEADER_SIZE));
  HEADER.set('magic', restored, BE, EC_MAGIC);
  return isSound(restored, EC_MAGIC);
}

export function encodeEcHeader(
  { vidOffset, dataOffset }: HeaderOffsets,
  eraseCount: number,
  imageSeq: number,
  padding = '',
): Uint8Array {
  const fields = {
    version: VERSION,
    padding: toBytes(fromText(padding)),
    eraseCount,
    vidOffset,
    dataOffset,
    imageSeq,
  };
  return sealed(EC_HEADER.encode(BE, fields), EC_MAGIC);
}

export function encodeVidHeader(header: VidHeader): Uint8Array {
  return sealed(VID_HEADER.encode(BE, header), VID_MAGIC);
}

/** The header of a LEB that is no copy and states nothing about its data. */
export function plainVidHeader({ volumeId, volumeType, dataPad }: VolumeIdentity, lnum: number): VidHeader {
  const compat = volumeId === LAYOUT_VOLUME ? COMPAT.reject : 0;
  const unstated = { copyFlag: 0, dataSize: 0, usedLebs: 0, dataCrc: 0, sqnum: 0 };
  return { version: VERSION, volumeType, compat, volumeId, lnum, dataPad, ...unstated };
}

/** The header of a LEB of a static volume, which has `usedLebs` in all. */
export function staticVidHeader(
  volume: VolumeIdentity,
  lnum: number,
  data: Uint8Array,
  usedLebs: number,
): VidHeader {
  return { ...plainVidHeader(volume, lnum), usedLebs, dataSize: data.length, dataCrc: ubiCrc(data) };
}

/** Why Linux would refuse a header whose CRC is right, as a clause. */
export function vidHeaderProblem(header: VidHeader, lebSize: number): string | undefined {
  const { volumeId, volumeType, copyFlag, compat, lnum, dataSize, usedLebs, dataPad, dataCrc } = header;
  const isInternal = volumeId >= LAYOUT_VOLUME;
  if ([volumeId, lnum, usedLebs].some((value) => (value | 0) < 0)) return 'a number in it is negative';
  if (volumeId >= MAX_VOLUMES && !isInternal) return `no volume can have the ID ${volumeId}`;
  const allowedCompat: number[] = isInternal ? Object.values(COMPAT) : [0];
  if (copyFlag > 1 || !allowedCompat.includes(compat)) return 'a flag in it has no meaning';
  if (2 * dataPad >= lebSize || dataSize > lebSize - dataPad) return 'its sizes do not fit a LEB';
  if (!Number.isSafeInteger(2 * header.sqnum)) return 'its sequence number is too large';
  if (volumeType === VOLUME_TYPE.static) {
    const isFull = dataSize === lebSize - dataPad;
    const fits = dataSize > 0 && lnum < usedLebs && (isFull || lnum === usedLebs - 1);
    return fits ? undefined : 'its sizes do not fit a static volume';
  }
  if (volumeType !== VOLUME_TYPE.dynamic) return `no volume has the type ${volumeType}`;
  const fits = usedLebs === 0 && (copyFlag ? dataSize > 0 : dataSize === 0 && dataCrc === 0);
  return fits ? undefined : 'its sizes do not fit a dynamic volume';
}
