import { concat } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { KIB, MIB } from '../../base/numbers.js';
import type { ImageReader } from '../../engine/open/image-file.js';

/** Only a worker has it. */
declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer };

/** Each read is a round trip to the browser's own process, so small ones are served from pieces of this size. */
const PIECE = 512 * KIB;
const KEPT_PIECES = 64;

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
  function pieceAt(index: number): Uint8Array {
    const piece = pieces.get(index) ?? readBlob(blob.slice(index * PIECE, (index + 1) * PIECE));
    pieces.delete(index);
    pieces.set(index, piece);
    if (pieces.size > KEPT_PIECES) pieces.delete(pieces.keys().next().value as number);
    return piece;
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
