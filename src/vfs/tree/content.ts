import { isFilled, zeros } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { alignDown, formatSize, GIB, MIB } from '../../base/numbers.js';
import type { Chunk } from '../contract/inode.js';

const ZEROS = new Uint8Array(MIB);

function* zeroRuns(length: number): Generator<Uint8Array> {
  for (let left = length; left > 0; left -= ZEROS.length)
    yield ZEROS.subarray(0, Math.min(left, ZEROS.length));
}

/** Every byte of a file of `size` bytes, with holes spelled out. */
export function* denseContent(chunks: Iterable<Chunk>, size: number): Generator<Uint8Array> {
  let at = 0;
  for (const { offset, bytes } of chunks) {
    yield* zeroRuns(offset - at);
    yield bytes;
    at = offset + bytes.length;
  }
  yield* zeroRuns(size - at);
}

/** As in Node's own `readFile`. */
const LARGEST_WHOLE_FILE = 2 * GIB;

/** A file in one piece. Its holes take no memory until they are written to. */
export function wholeContent(chunks: Iterable<Chunk>, size: number): Uint8Array {
  if (size > LARGEST_WHOLE_FILE)
    throw new FlashfsError('limit', `it is over ${formatSize(LARGEST_WHOLE_FILE)}; read it in pieces`);
  const whole = zeros(size);
  for (const { offset, bytes } of chunks) whole.set(bytes, offset);
  return whole;
}

export function* withoutHoles(chunks: Iterable<Chunk>, size: number): Generator<Chunk> {
  let offset = 0;
  for (const bytes of denseContent(chunks, size)) {
    yield { offset, bytes };
    offset += bytes.length;
  }
}

/**
 * Regroups a file into aligned pages; only the last may be short. Pages inside a hole are left out.
 * Whole pages that come in one chunk stay together, up to `longest` bytes.
 */
export function* pagesOf(
  chunks: Iterable<Chunk>,
  size: number,
  pageSize: number,
  longest: number = pageSize,
): Generator<Chunk> {
  let partial: Chunk | undefined;
  for (const { offset, bytes } of chunks) {
    const end = Math.min(size, offset + bytes.length);
    for (let at = offset; at < end; ) {
      const pageStart = alignDown(at, pageSize);
      const wholeEnd = Math.min(pageStart + longest, end === size ? size : alignDown(end, pageSize));
      const pageEnd = at === pageStart && wholeEnd > at ? wholeEnd : Math.min(size, pageStart + pageSize);
      const piece = bytes.subarray(at - offset, Math.min(end, pageEnd) - offset);
      if (partial && partial.offset !== pageStart) {
        yield partial;
        partial = undefined;
      }
      if (piece.length === pageEnd - pageStart) yield { offset: at, bytes: piece };
      else {
        partial ??= { offset: pageStart, bytes: new Uint8Array(pageEnd - pageStart) };
        partial.bytes.set(piece, at - pageStart);
      }
      at += piece.length;
    }
  }
  if (partial) yield partial;
}

/** As `pagesOf`, less the pages that hold only zeros. */
export function* nonzeroPages(chunks: Iterable<Chunk>, size: number, pageSize: number): Generator<Chunk> {
  for (const page of pagesOf(chunks, size, pageSize)) if (!isFilled(page.bytes, 0)) yield page;
}
