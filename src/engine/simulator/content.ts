import { concat, copyOf, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, MIB } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/contract/inode.js';
import { denseContent } from '../../vfs/tree/content.js';
import { sha256Of } from '../../vfs/tree/entry.js';

const LARGEST_CHANGED = 256 * MIB;

const whole = (chunks: Iterable<Chunk>, size: number): Uint8Array =>
  concat(Array.from(denseContent(chunks, size), copyOf));

/** A file's durable bytes, and the changes since, each of which a power cut may have kept in part. */
export class Content {
  private readonly original: () => Iterable<Chunk>;
  private digest?: string;
  /** Absent until the file first changes, so that one which never does costs no memory. */
  private durable?: Uint8Array;
  /** The size after each change, the durable one first. */
  private sizes: number[];
  /** A truncation has no bytes. */
  private changes: { offset: number; bytes?: Uint8Array }[] = [];

  constructor(size: number, original: () => Iterable<Chunk> = () => []) {
    this.sizes = [size];
    this.original = original;
  }

  get isSettled(): boolean {
    return this.changes.length === 0;
  }

  write(offset: number, bytes: Uint8Array): void {
    this.change(Math.max(this.size, offset + bytes.length), { offset, bytes });
  }

  truncate(size: number): void {
    this.change(size, { offset: size });
  }

  settle(): void {
    if (!this.durable || this.isSettled) return;
    const bytes = concat([this.durable], this.largest);
    for (const { offset, bytes: written } of this.changes) {
      if (written) bytes.set(written, offset);
      else bytes.fill(0, offset);
    }
    this.durable = bytes.subarray(0, this.size);
    this.sizes = [this.size];
    this.changes = [];
  }

  allowsSize(size: number): boolean {
    return size >= this.smallest && size <= this.largest;
  }

  /** Whether each byte is one that its place has had. */
  allows(chunks: Iterable<Chunk>, size: number): boolean {
    const { durable } = this;
    if (!durable) {
      this.digest ??= sha256Of(this.original(), this.size);
      return sha256Of(chunks, size) === this.digest;
    }
    const found = whole(chunks, size);
    if (this.isSettled) return sameBytes(found, durable);
    // Holes, and bytes that a cut truncation was about to drop, are zeros.
    const { smallest } = this;
    const isKnown = found.map((byte, at) => Number(byte === durable[at] || (byte === 0 && at >= smallest)));
    for (const { offset, bytes = [] } of this.changes)
      for (let at = 0; at < bytes.length; at++)
        if (found[offset + at] === bytes[at]) isKnown[offset + at] = 1;
    return !isKnown.includes(0);
  }

  private get size(): number {
    return this.sizes[this.sizes.length - 1];
  }

  private get smallest(): number {
    return this.sizes.reduce((a, b) => Math.min(a, b));
  }

  private get largest(): number {
    return this.sizes.reduce((a, b) => Math.max(a, b));
  }

  private change(size: number, change: Content['changes'][number]): void {
    if (Math.max(size, this.size) > LARGEST_CHANGED)
      throw new FlashfsError('limit', `the simulator changes files of up to ${formatSize(LARGEST_CHANGED)}`);
    this.durable ??= whole(this.original(), this.size);
    this.sizes.push(size);
    this.changes.push(change);
  }
}
