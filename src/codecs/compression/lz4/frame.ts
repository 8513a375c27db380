// The files of the `lz4` program.
import { allocate } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { Xxhash32, xxhash32 } from '../../checksums/xxhash32.js';
import { readU32, u64, writeU32 } from '../../structs/struct.js';
import { Cursor, type PackedInput, type Sink, type StreamEnd } from '../stream.js';
import { BAD_CHECKSUM, corruptData, TOO_LONG } from '../unpacking.js';
import { decodeLz4Into, METHOD } from './decoder.js';
import { encodeLz4 } from './encoder.js';
import * as layout from './layout.js';
import { FRAME_FLAG } from './layout.js';

const WORD = 4;

function readDescriptor(input: Cursor): { flags: number; maxBlockSize: number; contentSize?: number } {
  const [flags] = input.peek(1);
  if (flags & FRAME_FLAG.dictionary)
    throw new FlashfsError('unsupported', 'LZ4 data needs a separate dictionary');
  const hasSize = (flags & FRAME_FLAG.contentSize) !== 0;
  const descriptor = input.take(2 + (hasSize ? layout.CONTENT_SIZE_BYTES : 0));
  const maxBlockSize = layout.MAX_BLOCK_SIZES[descriptor[1]];
  const isSound =
    input.byte() === ((xxhash32(descriptor) >> 8) & 0xff) &&
    (flags & FRAME_FLAG.versionAndReserved) === FRAME_FLAG.version1;
  if (!isSound || !maxBlockSize) throw corruptData(METHOD, 'has a damaged header');
  return { flags, maxBlockSize, contentSize: hasSize ? u64(0).read(descriptor, 2, 'little') : undefined };
}

function decodeFrame(input: Cursor, sink: Sink): StreamEnd {
  const { flags, maxBlockSize, contentSize } = readDescriptor(input);
  const checksum = flags & FRAME_FLAG.contentChecksum ? new Xxhash32() : undefined;
  const maxHistory = flags & FRAME_FLAG.independentBlocks ? 0 : layout.MAX_DISTANCE;
  const window = allocate(maxHistory + maxBlockSize);
  let history = 0;
  let size = 0;
  for (let field = input.u32(); field !== 0; field = input.u32()) {
    const packedSize = field % layout.STORED_BLOCK;
    if (packedSize > maxBlockSize) throw corruptData(METHOD, TOO_LONG);
    const packed = input.take(packedSize);
    if (flags & FRAME_FLAG.blockChecksums && input.u32() !== xxhash32(packed))
      throw corruptData(METHOD, BAD_CHECKSUM);
    let end = history + packedSize;
    if (field >= layout.STORED_BLOCK) window.set(packed, history);
    else end = decodeLz4Into(packed, window, history, history + maxBlockSize);
    const block = window.subarray(history, end);
    checksum?.update(block);
    size += block.length;
    sink(block);
    history = Math.min(end, maxHistory);
    window.copyWithin(0, end - history, end);
  }
  if (checksum && input.u32() !== checksum.digest()) throw corruptData(METHOD, BAD_CHECKSUM);
  if ((contentSize ?? size) !== size) throw corruptData(METHOD, 'is not of its stated size');
  return {
    end: input.at,
    isChecked: (flags & (FRAME_FLAG.contentChecksum | FRAME_FLAG.blockChecksums)) !== 0,
  };
}

/** Every block but the last is full. After a full one, a lone word is the unpacked size that Linux appends. */
function decodeLegacy(input: Cursor, sink: Sink): StreamEnd {
  const block = allocate(layout.LEGACY_BLOCK_SIZE);
  for (let size = block.length; size === block.length && input.remaining > WORD; ) {
    const packedSize = readU32(input.peek(WORD), 0, 'little');
    if (packedSize === 0 || packedSize === layout.LEGACY_MAGIC || packedSize === layout.FRAME_MAGIC) break;
    if (packedSize > layout.MAX_LEGACY_PACKED_SIZE)
      throw corruptData(METHOD, 'has a block of an impossible size');
    input.skip(WORD);
    size = decodeLz4Into(input.take(packedSize), block, 0, block.length);
    sink(block.subarray(0, size));
  }
  return { end: input.at, isChecked: false };
}

/** Decodes the one frame, of either format, at the start of the input. */
export function decodeLz4Frame(source: PackedInput, sink: Sink): StreamEnd {
  const input = new Cursor(METHOD, source);
  return input.u32() === layout.LEGACY_MAGIC ? decodeLegacy(input, sink) : decodeFrame(input, sink);
}

function wordOf(value: number): Uint8Array {
  const bytes = allocate(WORD);
  writeU32(bytes, 0, 'little', value);
  return bytes;
}

/** Writes one frame with a checksum, in blocks of the smallest size, which every decoder takes. */
export function encodeLz4Frame(source: PackedInput, sink: Sink): void {
  const flags = FRAME_FLAG.version1 | FRAME_FLAG.independentBlocks | FRAME_FLAG.contentChecksum;
  const descriptor = Uint8Array.of(flags, layout.SMALLEST_BLOCKS);
  sink(wordOf(layout.FRAME_MAGIC));
  sink(Uint8Array.of(...descriptor, xxhash32(descriptor) >> 8));
  const checksum = new Xxhash32();
  for (const input = new Cursor(METHOD, source); input.remaining > 0; ) {
    const block = input.takeUpTo(layout.MAX_BLOCK_SIZES[layout.SMALLEST_BLOCKS]);
    checksum.update(block);
    const packed = encodeLz4(block, block.length - 1);
    sink(wordOf(packed ? packed.length : layout.STORED_BLOCK + block.length));
    sink(packed ?? block);
  }
  sink(wordOf(0));
  sink(wordOf(checksum.digest()));
}
