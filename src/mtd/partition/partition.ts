import { concat } from '../../base/bytes.js';
import type { Range } from '../../base/numbers.js';
import { Disk, SECTOR_SIZE } from '../chip/disk.js';
import { Medium } from '../store/medium.js';
import { Overlay } from '../store/overlay.js';
import { type ByteSource, sliceSource } from '../store/source.js';
import type { Scratch } from '../store/store.js';

/** Several sources, one after the other. */
function joinSources(parts: readonly ByteSource[]): ByteSource {
  const read = (offset: number, length: number): Uint8Array => {
    const pieces: Uint8Array[] = [];
    let partStart = 0;
    for (const part of parts) {
      const start = Math.max(0, offset - partStart);
      const end = Math.min(part.size, offset + length - partStart);
      if (end > start) pieces.push(part.read(start, end - start));
      partStart += part.size;
    }
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  };
  return { size: parts.reduce((total, part) => total + part.size, 0), read };
}

/**
 * A span of an image, as a medium of its own. Whatever is mounted on it sees no byte outside the span.
 * Its changes stay in an overlay and the image is never written: `putBack` gives a view of the changed image.
 */
export class Partition {
  /** Where it lies in the image, and its length before any change. */
  readonly offset: number;
  readonly size: number;
  readonly overlay: Overlay;
  readonly medium: Medium;
  private readonly image: ByteSource;

  /** Without a span, it is the whole image. */
  constructor(image: ByteSource, scratch?: Scratch, { offset, size } = { offset: 0, size: image.size }) {
    this.image = image;
    this.offset = offset;
    this.size = size;
    this.overlay = new Overlay(sliceSource(image, offset, size), scratch);
    this.medium = new Medium(this.overlay);
  }

  /** Whether nothing follows it in the image. */
  get isLast(): boolean {
    return this.offset + this.size === this.image.size;
  }

  /** By how many bytes the changes have lengthened it; negative if they have shortened it. */
  get growth(): number {
    return this.overlay.size - this.size;
  }

  /** A partition with the present contents, whose changes stay off this one. */
  fork(): Partition {
    return new Partition(this.overlay);
  }

  /** All of it as a disk, for a plugin to set its own block size on. */
  asDisk(): Disk {
    return new Disk(this.medium, SECTOR_SIZE, Math.floor(this.overlay.size / SECTOR_SIZE));
  }

  /** A span of the partition, as a span of the image. */
  inImage({ start, end }: Range): Range {
    return { start: this.offset + start, end: this.offset + end };
  }

  /** The image with the changes in place. What follows moves by `growth`, and loses its last `dropped` bytes. */
  putBack(dropped = 0): ByteSource {
    const { image, offset, overlay } = this;
    const end = offset + this.size;
    const after = sliceSource(image, end, image.size - end - dropped);
    return joinSources([sliceSource(image, 0, offset), overlay, after]);
  }
}
