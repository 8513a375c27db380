import { concat, ERASED, filled, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { KIB, MIB } from '../../base/numbers.js';
import type { ImageReader } from '../../engine/open/image-file.js';

/** Only a worker has it. */
declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer };

/** Each read is a round trip to the browser's own process, so small ones are served from pieces of this size. */
const PIECE = 512 * KIB;
const KEPT_PIECES = 64;
/** So many pieces are fetched in one trip once the reads follow each other, as those of a scan do. */
const PIECES_READ_AHEAD = 16;
/** Much of a large dump is like one of these. Such pieces are remembered for good, since they take no memory. */
const BLANK_PIECES = [ERASED, 0].map((value) => filled(PIECE, value));

export function readBlob(blob: Blob): Uint8Array {
  try {
    return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob));
  } catch (cause) {
    const message = 'the file cannot be read any more; if it has been changed or moved, open it again';
    throw new FlashfsError('io', message, { cause });
  }
}

/** Reads a blob on demand, and keeps the pieces that were used last. */
export function blobReader(blob: Blob): ImageReader {
  const pieces = new Map<number, Uint8Array>();
  const blanks = new Map<number, Uint8Array>();
  let afterLastTrip = -1;
  function keep(index: number, piece: Uint8Array): void {
    pieces.delete(index);
    pieces.set(index, piece);
    if (pieces.size > KEPT_PIECES) pieces.delete(pieces.keys().next().value as number);
  }
  function fetchFrom(first: number): Uint8Array {
    afterLastTrip = first + (first === afterLastTrip ? PIECES_READ_AHEAD : 1);
    const bytes = readBlob(blob.slice(first * PIECE, afterLastTrip * PIECE));
    for (let start = 0; start < bytes.length; start += PIECE) {
      const piece = bytes.subarray(start, start + PIECE);
      const blank = BLANK_PIECES.find((each) => sameBytes(each, piece));
      if (blank) blanks.set(first + start / PIECE, blank);
      // A copy, or one piece would keep all of the trip's bytes in memory.
      else keep(first + start / PIECE, piece.slice());
    }
    return bytes.subarray(0, PIECE);
  }
  function pieceAt(index: number): Uint8Array {
    const piece = pieces.get(index);
    if (piece) keep(index, piece);
    return piece ?? blanks.get(index) ?? fetchFrom(index);
  }
  function read(offset: number, length: number): Uint8Array {
    const parts: Uint8Array[] = [];
    for (let index = Math.floor(offset / PIECE); index * PIECE < offset + length; index++) {
      const start = index * PIECE;
      parts.push(pieceAt(index).subarray(Math.max(0, offset - start), offset + length - start));
    }
    return parts.length === 1 ? parts[0] : concat(parts);
  }
  return { size: blob.size, read };
}

const WRITTEN_AT_ONCE = 16 * MIB;

/** Collects bytes in a blob, which the browser may keep on disk. */
export class BlobWriter {
  private readonly written: Blob[] = [];
  private pending: Uint8Array<ArrayBuffer>[] = [];
  private pendingSize = 0;

  write(bytes: Uint8Array): void {
    this.pending.push(new Uint8Array(bytes));
    this.pendingSize += bytes.length;
    if (this.pendingSize >= WRITTEN_AT_ONCE) this.flush();
  }

  append(blob: Blob): void {
    this.flush();
    this.written.push(blob);
  }

  /** Its type keeps a browser from ever showing it as a page. */
  finish(): Blob {
    this.flush();
    return new Blob(this.written, { type: 'application/octet-stream' });
  }

  private flush(): void {
    if (this.pendingSize > 0) this.written.push(new Blob(this.pending));
    this.pending = [];
    this.pendingSize = 0;
  }
}
