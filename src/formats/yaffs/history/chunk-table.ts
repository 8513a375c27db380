import { countWhile } from '../../../base/search.js';
import { type Entry, startOf } from './entry.js';

/** A file's data pages while its log is replayed. A truncation takes no time, however much it cuts off. */
export class ChunkTable {
  private readonly chunkSize: number;
  private readonly latest = new Map<number, Entry>();
  /** Rising in both fields, so the first after a page is the deepest since. */
  private cuts: { at: number; size: number }[] = [];
  /** The indexes of the pages that a lost one could replace. */
  private passing: number[] = [];

  constructor(chunkSize: number) {
    this.chunkSize = chunkSize;
  }

  put(entry: Entry): void {
    const { index } = entry.chunk.tags;
    this.latest.set(index, entry);
    if (!entry.lasts) this.passing.push(index);
  }

  cut(at: number, size: number): void {
    this.cuts.length = countWhile(this.cuts, (cut) => cut.size < size);
    this.cuts.push({ at, size });
  }

  /** Pages may have been lost here. */
  doubt(): void {
    for (const index of this.passing) if (!this.latest.get(index)?.lasts) this.latest.delete(index);
    this.passing = [];
    if (this.latest.size === 0) this.cuts = [];
  }

  get(index: number): Entry | undefined {
    const entry = this.latest.get(index);
    if (!entry) return undefined;
    const cut = this.cuts.at(countWhile(this.cuts, ({ at }) => at < entry.at));
    if (!cut || cut.size > startOf(entry.chunk, this.chunkSize)) return entry;
    this.latest.delete(index);
    return undefined;
  }

  /** In the file's order. */
  entries(): Entry[] {
    const indexes = [...this.latest.keys()].sort((a, b) => a - b);
    return indexes.map((index) => this.get(index)).filter((entry) => entry !== undefined);
  }
}
