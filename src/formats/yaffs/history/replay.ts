import type { Mounted } from '../read/mounted.js';
import { isFromTool } from '../structures/tags.js';
import { ChunkTable } from './chunk-table.js';
import { type Entry, endOf, isRemoval } from './entry.js';

/** What is certain of one file after each of its entries. */
export class YaffsReplay {
  readonly table: ChunkTable;
  /** A lower bound, unless `isSizeKnown`. */
  size = 0;
  isSizeKnown = false;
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
    // An unlinked file's header states no size, and Yaffs writes no other header if it then truncates the file.
    if (isRemoval(entry)) this.forget();
    else if (header) {
      // In a file whose creation is in the log, an absent chunk is a hole. But an image tool writes every chunk,
      // so there an absent one is lost.
      const isNew = !this.last && entry.stretch === 0 && !isFromTool(chunk.tags, this.mounted.geometry);
      this.holesFrom = isNew ? 0 : Math.min(this.holesFrom, header.size);
      this.size = header.size;
      this.isSizeKnown = true;
      this.table.truncate(entry.at, header.size);
    } else {
      this.table.put(entry);
      this.size = Math.max(this.size, endOf(chunk, this.mounted.chip.chunkSize));
    }
    this.last = entry;
  }

  private forget(): void {
    this.table.forgetReplaceable();
    this.size = 0;
    this.isSizeKnown = false;
    this.holesFrom = Number.POSITIVE_INFINITY;
  }
}
