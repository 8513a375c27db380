// The chunks that fwtool appends to a sysupgrade file: a list of the devices that it suits, and perhaps a signature.
// Each ends in a CRC of the whole file up to there. If that is wrong, sysupgrade takes the list to be missing.
import { concat, copyOf } from '../../base/bytes.js';
import { MAX_U32 } from '../../base/numbers.js';
import { crc32 } from '../../codecs/checksums/crc32.js';
import { type ByteSource, piecesOf, sliceSource } from '../../mtd/store/source.js';
import { FWTOOL_MAGIC, FWTOOL_SIGNATURE, FWTOOL_TRAILER } from './layout.js';

/** fwtool's own limit is lower. */
const LARGEST_CHUNK = 0x10000;
const MOST_CHUNKS = 8;

export interface Metadata {
  /** Where the image ends and the first chunk starts. */
  start: number;
  chunks: Uint8Array[];
  isSigned: boolean;
}

export function crcOf(source: ByteSource): number {
  let crc = MAX_U32;
  for (const { bytes } of piecesOf(source)) crc = crc32(bytes, crc);
  return crc;
}

/** A chunk whose CRC is already wrong counts as other data, so that an edit never vouches for a damaged file. */
export function metadataOf(source: ByteSource): Metadata {
  const metadata: Metadata = { start: source.size, chunks: [], isSigned: false };
  while (metadata.start >= FWTOOL_TRAILER.size && metadata.chunks.length < MOST_CHUNKS) {
    const at = metadata.start - FWTOOL_TRAILER.size;
    const { magic, crc, type, size } = FWTOOL_TRAILER.read(source.read(at, FWTOOL_TRAILER.size), 'big');
    const fits = size >= FWTOOL_TRAILER.size && size <= Math.min(LARGEST_CHUNK, metadata.start);
    if (magic !== FWTOOL_MAGIC || !fits || crc !== crcOf(sliceSource(source, 0, at))) break;
    metadata.start -= size;
    metadata.chunks.unshift(source.read(metadata.start, size));
    metadata.isSigned ||= type === FWTOOL_SIGNATURE;
  }
  return metadata;
}

/** The chunks as they must be after an image with this CRC. */
export function resealed({ chunks }: Metadata, imageCrc: number): Uint8Array {
  let crc = imageCrc;
  const sealed = chunks.map(copyOf);
  for (const chunk of sealed) {
    const at = chunk.length - FWTOOL_TRAILER.size;
    FWTOOL_TRAILER.set('crc', chunk, 'big', crc32(chunk.subarray(0, at), crc), at);
    crc = crc32(chunk, crc);
  }
  return concat(sealed);
}

/** Whether `offset` is that of the last trailer before an edit, and the edit has left all CRCs right. */
export function isRenewedMetadata(
  offset: number | undefined,
  before: ByteSource,
  after: ByteSource,
): boolean {
  return offset === before.size - FWTOOL_TRAILER.size && metadataOf(after).chunks.length > 0;
}
