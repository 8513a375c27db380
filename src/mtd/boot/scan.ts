import { indexOfBytes } from '../../base/bytes.js';
import { type ByteString, toBytes } from '../../base/names.js';
import { MAX_U32, MIB, type Range } from '../../base/numbers.js';
import { crc32 } from '../../codecs/checksums/crc32.js';
import { searchWindows } from '../store/blank-space.js';
import { type ByteSource, piecesOf } from '../store/source.js';

export const wholeOf = (source: ByteSource): Range => ({ start: 0, end: source.size });

/** Each offset in `span` at which `magic` starts. */
export function* offsetsOf(source: ByteSource, magic: string, span: Range): Generator<number> {
  const pattern = toBytes(magic as ByteString);
  for (const start of searchWindows(source, span.start, span.end)) {
    const window = source.read(start, Math.min(MIB, span.end - start) + pattern.length - 1);
    for (let at = indexOfBytes(window, pattern); at >= 0; at = indexOfBytes(window, pattern, at + 1))
      yield start + at;
  }
}

/** The CRC-32 that U-Boot uses, which is zlib's. */
export function crcOf(source: ByteSource, span: Range = wholeOf(source)): number {
  let register = MAX_U32;
  for (const { bytes } of piecesOf(source, span)) register = crc32(bytes, register);
  return ~register >>> 0;
}
