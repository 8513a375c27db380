import { concat, sameBytes } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { alignDown, MIB, type Range } from '../../../base/numbers.js';
import { type ByteSource, knownFillEnd, piecesOf } from '../../store/source.js';
import type { Store } from '../../store/store.js';
import { CHUNK, CHUNK_HEADER, FILE_HEADER, SPARSE_MAGIC, SPARSE_MAJOR_VERSION, WORD } from './layout.js';

/** Boot loaders hold a chunk in memory. */
const LONGEST_RAW_CHUNK = 16 * MIB;

interface Run extends Range {
  type: number;
  pattern?: Uint8Array;
}

function* classify(image: ByteSource, { start, end }: Range, blockSize: number): Generator<Run> {
  const step = Math.max(1, Math.floor(MIB / blockSize)) * blockSize;
  for (let base = start; base < end; base += step) {
    const zerosEnd = alignDown(knownFillEnd(image, 0, base, end), blockSize);
    if (zerosEnd > base) {
      yield { start: base, end: zerosEnd, type: CHUNK.fill, pattern: new Uint8Array(WORD) };
      base = zerosEnd;
    }
    const window = image.read(base, Math.min(step, end - base));
    for (let at = 0; at < window.length; at += blockSize) {
      const block = window.subarray(at, at + blockSize);
      const repeats = sameBytes(block.subarray(WORD), block.subarray(0, -WORD));
      const place = { start: base + at, end: base + at + blockSize };
      yield repeats
        ? { ...place, type: CHUNK.fill, pattern: block.subarray(0, WORD) }
        : { ...place, type: CHUNK.raw };
    }
  }
}

function continues(run: Run, next: Run): boolean {
  if (run.type !== next.type) return false;
  return run.pattern && next.pattern
    ? sameBytes(run.pattern, next.pattern)
    : run.end - run.start < LONGEST_RAW_CHUNK;
}

function* runsOf(image: ByteSource, blockSize: number, skippable: Range[]): Generator<Run> {
  const skips = new ExtentMap<true>();
  for (const { start, end } of skippable) {
    skips.set(
      Math.ceil(start / blockSize) * blockSize,
      Math.floor(Math.min(end, image.size) / blockSize) * blockSize,
      true,
    );
  }
  let at = 0;
  for (const span of skips.gaps(0, image.size)) {
    if (span.start > at) yield { start: at, end: span.start, type: CHUNK.skip };
    let run: Run | undefined;
    for (const next of classify(image, span, blockSize)) {
      if (run && continues(run, next)) run.end = next.end;
      else {
        if (run) yield run;
        run = next;
      }
    }
    if (run) yield run;
    at = span.end;
  }
  if (at < image.size) yield { start: at, end: image.size, type: CHUNK.skip };
}

/**
 * Packs an image into an empty store. Only `skippable` spans are left out, since flashing leaves those as
 * they were; all other zeros are written as fill.
 */
export function writeAndroidSparse(
  image: ByteSource,
  blockSize: number,
  skippable: Range[],
  into: Store,
): void {
  if (image.size % blockSize !== 0) {
    throw new FlashfsError(
      'invalid',
      `an Android sparse file holds whole blocks of ${blockSize} bytes; give a --size that is a multiple of that`,
    );
  }
  let chunks = 0;
  into.resize(FILE_HEADER.size);
  for (const { start, end, type, pattern } of runsOf(image, blockSize, skippable)) {
    const totalSize = CHUNK_HEADER.size + (type === CHUNK.raw ? end - start : (pattern?.length ?? 0));
    const header = CHUNK_HEADER.encode('little', { type, blocks: (end - start) / blockSize, totalSize });
    into.write(into.size, pattern ? concat([header, pattern]) : header);
    if (type === CHUNK.raw)
      for (const { bytes } of piecesOf(image, { start, end })) into.write(into.size, bytes);
    chunks++;
  }
  const sizes = { headerSize: FILE_HEADER.size, chunkHeaderSize: CHUNK_HEADER.size, blockSize };
  const counts = { blocks: image.size / blockSize, chunks };
  into.write(
    0,
    FILE_HEADER.encode('little', { magic: SPARSE_MAGIC, major: SPARSE_MAJOR_VERSION, ...sizes, ...counts }),
  );
}
