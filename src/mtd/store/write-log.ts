import { Overlay } from './overlay.js';
import type { Scratch } from './store.js';

export type DiskEvent = 'flush' | { offset: number; bytes: Uint8Array };

/** A disk's writes and flushes in order, so that they can be made again in the image's own file. */
export class WriteLog {
  /** The bytes of all writes, one after the other. */
  private readonly data: Overlay;
  private readonly entries: ('flush' | { offset: number; length: number })[] = [];
  private commits = 0;
  private changedTrees = 0;
  private overwritesLiveData = false;

  constructor(scratch?: Scratch) {
    this.data = new Overlay(undefined, scratch);
  }

  /** Whether a replay that stops at any point leaves the old tree or the new one, and never a third. */
  get isAtomic(): boolean {
    return this.commits > 0 && this.changedTrees <= 1 && !this.overwritesLiveData;
  }

  noteWrite(offset: number, bytes: Uint8Array): void {
    this.entries.push({ offset, length: bytes.length });
    this.data.write(this.data.size, bytes);
  }

  noteFlush(): void {
    this.entries.push('flush');
  }

  noteCommit(changesTree: boolean): void {
    this.commits++;
    if (changesTree) this.changedTrees++;
  }

  noteOverwrite(): void {
    this.overwritesLiveData = true;
  }

  /** The bytes of each write are valid until the next event is asked for. */
  *events(): Generator<DiskEvent> {
    let at = 0;
    for (const entry of this.entries) {
      if (entry === 'flush') {
        yield entry;
        continue;
      }
      yield { offset: entry.offset, bytes: this.data.peek(at, entry.length) };
      at += entry.length;
    }
  }
}
