import { fstatSync, readSync } from 'node:fs';
import { NO_BYTES } from '../../base/bytes.js';
import { escapeControls } from '../../base/names.js';
import { KIB, type Range } from '../../base/numbers.js';
import { firstWhere } from '../../base/search.js';
import type { ByteSource, Origin } from '../../mtd/store/source.js';
import { readAt } from '../descriptors.js';
import { changedError, type FileVersion, isSameVersion } from '../file-version.js';
import { systemError } from '../system-error.js';
import { findHoles } from './holes.js';

const PAGE = 128 * KIB;
const CACHED_PAGES = 128;
/**
 * A page is cached only after this many short reads in it. A pass that takes a few bytes from each NAND block, such
 * as its bad-block marks, would otherwise put the whole file through the cache, faster than the memory is freed.
 */
const UNCACHED_SHORT_READS = 6;
const SHORT_READ = 4 * KIB;
/** How far a peek reads ahead: further and further while each follows the last. */
const AHEAD = { least: 16 * KIB, most: 512 * KIB };

/** Reads an open file on demand, through a small cache. The caller closes the descriptor. */
export class FileSource implements ByteSource {
  readonly size: number;
  private readonly fd: number;
  private readonly name: string;
  /** Absent for a device, whose times tell nothing. */
  readonly version?: FileVersion;
  /** Oldest first. */
  private readonly pages = new Map<number, Uint8Array>();
  /** By page that is not cached, how many short reads it has had lately. */
  private readonly shortReads = new Map<number, number>();
  /** Not a Buffer, whose `subarray` takes three times as long. */
  private readonly window = { buffer: NO_BYTES, start: 0, end: 0, ahead: AHEAD.least };

  /** Found when they are first asked for. */
  private holes?: Range[];

  constructor(fd: number, name: string) {
    const stats = fstatSync(fd, { bigint: true });
    this.fd = fd;
    this.name = name;
    this.version = stats.isFile() ? stats : undefined;
    this.size = this.version ? Number(stats.size) : sizeOf(fd);
  }

  read(offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return NO_BYTES;
    const index = Math.floor(offset / PAGE);
    if (end > (index + 1) * PAGE) return this.load(offset, Buffer.allocUnsafe(end - offset));
    let page = this.pages.get(index);
    if (!page) {
      if (end - offset < SHORT_READ && this.countShortRead(index) <= UNCACHED_SHORT_READS)
        return this.load(offset, Buffer.allocUnsafe(end - offset));
      page = this.load(index * PAGE, Buffer.allocUnsafe(Math.min(PAGE, this.size - index * PAGE)));
      if (this.pages.size >= CACHED_PAGES) this.pages.delete(this.pages.keys().next().value as number);
      this.pages.set(index, page);
    }
    return page.subarray(offset - index * PAGE, end - index * PAGE);
  }

  peek(offset: number, length: number): Uint8Array {
    const { window } = this;
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return NO_BYTES;
    if (offset < window.start || end > window.end) {
      const follows = offset >= window.start && offset <= window.end + window.ahead;
      window.ahead = follows ? Math.min(AHEAD.most, 2 * window.ahead) : AHEAD.least;
      const count = Math.min(Math.max(end - offset, window.ahead), this.size - offset);
      if (count > window.buffer.length) window.buffer = new Uint8Array(count);
      window.end = window.start = offset;
      this.load(offset, window.buffer.subarray(0, count));
      window.end = offset + count;
    }
    return window.buffer.subarray(offset - window.start, end - window.start);
  }

  knownFillEnd(value: number, from: number): number {
    if (value !== 0 || !this.version) return from;
    this.holes ??= findHoles(this.fd);
    const { holes } = this;
    const hole = holes[firstWhere(holes.length, (index) => holes[index].end > from)];
    if (!hole || hole.start > from) return from;
    // As after a read: the holes may have been filled meanwhile.
    this.load(from, NO_BYTES);
    return hole.end;
  }

  /** A device has none, because nothing shows that it has changed, and a chip may read differently each time. */
  originOf(offset: number, length: number): Origin | undefined {
    return this.version && offset + length <= this.size ? { file: this, offset } : undefined;
  }

  private countShortRead(index: number): number {
    const count = (this.shortReads.get(index) ?? 0) + 1;
    if (count === 1 && this.shortReads.size >= CACHED_PAGES) this.shortReads.clear();
    this.shortReads.set(index, count);
    return count;
  }

  private load(offset: number, bytes: Uint8Array): Uint8Array {
    try {
      const isWhole = readAt(this.fd, bytes, offset) === bytes.length;
      if (!isWhole || (this.version && !isSameVersion(fstatSync(this.fd, { bigint: true }), this.version)))
        throw changedError(escapeControls(this.name));
    } catch (error) {
      throw systemError(error, `read ${this.name}`);
    }
    return bytes;
  }
}

/** A block device reports no size, and Node cannot seek, so its end is found by reading. */
export function sizeOf(fd: number): number {
  const stats = fstatSync(fd);
  if (!stats.isBlockDevice()) return stats.size;
  const probe = Buffer.alloc(1);
  return firstWhere(Number.MAX_SAFE_INTEGER, (offset) => readSync(fd, probe, 0, 1, offset) === 0);
}
