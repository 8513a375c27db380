import { countWhile } from '../../../base/search.js';
import { type Entry, startOf } from './entry.js';

/** A file's data pages while its log is replayed. Truncations are applied on look-up, so a large one costs no more. */
export class ChunkTable {
  private readonly chunkSize: number;
  private readonly latest = new Map<number, Entry>();
  /** Both fields rise along the list, so the first truncation after a page is the deepest that it has been through. */
  private truncations: { at: number; size: number }[] = [];
  /** The indexes of the pages that a lost one could replace. */
  private replaceable: number[] = [];

  constructor(chunkSize: number) {
    this.chunkSize = chunkSize;
  }

  put(entry: Entry): void {
    const { index } = entry.chunk.tags;
    this.latest.set(index, entry);
    if (!entry.isNeverReplaced) this.replaceable.push(index);
  }

  truncate(at: number, size: number): void {
    this.truncations.length = countWhile(this.truncations, (truncation) => truncation.size < size);
    this.truncations.push({ at, size });
  }

  /** At a gap in the log: forgets each page that a lost one could have replaced. */
  forgetReplaceable(): void {
    for (const index of this.replaceable)
      if (!this.latest.get(index)?.isNeverReplaced) this.latest.delete(index);
    this.replaceable = [];
    if (this.latest.size === 0) this.truncations = [];
  }

  get(index: number): Entry | undefined {
    const entry = this.latest.get(index);
    if (!entry) return undefined;
    const truncation = this.truncations.at(countWhile(this.truncations, ({ at }) => at < entry.at));
    if (!truncation || truncation.size > startOf(entry.chunk, this.chunkSize)) return entry;
    this.latest.delete(index);
    return undefined;
  }

  /** In the file's order. */
  entries(): Entry[] {
    const indexes = [...this.latest.keys()].sort((a, b) => a - b);
    return indexes.map((index) => this.get(index)).filter((entry) => entry !== undefined);
  }
}
