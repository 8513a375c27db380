// Unpacks the kernels of a dump, since a device tree or a command line is often compressed along with one.
//
// File systems are full of compressed streams, so only those are tried that something marks as a boot file: the data
// of a uImage or a FIT, what follows the start of a zImage, and a bare LZMA stream too large for a file system's block.
// The data may begin with code that unpacks the rest, so we take the first stream near its start that decodes.
import { Z_NO_FLUSH, Z_OK, Z_STREAM_END, ZStream, zlibInflate, zlibInflateInit2 } from 'pako';
import { allocate, concat, copyOf, isFilled } from '../../base/bytes.js';
import { corrupt, hasCode } from '../../base/errors.js';
import { fromBytes } from '../../base/names.js';
import { KIB, MIB, type Range } from '../../base/numbers.js';
import { decodeLzmaStream, LZMA_HEADER } from '../../codecs/compression/lzma/file.js';
import type { Sink } from '../../codecs/compression/stream.js';
import { decodeXzStream } from '../../codecs/compression/xz/decoder.js';
import { MAGIC as XZ_MAGIC } from '../../codecs/compression/xz/layout.js';
import { DEVICE_TREE_HEADER_SIZE, deviceTreeSize } from '../../codecs/structs/device-tree.js';
import { recognizeFit } from '../boot/fit.js';
import { UIMAGE_MAGIC } from '../boot/layout.js';
import { recognizeUImage } from '../boot/uimage.js';
import { type ByteSource, piecesOf, sliceSource } from '../store/source.js';
import { GZIP_MAGIC, LZMA_KERNEL_STARTS, LZMA_STARTS, ZIMAGE_MAGIC } from './layout.js';

export const KERNEL_MARKS: readonly string[] = [UIMAGE_MAGIC, ZIMAGE_MAGIC, ...LZMA_KERNEL_STARTS];

const MAX_KERNEL_SIZE = 32 * MIB;
/** For all the streams of one image together, and again for its FITs' trees. */
const MAX_TOTAL_SIZE = 64 * MIB;
/** What each try is counted as at least, so that there are at most 256 of them. */
const MIN_COST = 256 * KIB;
/** The code that unpacks a kernel is shorter than this. */
const MAX_LOADER_SIZE = 128 * KIB;
/** SquashFS has the largest blocks. */
const MAX_FILE_SYSTEM_BLOCK = MIB;
/** zlib's way to ask for a gzip header and trailer around a stream with the largest window. */
const GZIP_WINDOW_BITS = 16 + 15;

type Decoder = (input: ByteSource, sink: Sink) => unknown;

function decodeGzip(input: ByteSource, sink: Sink): void {
  const stream = new ZStream();
  zlibInflateInit2(stream, GZIP_WINDOW_BITS);
  stream.output = allocate(MIN_COST) as Uint8Array<ArrayBuffer>;
  for (const { bytes } of piecesOf(input)) {
    stream.input = bytes;
    stream.next_in = 0;
    stream.avail_in = bytes.length;
    while (stream.avail_in > 0) {
      stream.next_out = 0;
      stream.avail_out = stream.output.length;
      const status = zlibInflate(stream, Z_NO_FLUSH);
      sink(stream.output.subarray(0, stream.next_out));
      if (status === Z_STREAM_END) return;
      if (status !== Z_OK) throw corrupt('gzip data is damaged');
    }
  }
  throw corrupt('gzip data ends early');
}

const DECODERS = new Map<string, Decoder>([
  [GZIP_MAGIC, decodeGzip],
  [fromBytes(XZ_MAGIC), decodeXzStream],
  ...LZMA_STARTS.map((start): [string, Decoder] => [start, decodeLzmaStream]),
]);

interface Stream {
  offset: number;
  decode: Decoder;
}

/** The size that an LZMA header states: 0 if it says that the size is unknown, and undefined if it is no header. */
function statedLzmaSize(source: ByteSource, offset: number): number | undefined {
  if (offset + LZMA_HEADER.size > source.size) return undefined;
  const { size, sizeBytes } = LZMA_HEADER.read(source.read(offset, LZMA_HEADER.size), 'little');
  if (isFilled(sizeBytes, 0xff)) return 0;
  return size > 0 && size <= MAX_KERNEL_SIZE ? size : undefined;
}

/** What may be a compressed stream near the start of the data, in order. */
function streamsIn(source: ByteSource, data: Range): Stream[] {
  const end = Math.min(data.end, source.size, data.start + MAX_LOADER_SIZE);
  if (end <= data.start) return [];
  const head = fromBytes(source.read(data.start, end - data.start));
  // LZMA with any other properties is recognized only at the very start.
  const streams: Stream[] = [{ offset: data.start, decode: decodeLzmaStream }];
  for (const [magic, decode] of DECODERS) {
    for (let at = head.indexOf(magic); at >= 0; at = head.indexOf(magic, at + 1))
      streams.push({ offset: data.start + at, decode });
  }
  return streams
    .filter(
      ({ offset, decode }) => decode !== decodeLzmaStream || statedLzmaSize(source, offset) !== undefined,
    )
    .sort((a, b) => a.offset - b.offset);
}

function* dataOfFits(source: ByteSource, trees: number[]): Generator<Range> {
  let budget = MAX_TOTAL_SIZE;
  for (const offset of trees) {
    const size = deviceTreeSize(source.read(offset, DEVICE_TREE_HEADER_SIZE));
    if (size === undefined || size > budget) continue;
    budget -= size;
    for (const { compression, data } of recognizeFit(source, offset)?.images ?? [])
      if (compression !== 'none') yield data;
  }
}

function* bootData(source: ByteSource, trees: number[], matches: number[][]): Generator<Range> {
  const [uImages, zImages, ...bareStreams] = matches;
  for (const offset of uImages) {
    const image = recognizeUImage(source, offset);
    if (image) yield image.data;
  }
  yield* dataOfFits(source, trees);
  for (const start of zImages) yield { start, end: source.size };
  for (const start of bareStreams.flat()) {
    if ((statedLzmaSize(source, start) ?? 0) > MAX_FILE_SYSTEM_BLOCK)
      yield { start, end: start + LZMA_HEADER.size };
  }
}

/** `bytes` is absent if the stream is damaged or longer than `limit`. `cost` is how much was unpacked in any case. */
function unpack(
  source: ByteSource,
  { offset, decode }: Stream,
  limit: number,
): { bytes?: Uint8Array; cost: number } {
  const pieces: Uint8Array[] = [];
  let cost = 0;
  try {
    decode(sliceSource(source, offset, limit), (piece) => {
      cost += piece.length;
      if (cost > limit) throw corrupt('the kernel is too large');
      pieces.push(copyOf(piece));
    });
    return { bytes: concat(pieces), cost };
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported', 'limit')) throw error;
    return { cost };
  }
}

/** Each kernel, with the offset of its stream. `trees` are the device trees' offsets, and `matches` those of `KERNEL_MARKS`. */
export function* unpackKernels(
  source: ByteSource,
  trees: number[],
  matches: number[][],
): Generator<{ offset: number; bytes: Uint8Array }> {
  let budget = MAX_TOTAL_SIZE;
  /** Whether the stream at an offset decoded. Several marks may lead to one stream. */
  const outcomes = new Map<number, boolean>();
  for (const data of bootData(source, trees, matches)) {
    budget -= MAX_LOADER_SIZE;
    if (budget <= 0) return;
    for (const stream of streamsIn(source, data)) {
      const { offset } = stream;
      if (!outcomes.has(offset) && budget > 0) {
        const { bytes, cost } = unpack(source, stream, Math.min(budget, MAX_KERNEL_SIZE));
        budget -= Math.max(cost, MIN_COST);
        outcomes.set(offset, bytes !== undefined);
        if (bytes) yield { offset, bytes };
      }
      if (outcomes.get(offset)) break;
    }
  }
}
