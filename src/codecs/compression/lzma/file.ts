// The .lzma file of the LZMA SDK, which came before xz: a header, and one stream with no checksum.
import { isFilled } from '../../../base/bytes.js';
import { MIB } from '../../../base/numbers.js';
import { raw, Struct, u64 } from '../../structs/struct.js';
import { Cursor, collect, inputOf, type PackedInput, type Sink } from '../stream.js';
import { corruptData, TOO_SHORT } from '../unpacking.js';
import { PacketDecoder } from './decoder.js';
import { MAX_LENGTH, Model } from './model.js';
import { decodeProperties, METHOD, maxDistanceOf, PROPERTIES_SIZE } from './properties.js';
import { RangeDecoder } from './range-coder.js';
import { Window } from './window.js';

/** A size of all ones is unknown, and the stream then has an end mark. */
export const LZMA_HEADER = new Struct(13, {
  properties: raw(0, PROPERTIES_SIZE),
  size: u64(5),
  sizeBytes: raw(5, 8),
});

/** Decodes the file at the start of the input, and returns where it ends. */
export function decodeLzmaStream(source: PackedInput, sink: Sink): number {
  const input = new Cursor(METHOD, source);
  const header = LZMA_HEADER.read(input.take(LZMA_HEADER.size), 'little');
  const properties = decodeProperties(header.properties);
  const hasSize = !isFilled(header.sizeBytes, 0xff);
  const model = new Model(properties);
  const nextPiece = (): Uint8Array => input.takeUpTo(MIB);
  const coder = new RangeDecoder(model.probabilities, nextPiece(), nextPiece);
  const window = new Window(maxDistanceOf(properties));
  const decoder = new PacketDecoder(model, coder, window.maxDistance);

  let left = hasSize ? header.size : Number.POSITIVE_INFINITY;
  while (left > 0) {
    // The last match of a step may reach past its end.
    const room = Math.min(left, MIB + MAX_LENGTH);
    window.makeRoom(room);
    const start = window.at;
    const until = start + Math.min(left, MIB);
    window.at = decoder.run(window.bytes, start, until, start + room);
    sink(window.bytes.subarray(start, window.at));
    left -= window.at - start;
    if (window.at >= until) continue;
    if (hasSize) throw corruptData(METHOD, TOO_SHORT);
    break;
  }
  if (hasSize) decoder.requireEnd(window.at);
  if (!coder.isFinished()) throw corruptData(METHOD, 'does not end properly');
  return input.at - coder.unread;
}

/** A file in memory, which may unpack to any length up to `maxSize`. */
export function decodeLzmaFile(input: Uint8Array, maxSize: number): Uint8Array {
  return collect(METHOD, maxSize, (sink) => decodeLzmaStream(inputOf(input), sink));
}
