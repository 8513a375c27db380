import { corrupt, ENDS_EARLY, TOO_LONG, TOO_SHORT } from '../unpacking.js';
import * as layout from './layout.js';

export const METHOD = 'zstd';

/** The blocks of the one frame in `input`, each with its header, once the framing has been checked. */
export function splitFrame(input: Uint8Array, size: number): Uint8Array[] {
  let at = 0;

  function skip(length: number): void {
    if (length > input.length - at) throw corrupt(METHOD, ENDS_EARLY);
    at += length;
  }

  function readNumber(length: number): number {
    skip(length);
    return input.subarray(at - length, at).reduceRight((value, byte) => value * 256 + byte, 0);
  }

  if (readNumber(layout.MAGIC_SIZE) !== layout.MAGIC) throw corrupt(METHOD, 'does not start with a frame');
  const descriptor = readNumber(1);
  if (descriptor & layout.RESERVED_FLAG) throw corrupt(METHOD, 'has a malformed frame header');
  const isSingleSegment = (descriptor & layout.SINGLE_SEGMENT_FLAG) !== 0;
  if (!isSingleSegment) skip(1);
  if (readNumber(layout.DICTIONARY_ID_SIZES[descriptor & layout.DICTIONARY_MASK]) !== 0) {
    throw corrupt(METHOD, 'needs a dictionary');
  }
  const width = layout.CONTENT_SIZE_SIZES[descriptor >> layout.CONTENT_SIZE_SHIFT] || Number(isSingleSegment);
  const stated = width === 0 ? size : readNumber(width) + (width === 2 ? layout.TWO_BYTE_SIZE_BIAS : 0);
  if (stated !== size) throw corrupt(METHOD, stated > size ? TOO_LONG : TOO_SHORT);

  // Each block costs the decoder a pass over its window, and no encoder makes them this small.
  const maxBlocks = 64 + size / 2 ** layout.MIN_WINDOW_LOG;
  const blocks: Uint8Array[] = [];
  for (let header = 0; !(header & layout.LAST_BLOCK_FLAG); ) {
    const start = at;
    header = readNumber(layout.BLOCK_HEADER_SIZE);
    const length = header >> layout.BLOCK_SIZE_SHIFT;
    if (length > layout.MAX_BLOCK_SIZE) throw corrupt(METHOD, 'has an oversized block');
    skip((header & layout.BLOCK_TYPE_MASK) === layout.RLE_BLOCK ? 1 : length);
    if (blocks.push(input.subarray(start, at)) > maxBlocks) throw corrupt(METHOD, 'has too many blocks');
  }
  if (descriptor & layout.CHECKSUM_FLAG) skip(layout.CHECKSUM_SIZE);
  if (at < input.length) throw corrupt(METHOD, 'goes on after its frame');
  if (size > blocks.length * layout.MAX_BLOCK_SIZE) throw corrupt(METHOD, TOO_SHORT);
  return blocks;
}
