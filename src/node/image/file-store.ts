import { closeSync, ftruncateSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isFilled, NO_BYTES } from '../../base/bytes.js';
import { KIB } from '../../base/numbers.js';
import type { Store } from '../../mtd/store/store.js';
import { readAt } from '../descriptors.js';
import { systemError } from '../system-error.js';
import { WriteBehind } from '../threads/write-behind.js';

const PAGE = 128 * KIB;
const CACHED_PAGES = 48;
const HOLE_UNIT = 16 * KIB;

interface Page {
  index: number;
  bytes: Buffer;
  /** The span that the file does not have yet. */
  from: number;
  to: number;
}

/**
 * A store in a file that starts out empty. Runs of zeros stay holes. The caller calls `stop`, and then closes the descriptor.
 * Its pages are used over and over, since touching fresh memory costs more than writing it out.
 */
export class FileStore implements Store {
  size = 0;
  private readonly fd: number;
  private readonly name: string;
  /** Oldest first. */
  private readonly pages = new Map<number, Page>();
  /** The pages of the file that are not wholly a hole. */
  private readonly stored = new Set<number>();
  private readonly writer: WriteBehind;
  private latest?: Page;

  constructor(fd: number, name: string) {
    this.fd = fd;
    this.name = name;
    this.writer = new WriteBehind(fd);
  }

  read(offset: number, length: number): Uint8Array {
    const count = Math.min(length, this.size - offset);
    if (count <= 0) return NO_BYTES;
    const result = Buffer.allocUnsafe(count);
    for (let done = 0; done < count; )
      done += this.pageAt(offset + done).bytes.copy(result, done, (offset + done) % PAGE);
    return result;
  }

  write(offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const at = (offset + done) % PAGE;
      const count = Math.min(PAGE - at, bytes.length - done);
      this.changing(offset + done, count).set(
        count === bytes.length ? bytes : bytes.subarray(done, done + count),
        at,
      );
      done += count;
    }
  }

  fill(offset: number, length: number, value: number): void {
    for (let done = 0; done < length; ) {
      const at = (offset + done) % PAGE;
      const count = Math.min(PAGE - at, length - done);
      this.changing(offset + done, count).fill(value, at, at + count);
      done += count;
    }
  }

  resize(size: number): void {
    this.flush();
    this.pages.clear();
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

  private changing(offset: number, count: number): Buffer {
    const page = this.pageAt(offset);
    page.from = Math.min(page.from, offset % PAGE);
    page.to = Math.max(page.to, (offset % PAGE) + count);
    this.size = Math.max(this.size, offset + count);
    return page.bytes;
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
    const [oldest] = this.pages.size >= CACHED_PAGES ? this.pages.values() : [];
    if (oldest) {
      this.save(oldest);
      this.pages.delete(oldest.index);
    }
    const bytes = oldest?.bytes ?? Buffer.allocUnsafeSlow(PAGE);
    let filled = 0;
    if (this.stored.has(index)) {
      this.using('write', () => this.writer.finish());
      filled = this.using('read', () => readAt(this.fd, bytes, index * PAGE));
    }
    return { index, bytes: bytes.fill(0, filled), from: PAGE, to: 0 };
  }

  private save(page: Page): void {
    const { index, bytes, to } = page;
    // Zeros can be left out only where the file has never held anything else.
    const isFresh = !this.stored.has(index);
    const put = (start: number, end: number): void => {
      if (end <= start) return;
      this.using('write', () => this.writer.write(bytes.subarray(start, end), index * PAGE + start));
      this.stored.add(index);
    };
    let { from } = page;
    for (let at = from; isFresh && at < to; at += HOLE_UNIT) {
      if (!isFilled(bytes.subarray(at, at + HOLE_UNIT), 0)) continue;
      put(from, at);
      from = at + HOLE_UNIT;
    }
    put(from, to);
    page.from = PAGE;
    page.to = 0;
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
    const folder = mkdtempSync(join(tmpdir(), 'flashfs-'));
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
