// A zstd frame of any length, through the reference library's streaming functions. They are called directly, because
// the package's own loop does not look at their errors, never ends on damaged data, and leaks its buffers if it is
// abandoned. The only way to them is the package's `_init` method, so package.json pins its version.
import { FlashfsError } from '../../base/errors.js';
import { KIB } from '../../base/numbers.js';
import { Struct, u32 } from '../structs/struct.js';
import { Cursor, type PackedInput, type Sink, type StreamEnd } from './stream.js';
import { BAD_CHECKSUM, corruptData } from './unpacking.js';

const METHOD = 'zstd';
const PIECE_SIZE = 128 * KIB;
/** In the byte after the magic. */
const HAS_CHECKSUM = 0x04;
const IS_SINGLE_SEGMENT = 0x20;
/** By the top two and the low two bits of that byte. */
const CONTENT_SIZE_BYTES = [0, 2, 4, 8];
const DICTIONARY_ID_BYTES = [0, 1, 2, 4];
const MAGIC_SIZE = 4;
/** From the low bit up: whether the block is the last, two bits for its type, and its size. */
const BLOCK_HEADER_SIZE = 3;
const IS_LAST_BLOCK = 1;
const RUN_BLOCK = 1;
/** `ZSTD_inBuffer` and `ZSTD_outBuffer`. */
const BUFFER = new Struct(12, { address: u32(0), size: u32(4), position: u32(8) });
/** From zstd_errors.h. A function returns them negated. */
const ERROR = { windowTooLarge: 16, checksumWrong: 22, dictionaryWrong: 32, noMemory: 64 } as const;

interface Library {
  memory: { buffer: ArrayBuffer };
  malloc(size: number): number;
  free(address: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

let loading: Promise<Library> | undefined;

async function load(): Promise<Library> {
  const { ZSTDDecoder } = await import('zstddec/stream');
  const decoder = new ZSTDDecoder();
  const finishLoading = decoder._init;
  let library: Library | undefined;
  decoder._init = (result) => {
    library = result.instance.exports as unknown as Library;
    finishLoading(result);
  };
  await decoder.init();
  if (!library)
    throw new FlashfsError('io', 'cannot load the zstd decoder: zstddec/stream is already in use');
  return library;
}

function errorOf(code: number): FlashfsError {
  if (code === ERROR.windowTooLarge)
    return new FlashfsError('limit', 'the zstd window is over the limit of 128 MiB');
  if (code === ERROR.dictionaryWrong)
    return new FlashfsError('unsupported', 'zstd data needs a separate dictionary');
  if (code === ERROR.noMemory) return new FlashfsError('io', 'the zstd decoder is out of memory');
  return corruptData(METHOD, code === ERROR.checksumWrong ? BAD_CHECKSUM : 'has a damaged block');
}

/** Decodes the one frame at the start of the input. */
export async function decodeZstdFrame(source: PackedInput, sink: Sink): Promise<StreamEnd> {
  loading ??= load();
  const library = await loading;
  const input = new Cursor(METHOD, source);
  const isChecked = (input.peek(MAGIC_SIZE + 1)[MAGIC_SIZE] & HAS_CHECKSUM) !== 0;
  // The library's memory may move whenever it is called.
  const heap = (): Uint8Array => new Uint8Array(library.memory.buffer);
  const context = library.ZSTD_createDCtx();
  const inBuffer = library.malloc(2 * (BUFFER.size + PIECE_SIZE));
  const outBuffer = inBuffer + BUFFER.size;
  const packed = outBuffer + BUFFER.size;
  const plain = packed + PIECE_SIZE;
  try {
    for (;;) {
      const piece = input.takeUpTo(PIECE_SIZE);
      heap().set(piece, packed);
      BUFFER.write(heap(), 'little', { address: packed, size: piece.length, position: 0 }, inBuffer);
      // The library leaves a frame's last byte unread until it has given all of the output.
      for (let unread = piece.length; unread > 0; ) {
        BUFFER.write(heap(), 'little', { address: plain, size: PIECE_SIZE, position: 0 }, outBuffer);
        const status = library.ZSTD_decompressStream(context, outBuffer, inBuffer);
        if (status < 0) throw errorOf(-status);
        sink(heap().subarray(plain, plain + BUFFER.get('position', heap(), 'little', outBuffer)));
        unread = piece.length - BUFFER.get('position', heap(), 'little', inBuffer);
        if (status === 0) return { end: input.at - unread, isChecked };
      }
    }
  } finally {
    library.free(inBuffer);
    library.ZSTD_freeDCtx(context);
  }
}

/**
 * The least that the frame at the start can unpack to, from the headers of its blocks alone. A few bytes can stand for a
 * run of 128 KiB, so this shows a bomb long before decoding would. Damage is left for the decoder to report.
 */
export function leastZstdSize(source: PackedInput): number {
  const descriptor = source.read(MAGIC_SIZE, 1)[0];
  const sizeBytes = CONTENT_SIZE_BYTES[descriptor >> 6];
  const windowAndSizeBytes = descriptor & IS_SINGLE_SEGMENT ? Math.max(1, sizeBytes) : 1 + sizeBytes;
  let at = MAGIC_SIZE + 1 + windowAndSizeBytes + DICTIONARY_ID_BYTES[descriptor & 3];
  let least = 0;
  while (at + BLOCK_HEADER_SIZE <= source.size) {
    const [low, middle, high] = source.read(at, BLOCK_HEADER_SIZE);
    const size = (low >> 3) | (middle << 5) | (high << 13);
    const isRun = ((low >> 1) & 3) === RUN_BLOCK;
    if (isRun) least += Math.min(size, PIECE_SIZE);
    at += BLOCK_HEADER_SIZE + (isRun ? 1 : size);
    if (low & IS_LAST_BLOCK) break;
  }
  return least;
}
