import { allocate, filled } from '../../../base/bytes.js';
import { checkExpansion, corrupt, TOO_LONG, TOO_SHORT } from '../unpacking.js';
import { damagedBlock, Input, METHOD } from './input.js';
import * as layout from './layout.js';
import { LiteralsReader } from './literals.js';
import { SequenceDecoder } from './sequences.js';

/** A header and one byte can stand for a whole block. */
const MAX_EXPANSION = layout.MAX_BLOCK_SIZE / (layout.BLOCK_HEADER_SIZE + 1);

/** Returns the descriptor. */
function readHeader(input: Input, size: number): number {
  if (input.number(layout.MAGIC_SIZE) !== layout.MAGIC) throw corrupt(METHOD, 'does not start with a frame');
  const descriptor = input.number(1);
  if (descriptor & layout.RESERVED_FLAG) throw corrupt(METHOD, 'has a malformed frame header');
  const isSingleSegment = (descriptor & layout.SINGLE_SEGMENT_FLAG) !== 0;
  // The window's size does not matter, since the whole output is at hand.
  if (!isSingleSegment) input.take(1);
  if (input.number(layout.DICTIONARY_ID_SIZES[descriptor & layout.DICTIONARY_MASK]) !== 0) {
    throw corrupt(METHOD, 'needs a dictionary');
  }
  const width = layout.CONTENT_SIZE_SIZES[descriptor >> layout.CONTENT_SIZE_SHIFT] || Number(isSingleSegment);
  const stated = width === 0 ? size : input.number(width) + (width === 2 ? layout.TWO_BYTE_SIZE_BIAS : 0);
  if (stated !== size) throw corrupt(METHOD, stated > size ? TOO_LONG : TOO_SHORT);
  return descriptor;
}

export function decodeFrame(frame: Uint8Array, size: number): Uint8Array {
  const input = new Input(frame);
  const descriptor = readHeader(input, size);
  checkExpansion(METHOD, frame, size, MAX_EXPANSION);
  const output = allocate(size);
  const literals = new LiteralsReader();
  const decoder = new SequenceDecoder(output);
  for (let header = 0; !(header & layout.LAST_BLOCK_FLAG); ) {
    header = input.number(layout.BLOCK_HEADER_SIZE);
    const type = header & layout.BLOCK_TYPE_MASK;
    const length = header >> layout.BLOCK_SIZE_SHIFT;
    if (length > layout.MAX_BLOCK_SIZE) throw corrupt(METHOD, 'has an oversized block');
    if (type === layout.BLOCK.raw) decoder.append(input.take(length));
    else if (type === layout.BLOCK.rle) decoder.append(filled(length, input.number(1)));
    else if (type === layout.BLOCK.compressed) {
      const block = new Input(input.take(length));
      decoder.decode(block, literals.read(block));
    } else throw damagedBlock();
  }
  if (descriptor & layout.CHECKSUM_FLAG) input.take(layout.CHECKSUM_SIZE);
  if (input.rest.length > 0) throw corrupt(METHOD, 'goes on after its frame');
  if (decoder.written < size) throw corrupt(METHOD, TOO_SHORT);
  return output;
}
