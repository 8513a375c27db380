import { filled, NO_BYTES, skipFill } from '../../base/bytes.js';
import { MIB, type Range } from '../../base/numbers.js';

/** A place in a file whose bytes cannot change without a read failing. */
export interface Origin {
  /** The same object for every view of the file. */
  file: object;
  offset: number;
}

/** Bytes that can be read in any order: an image file, a part of one, or memory. */
export interface ByteSource {
  readonly size: number;
  /**
   * Fewer than `length` bytes come back only at the end of the source. The result may be shared
   * with a cache: never modify it, and copy it if it must outlive a write to the same place.
   */
  read(offset: number, length: number): Uint8Array;
  /** As `read`, but valid only until the next peek or write. That spares a pass over a large image fresh memory. */
  peek?(offset: number, length: number): Uint8Array;
  /** How far the bytes from `from` on are known to be `value`, at little cost. It may stop short, or pass `limit`. */
  knownFillEnd?(value: number, from: number, limit: number): number;
  /** Where all these bytes come from, unchanged and in one piece, if that is known. What held of them once still holds. */
  originOf?(offset: number, length: number): Origin | undefined;
}

/** From `from`, if the source does not know, up to `limit`. Like a peek, this spoils the last one. */
export function knownFillEnd(source: ByteSource, value: number, from: number, limit: number): number {
  const end = Math.min(limit, source.size);
  return from < end && source.knownFillEnd ? Math.min(end, source.knownFillEnd(value, from, end)) : from;
}

export function peekAt(source: ByteSource, offset: number, length: number): Uint8Array {
  return source.peek ? source.peek(offset, length) : source.read(offset, length);
}

export function memorySource(bytes: Uint8Array): ByteSource {
  return { size: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

export function fillSource(size: number, value: number): ByteSource {
  return { size, read: (offset, length) => filled(Math.max(0, Math.min(length, size - offset)), value) };
}

/** Up to `length` bytes of `source`, from `start` on. */
export function sliceSource(source: ByteSource, start: number, length = source.size - start): ByteSource {
  const size = Math.max(0, Math.min(length, source.size - start));
  if (start === 0 && size === source.size) return source;
  return {
    size,
    read: (offset, count) =>
      offset < size ? source.read(start + offset, Math.min(count, size - offset)) : NO_BYTES,
    peek: (offset, count) =>
      offset < size ? peekAt(source, start + offset, Math.min(count, size - offset)) : NO_BYTES,
    knownFillEnd: (value, from, limit) => knownFillEnd(source, value, start + from, start + limit) - start,
    originOf: (offset, count) =>
      offset + count <= size ? source.originOf?.(start + offset, count) : undefined,
  };
}

/** Most runs end at once. */
const FIRST_LOOK = 4096;

/** The offset of the first byte from `from` on that is not `value`; at most `limit`. */
export function skipSourceFill(source: ByteSource, value: number, from = 0, limit = source.size): number {
  const end = Math.min(limit, source.size);
  for (let at = from; at < end; at += at === from ? FIRST_LOOK : MIB) {
    if (at > from) at = knownFillEnd(source, value, at, end);
    if (at === end) break;
    const window = peekAt(source, at, Math.min(at === from ? FIRST_LOOK : MIB, end - at));
    const found = skipFill(window, value);
    if (found < window.length) return at + found;
  }
  return end;
}

/** All of `source` in pieces, without the long runs that it knows to be zeros. A piece is valid until the next. */
export function* piecesWithoutHoles(source: ByteSource): Generator<{ offset: number; bytes: Uint8Array }> {
  for (let offset = 0; offset < source.size; offset += MIB) {
    offset = knownFillEnd(source, 0, offset, source.size);
    if (offset < source.size)
      yield { offset, bytes: peekAt(source, offset, Math.min(MIB, source.size - offset)) };
  }
}

/** A span of `source`, or all of it, in pieces of a handy size. */
export function* piecesOf(
  source: ByteSource,
  { start, end }: Range = { start: 0, end: source.size },
): Generator<{ offset: number; bytes: Uint8Array }> {
  for (let offset = start; offset < end; offset += MIB) {
    yield { offset, bytes: source.read(offset, Math.min(MIB, end - offset)) };
  }
}
