import { filled, NO_BYTES, sameBytes } from '../../base/bytes.js';
import { KIB, MIB } from '../../base/numbers.js';
import { Overlay } from '../../mtd/store/overlay.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import { BlobWriter } from './blobs.js';

const COMPARED_AT_ONCE = 64 * KIB;

/**
 * An empty store for a file that will be much like `original`. It keeps only what differs, so that changing one file
 * in an image of a gigabyte does not take a gigabyte of memory.
 */
export class ChangedCopy implements Store {
  size = 0;
  private readonly overlay: Overlay;

  constructor(original: ByteSource) {
    this.overlay = new Overlay(original);
  }

  read(offset: number, length: number): Uint8Array {
    const available = Math.min(length, this.size - offset);
    return available > 0 ? this.overlay.read(offset, available) : NO_BYTES;
  }

  write(offset: number, bytes: Uint8Array): void {
    if (offset > this.size) this.resize(offset);
    for (let done = 0; done < bytes.length; done += COMPARED_AT_ONCE) {
      const piece = bytes.subarray(done, done + COMPARED_AT_ONCE);
      const at = offset + done;
      const isThere =
        at + piece.length <= this.overlay.size && sameBytes(this.overlay.read(at, piece.length), piece);
      if (!isThere) this.overlay.write(at, piece);
    }
    this.size = Math.max(this.size, offset + bytes.length);
  }

  fill(offset: number, length: number, value: number): void {
    const piece = filled(Math.min(length, MIB), value);
    for (let done = 0; done < length; done += MIB)
      this.write(offset + done, piece.subarray(0, length - done));
  }

  resize(size: number): void {
    if (size > this.size) this.fill(this.size, size - this.size, 0);
    this.size = size;
  }

  /** `original` is the blob that holds the original's bytes. The result refers to it for all that is unchanged. */
  toBlob(original: Blob): Blob {
    const writer = new BlobWriter();
    this.overlay.resize(this.size);
    let done = 0;
    for (const { start, end } of this.overlay.changes()) {
      writer.append(original.slice(done, start));
      for (let at = start; at < end; at += MIB) writer.write(this.overlay.read(at, Math.min(MIB, end - at)));
      done = end;
    }
    writer.append(original.slice(done, this.size));
    return writer.finish();
  }
}
