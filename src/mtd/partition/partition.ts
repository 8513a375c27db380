import type { Range } from '../../base/numbers.js';
import { Disk, SECTOR_SIZE } from '../chip/disk.js';
import { Medium } from '../store/medium.js';
import { Overlay } from '../store/overlay.js';
import { type ByteSource, sliceSource } from '../store/source.js';
import type { Scratch } from '../store/store.js';
import { extentSource, joinSources, spansInImage, withExtentsReplaced } from './extents.js';
import type { Extent } from './table.js';

interface Place {
  offset: number;
  size: number;
  extents?: readonly Extent[];
}

/**
 * A span of an image, as a medium of its own. Whatever is mounted on it sees no byte outside the span.
 * Its changes stay in an overlay and the image is never written: `putBack` gives a view of the changed image.
 */
export class Partition {
  /** Where it lies in the image, and how many bytes of that its contents replace. */
  readonly offset: number;
  size: number;
  /** Only if it is not one run of the image. Such a partition stays within these, and is saved through a copy. */
  readonly extents?: readonly Extent[];
  readonly overlay: Overlay;
  readonly medium: Medium;
  private readonly image: ByteSource;

  /** Without a place, it is the whole image. With `extents`, it is the first `size` bytes of those. */
  constructor(image: ByteSource, scratch?: Scratch, place: Place = { offset: 0, size: image.size }) {
    const { offset, size, extents } = place;
    this.image = image;
    this.offset = offset;
    this.size = size;
    this.extents = extents;
    this.overlay = new Overlay(this.original(), scratch);
    this.medium = new Medium(this.overlay);
  }

  /** Whether nothing follows it in the image. */
  get isLast(): boolean {
    return !this.extents && this.offset + this.size === this.image.size;
  }

  /** By how many bytes the changes have lengthened it; negative if they have shortened it. */
  get growth(): number {
    return this.overlay.size - this.size;
  }

  /** The bytes that the image has from the partition's start on, without the changes. */
  original(length: number = this.size): ByteSource {
    const { image, extents, offset } = this;
    return extents
      ? sliceSource(extentSource(image, extents), 0, length)
      : sliceSource(image, offset, length);
  }

  /** Has the contents take the place of this many bytes of the image, so that those are dropped instead of moved. */
  replaceSpan(length: number): void {
    this.size = length;
  }

  /** A partition with the present contents, whose changes stay off this one. */
  fork(): Partition {
    return new Partition(this.overlay);
  }

  /** All of it as a disk, for a plugin to set its own block size on. */
  asDisk(): Disk {
    return new Disk(this.medium, SECTOR_SIZE, Math.floor(this.overlay.size / SECTOR_SIZE));
  }

  /** A span of the partition, as spans of the image. */
  inImage({ start, end }: Range): Range[] {
    if (this.extents) return spansInImage(this.extents, { start, end });
    return [{ start: this.offset + start, end: this.offset + end }];
  }

  /** The image with the changes in place. What follows up to `limit` moves by `growth`, and loses its last `dropped` bytes. */
  putBack(dropped = 0, limit: number = this.image.size): ByteSource {
    const { image, offset, overlay } = this;
    if (this.extents) return withExtentsReplaced(image, this.extents, overlay);
    const end = offset + this.size;
    const after = sliceSource(image, end, limit - end - dropped);
    return joinSources([sliceSource(image, 0, offset), overlay, after, sliceSource(image, limit)]);
  }
}
