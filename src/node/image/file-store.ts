import { closeSync, ftruncateSync, mkdirSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isFilled, NO_BYTES } from '../../base/bytes.js';
import { KIB } from '../../base/numbers.js';
import type { Store } from '../../mtd/store/store.js';
import { copyToShared } from '../buffers.js';
import { readAt, writeAll } from '../descriptors.js';
import { announceTemporary } from '../process/interrupt.js';
import { systemError } from '../system-error.js';
import { WriteBehind } from '../threads/write-behind.js';

const PAGE = 128 * KIB;
const CACHED_PAGES = 48;
/** Pages that have left the cache, and that the writing thread may still need. */
const RETIRED_PAGES = 48;
const HOLE_UNIT = 16 * KIB;
/**
 * A page that has left the cache is read back only after this many writes to it in a row. Reading it costs more than a
 * few stray writes do, such as those of the directory blocks that an ext build has left room for among the files.
 */
const UNCACHED_WRITES = 16;

interface Page {
  index: number;
  /** Where it lies in the store's memory. */
  base: number;
  /** From here on it stands for zeros, whatever the memory holds. A page that is written in order is never cleared. */
  length: number;
  /** The span that the file does not have yet. */
  from: number;
  to: number;
}

/**
 * A store in a file that starts out empty. Runs of zeros stay holes. The caller calls `stop`, and then closes the descriptor.
 * Its pages lie in memory that the writing thread shares, so each byte is copied once. They are used over and over, since
 * touching fresh memory costs more than writing it out.
 */
export class FileStore implements Store {
  size = 0;
  private readonly fd: number;
  private readonly name: string;
  private readonly memory = Buffer.from(new SharedArrayBuffer((CACHED_PAGES + RETIRED_PAGES) * PAGE));
  private memoryUsed = 0;
  /** Oldest first. */
  private readonly pages = new Map<number, Page>();
  /** Oldest first. Each is free once that many `writes` are done. */
  private readonly retired: { base: number; writes: number }[] = [];
  /** The pages of the file that are not wholly a hole. The file has each once that many queued writes are done. */
  private readonly stored = new Map<number, number>();
  private readonly writer: WriteBehind;
  private latest?: Page;
  /** The page that was last written past the cache, and how often in a row. */
  private uncached = { index: -1, writes: 0 };

  constructor(fd: number, name: string) {
    this.fd = fd;
    this.name = name;
    this.writer = new WriteBehind(fd, this.memory);
  }

  read(offset: number, length: number): Uint8Array {
    const total = Math.min(length, this.size - offset);
    if (total <= 0) return NO_BYTES;
    const result = Buffer.allocUnsafe(total);
    for (let done = 0; done < total; ) {
      const at = (offset + done) % PAGE;
      const count = Math.min(PAGE - at, total - done);
      const page = this.pageAt(offset + done);
      this.extend(page, at + count);
      done += this.memory.copy(result, done, page.base + at, page.base + at + count);
    }
    return result;
  }

  write(offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const count = Math.min(PAGE - ((offset + done) % PAGE), bytes.length - done);
      const piece = count === bytes.length ? bytes : bytes.subarray(done, done + count);
      if (!this.writeUncached(offset + done, piece)) this.writeCached(offset + done, piece);
      done += count;
    }
  }

  fill(offset: number, length: number, value: number): void {
    for (let done = 0; done < length; ) {
      const count = Math.min(PAGE - ((offset + done) % PAGE), length - done);
      const start = this.changing(offset + done, count);
      this.memory.fill(value, start, start + count);
      done += count;
    }
  }

  resize(size: number): void {
    this.flush();
    for (const page of this.pages.values()) this.retire(page);
    this.latest = undefined;
    this.size = size;
    this.flush();
  }

  flush(): void {
    for (const page of this.pages.values()) this.save(page);
    this.using('write', () => this.writer.finish());
    this.using('write', () => ftruncateSync(this.fd, this.size));
  }

  /** Nothing is written after this. */
  stop(): void {
    this.writer.stop();
  }

  /**
   * For bytes that lie in one page. A page that is written to its end is saved at once, which leaves little to wait for
   * at the end of a build. A later change may reach the memory while the thread reads it, but is then saved again.
   */
  private writeCached(offset: number, bytes: Uint8Array): void {
    copyToShared(bytes, this.memory, this.changing(offset, bytes.length));
    const page = this.pageAt(offset);
    if (page.from === 0 && (offset + bytes.length) % PAGE === 0) this.save(page);
  }

  /** For bytes that lie in one page. False if they should go through the cache. */
  private writeUncached(offset: number, bytes: Uint8Array): boolean {
    const index = Math.floor(offset / PAGE);
    if (this.pages.has(index) || !this.stored.has(index)) return false;
    if (this.uncached.index !== index) this.uncached = { index, writes: 0 };
    if (++this.uncached.writes > UNCACHED_WRITES) return false;
    this.using('write', () => {
      this.writer.finish(this.stored.get(index));
      writeAll(this.fd, bytes, offset);
    });
    this.size = Math.max(this.size, offset + bytes.length);
    return true;
  }

  /** Returns where these bytes, which lie in one page, are in the memory. The caller must set all of them. */
  private changing(offset: number, count: number): number {
    const page = this.pageAt(offset);
    const at = offset % PAGE;
    this.extend(page, at);
    page.length = Math.max(page.length, at + count);
    page.from = Math.min(page.from, at);
    page.to = Math.max(page.to, at + count);
    this.size = Math.max(this.size, offset + count);
    return page.base + at;
  }

  private extend(page: Page, length: number): void {
    if (length <= page.length) return;
    this.memory.fill(0, page.base + page.length, page.base + length);
    page.length = length;
  }

  private pageAt(offset: number): Page {
    const index = Math.floor(offset / PAGE);
    if (this.latest?.index === index) return this.latest;
    const page = this.pages.get(index) ?? this.load(index);
    this.pages.delete(index);
    this.pages.set(index, page);
    this.latest = page;
    return page;
  }

  private load(index: number): Page {
    if (this.pages.size >= CACHED_PAGES) this.retire(this.pages.values().next().value as Page);
    const base = this.freePage();
    let length = 0;
    if (this.stored.has(index)) {
      this.using('write', () => this.writer.finish(this.stored.get(index)));
      length = this.using('read', () =>
        readAt(this.fd, this.memory.subarray(base, base + PAGE), index * PAGE),
      );
    }
    return { index, base, length, from: PAGE, to: 0 };
  }

  private retire(page: Page): void {
    this.save(page);
    this.pages.delete(page.index);
    this.retired.push({ base: page.base, writes: this.writer.queued });
  }

  private freePage(): number {
    const [oldest] = this.retired;
    if (this.memoryUsed < this.memory.length && !(oldest && this.writer.hasDone(oldest.writes))) {
      this.memoryUsed += PAGE;
      return this.memoryUsed - PAGE;
    }
    this.using('write', () => this.writer.finish(oldest.writes));
    this.retired.shift();
    return oldest.base;
  }

  private save(page: Page): void {
    const { index, base, to } = page;
    // Zeros can be left out only where the file has never held anything else.
    const isFresh = !this.stored.has(index);
    let { from } = page;
    for (let at = from; isFresh && at < to; at += HOLE_UNIT) {
      if (!isFilled(this.memory, 0, base + at, base + Math.min(at + HOLE_UNIT, to))) continue;
      this.put(page, from, at);
      from = at + HOLE_UNIT;
    }
    this.put(page, from, to);
    page.from = PAGE;
    page.to = 0;
  }

  private put({ index, base }: Page, from: number, to: number): void {
    if (to <= from) return;
    this.using('write', () => this.writer.write(base + from, base + to, index * PAGE + from));
    this.stored.set(index, this.writer.queued);
  }

  private using<T>(verb: string, call: () => T): T {
    try {
      return call();
    } catch (error) {
      throw systemError(error, `${verb} ${this.name}`);
    }
  }
}

/** A store in a temporary file that has no name, so nothing is left however the program ends. */
export function scratchStore(): { store: FileStore; close(): void } {
  const name = `a temporary file in ${tmpdir()} (TMPDIR names another folder)`;
  try {
    const folder = join(tmpdir(), `flashfs-${process.pid}-${Math.random().toString(36).slice(2)}`);
    announceTemporary(folder);
    mkdirSync(folder, 0o700);
    const fd = openSync(join(folder, 'scratch'), 'wx+', 0o600);
    const remove = (): void => rmSync(folder, { recursive: true, force: true });
    // Windows cannot remove a file that is open.
    if (process.platform !== 'win32') remove();
    const store = new FileStore(fd, name);
    const close = (): void => {
      store.stop();
      closeSync(fd);
      remove();
    };
    return { store, close };
  } catch (error) {
    throw systemError(error, `create ${name}`);
  }
}
