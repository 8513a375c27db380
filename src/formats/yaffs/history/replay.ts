import type { Mounted } from '../read/mount.js';
import { isFromTool } from '../structures/tags.js';
import { ChunkTable } from './chunk-table.js';
import { type Entry, endOf, isRemoval } from './entry.js';

/** What is certain of one file after each of its entries. */
export class FileState {
  readonly table: ChunkTable;
  /** A lower bound, unless `isSized`. */
  size = 0;
  isSized = false;
  /** From here on, a chunk that is not in the table is a hole. */
  holesFrom = Number.POSITIVE_INFINITY;
  last?: Entry;
  private readonly mounted: Mounted;

  constructor(mounted: Mounted) {
    this.mounted = mounted;
    this.table = new ChunkTable(mounted.chip.chunkSize);
  }

  /** Forgets what lost pages before this entry could have changed. */
  approach({ stretch }: Entry): void {
    if (this.last && this.last.stretch !== stretch) this.forget();
  }

  apply(entry: Entry): void {
    const { header, chunk } = entry;
    this.approach(entry);
    // An unlinked file's header states no size, and a truncation writes no other.
    if (isRemoval(entry)) this.forget();
    else if (header) {
      // A build states the size before the data, and an image tool's header promises every chunk.
      const isNew = !this.last && entry.stretch === 0 && !isFromTool(chunk.tags, this.mounted.shape);
      this.holesFrom = isNew ? 0 : Math.min(this.holesFrom, header.size);
      [this.size, this.isSized] = [header.size, true];
      this.table.cut(entry.at, header.size);
    } else {
      this.table.put(entry);
      this.size = Math.max(this.size, endOf(chunk, this.mounted.chip.chunkSize));
    }
    this.last = entry;
  }

  private forget(): void {
    this.table.doubt();
    [this.size, this.isSized, this.holesFrom] = [0, false, Number.POSITIVE_INFINITY];
  }
}
