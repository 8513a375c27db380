import {
  Z_DATA_ERROR,
  Z_DEFAULT_STRATEGY,
  Z_FINISH,
  Z_STREAM_END,
  ZStream,
  zlibDeflate,
  zlibDeflateInit2,
  zlibDeflateReset,
  zlibInflate,
  zlibInflateInit2,
  zlibInflateReset,
} from 'pako';
import { allocate, copyOf } from '../../../base/bytes.js';
import type { Codec } from '../codec.js';
import { borrowScratch } from '../scratch.js';
import { corruptData, TOO_LONG } from '../unpacking.js';
import {
  checkInflatedLength,
  DEFLATE_METHOD,
  deflateStreamOf,
  LEVEL,
  MAX_WINDOW_BITS,
  MEM_LEVEL,
  METHOD,
  maxPackedLength,
  windowBitsFor,
} from './layout.js';

/** The three-byte hash of classic zlib, whose table is a quarter the size of pako's default. */
const USE_CLASSIC_HASH = true;

/** zlib's own default, and so that of Linux and mkfs.jffs2. */
const USUAL_MEM_LEVEL = 8;
const BEST_LEVEL = 9;

// Streams are reused, because making one costs about as much as packing a page. A reset leaves the last input in the
// deflater's window, but that cannot change the output: a match is cut off at the end of the present input.
let sharedInflater: ZStream | undefined;

function freshInflater(): ZStream {
  if (sharedInflater) zlibInflateReset(sharedInflater);
  else {
    sharedInflater = new ZStream();
    zlibInflateInit2(sharedInflater, -MAX_WINDOW_BITS);
  }
  return sharedInflater;
}

function attach(stream: ZStream, input: Uint8Array, output: Uint8Array): void {
  stream.input = input;
  stream.next_in = 0;
  stream.avail_in = input.length;
  stream.output = output as Uint8Array<ArrayBuffer>;
  stream.next_out = 0;
  stream.avail_out = output.length;
}

export function compressorAt(
  level: number,
  memLevel: number,
  windowBitsOf: (length: number) => number = windowBitsFor,
): Codec['compress'] {
  const deflaterByWindowBits = new Map<number, ZStream>();
  const freshDeflater = (windowBits: number): ZStream => {
    let stream = deflaterByWindowBits.get(windowBits);
    if (stream) {
      zlibDeflateReset(stream);
    } else {
      stream = new ZStream();
      zlibDeflateInit2(
        stream,
        level,
        DEFLATE_METHOD,
        windowBits,
        memLevel,
        Z_DEFAULT_STRATEGY,
        USE_CLASSIC_HASH,
      );
      deflaterByWindowBits.set(windowBits, stream);
    }
    return stream;
  };
  return (input, limit) => {
    const stream = freshDeflater(windowBitsOf(input.length));
    const output = borrowScratch(maxPackedLength(input.length));
    attach(stream, input, output);
    const status = zlibDeflate(stream, Z_FINISH);
    if (status !== Z_STREAM_END) throw new Error(`deflate stopped with status ${status}`);
    return stream.next_out > limit ? undefined : copyOf(output.subarray(0, stream.next_out));
  };
}

const compress = compressorAt(LEVEL, MEM_LEVEL);
const compressAsLinux = compressorAt(LEVEL, USUAL_MEM_LEVEL);
const compressHardest = compressorAt(BEST_LEVEL, USUAL_MEM_LEVEL);

/** Tries both the best level and Linux's, which sometimes packs tighter, and keeps the shorter result. */
function compressDensely(input: Uint8Array, limit: number): Uint8Array | undefined {
  const packed = compressHardest(input, limit);
  return compressAsLinux(input, packed ? packed.length - 1 : limit) ?? packed;
}

function decompress(input: Uint8Array, size: number): Uint8Array {
  const deflated = deflateStreamOf(input, size);
  // The spare byte shows whether the stream holds more than it should.
  const output = allocate(size + 1);
  const inflater = freshInflater();
  attach(inflater, deflated, output);
  if (zlibInflate(inflater, Z_FINISH) === Z_DATA_ERROR)
    throw corruptData(METHOD, `is damaged: ${inflater.msg}`);
  checkInflatedLength(inflater.next_out, size);
  return output.subarray(0, size);
}

/** A whole stream of up to `maxSize` bytes, whose Adler-32 must match. */
export function portableInflateChecked(input: Uint8Array, maxSize: number): Uint8Array {
  const output = allocate(maxSize + 1);
  const inflater = new ZStream();
  zlibInflateInit2(inflater, MAX_WINDOW_BITS);
  attach(inflater, input, output);
  const status = zlibInflate(inflater, Z_FINISH);
  if (inflater.next_out > maxSize) throw corruptData(METHOD, TOO_LONG);
  if (status !== Z_STREAM_END) throw corruptData(METHOD, `is damaged: ${inflater.msg || 'it has no end'}`);
  return output.subarray(0, inflater.next_out);
}

/** zlib streams by pako: slower than Node's, but the same bytes on every machine. */
export const portableZlib: Codec = { recipe: { name: 'portable-zlib' }, compress, decompress };

/** The tightest packing, several times as slow as `portableZlib`. For content that would not fit otherwise. */
export const denseZlib: Codec = { recipe: { name: 'dense-zlib' }, compress: compressDensely, decompress };
