import { concat, copyOf, ERASED, filled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import { type Faults, PowerCut } from '../chip/faults.js';
import { Overlay } from './overlay.js';
import { peekAt } from './source.js';
import type { Store } from './store.js';
import type { WriteLog } from './write-log.js';

const SECTOR = 512;

/**
 * The cells of a chip, whatever its geometry: their contents, their wear and their faults.
 * It outlives a mount. A store that ends early stands for a chip whose rest is erased.
 */
export class Medium {
  readonly store: Store;
  faults?: Faults;
  /** By block; a block that was never erased here has no entry. */
  readonly eraseCounts: number[] = [];
  bytesProgrammed = 0;
  /** Programs and erases so far. */
  operations = 0;

  /** If set, it is told of a disk's writes, flushes and commits. */
  writeLog?: WriteLog;
  /** What a disk's writes since its last flush replaced. Kept only while there can be faults. */
  /** Bytes of a disk that a power cut does not tear apart. */
  atomic: Range = { start: 0, end: 0 };
  private unflushed: { offset: number; before: Uint8Array; after: Uint8Array }[] = [];

  constructor(store: Store) {
    this.store = store;
  }

  read(offset: number, length: number): Uint8Array {
    const stored = this.store.read(offset, length);
    return stored.length === length ? stored : concat([stored, filled(length - stored.length, ERASED)]);
  }

  /** As `read`, but valid only until the next peek or change. */
  peek(offset: number, length: number): Uint8Array {
    return offset + length <= this.store.size
      ? peekAt(this.store, offset, length)
      : this.read(offset, length);
  }

  /** A medium in the same state, whose changes stay off this one. It is good until this one changes. */
  fork(): Medium {
    const copy = new Medium(new Overlay(this.store));
    copy.unflushed = [...this.unflushed];
    copy.atomic = this.atomic;
    return copy;
  }

  /** Empties this medium, and returns one with what it held. No log of writes could repeat that. */
  takeContents(): Medium {
    if (!(this.store instanceof Overlay))
      throw new FlashfsError(
        'unsupported',
        'the file system cannot be rewritten from scratch on this device',
      );
    this.writeLog = undefined;
    return new Medium(this.store.takeContents());
  }

  /** Extends the store with erased bytes. */
  padTo(size: number): void {
    if (size > this.store.size) this.store.fill(this.store.size, size - this.store.size, ERASED);
  }

  /** An interrupted program sets the bytes up to some point before `tearLimit`, the last of them partly. */
  program(block: number, offset: number, bytes: Uint8Array, tearLimit = bytes.length): void {
    const fault = this.faults?.next('program', block, this.eraseCounts[block] ?? 0);
    this.operations++;
    this.bytesProgrammed += bytes.length;
    this.padTo(offset);
    if (!fault || !this.faults) {
      this.store.write(offset, bytes);
      return;
    }
    const torn = copyOf(this.read(offset, bytes.length));
    const done = this.faults.random.below(tearLimit);
    torn.set(bytes.subarray(0, done));
    torn[done] &= bytes[done] | this.faults.random.below(256);
    this.store.write(offset, torn);
    throw fault;
  }

  /** An interrupted erase clears a whole number of `unit`s from the block's start, or with `eitherEnd` from its end. */
  erase(block: number, offset: number, length: number, unit: number, eitherEnd: boolean): void {
    const fault = this.faults?.next('erase', block, this.eraseCounts[block] ?? 0);
    this.operations++;
    this.eraseCounts[block] = (this.eraseCounts[block] ?? 0) + 1;
    if (!fault || !this.faults) {
      this.clear(offset, length);
      return;
    }
    const done = this.faults.random.below(Math.floor(length / unit)) * unit;
    this.clear(eitherEnd && this.faults.random.below(2) === 0 ? offset + length - done : offset, done);
    throw fault;
  }

  /** Erases a span and programs its start as one step, which a power cut prevents but does not tear. */
  replace(block: number, offset: number, length: number, bytes: Uint8Array): void {
    const fault = this.faults?.next('erase', block, this.eraseCounts[block] ?? 0);
    this.operations++;
    if (fault instanceof PowerCut) throw fault;
    this.eraseCounts[block] = (this.eraseCounts[block] ?? 0) + 1;
    this.bytesProgrammed += bytes.length;
    this.padTo(offset);
    this.store.write(offset, bytes);
    this.store.fill(offset + bytes.length, length - bytes.length, ERASED);
  }

  /** A disk's write. Until the next flush, a power cut may undo it, or some of its sectors. */
  writeCached(offset: number, bytes: Uint8Array): void {
    if (this.faults)
      this.unflushed.push({ offset, before: copyOf(this.read(offset, bytes.length)), after: copyOf(bytes) });
    this.writeLog?.noteWrite(offset, bytes);
    this.bytesProgrammed += bytes.length;
    this.store.write(offset, bytes);
    this.diskOperation();
  }

  flush(): void {
    this.diskOperation();
    this.writeLog?.noteFlush();
    this.unflushed = [];
  }

  /** Inverts one stored bit, as charge loss or a read disturb would. */
  flipBit(offset: number, bit: number): void {
    this.padTo(offset + 1);
    this.store.write(offset, Uint8Array.of(this.store.read(offset, 1)[0] ^ (1 << bit)));
  }

  /** The controller hides failing blocks, so only a power cut shows. */
  private diskOperation(): void {
    this.operations++;
    const { faults, store } = this;
    const fault = faults?.next('program', 0, 0);
    if (!faults || !(fault instanceof PowerCut)) return;
    const writes = this.unflushed.splice(0);
    for (const { offset, before } of writes.toReversed()) store.write(offset, before);
    for (const { offset, after } of writes) {
      const kept = faults.random.pick([
        0,
        after.length,
        after.length,
        faults.random.below(after.length / SECTOR) * SECTOR,
      ]);
      const { start, end } = this.atomic;
      const tearsAtomic = offset + kept > start && offset + kept < end;
      store.write(offset, after.subarray(0, tearsAtomic ? Math.max(0, start - offset) : kept));
    }
    throw fault;
  }

  private clear(offset: number, length: number): void {
    const stored = Math.min(length, this.store.size - offset);
    if (stored > 0) this.store.fill(offset, stored, ERASED);
  }
}
