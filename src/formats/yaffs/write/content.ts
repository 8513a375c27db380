import { concat, copyOf, NO_BYTES } from '../../../base/bytes.js';
import type { Mounted } from '../read/mounted.js';
import type { Header } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import { isFromTool } from '../structures/tags.js';
import type { Collector } from './gc/collector.js';
import type { Space } from './gc/space.js';
import type { Records } from './records.js';

type Times = Pick<Header, 'mtime' | 'ctime'>;

/** Changes what files hold, in an order that leaves a sound file after each page. */
export class ContentWriter {
  private readonly mounted: Mounted;
  private readonly records: Records;
  private readonly space: Space;
  private readonly collector: Collector;
  private readonly chunkSize: number;

  constructor(mounted: Mounted, records: Records, space: Space, collector: Collector) {
    this.mounted = mounted;
    this.records = records;
    this.space = space;
    this.collector = collector;
    this.chunkSize = mounted.chip.chunkSize;
  }

  /** Data that is newer than its header extends the file, so the header can wait for the next sync. */
  write(file: YaffsObject, offset: number, bytes: Uint8Array, times: Times): void {
    const { chunkSize } = this;
    if (offset > file.header.size) this.openGap(file, offset);
    for (let at = offset; at < offset + bytes.length; ) {
      const index = this.indexAt(at);
      const start = (index - 1) * chunkSize;
      const piece = bytes.subarray(at - offset, start + chunkSize - offset);
      this.space.reserve(1, file.data.has(index) ? 0 : 1);
      let chunk = piece;
      if (piece.length < chunkSize) {
        const old = this.contentOf(file, index);
        chunk = concat([old], Math.max(old.length, at - start + piece.length));
        chunk.set(piece, at - start);
      }
      this.records.data(file, index, chunk);
      at += piece.length;
      file.header = { ...file.header, ...times, size: Math.max(file.header.size, at) };
      this.records.stale.add(file);
    }
  }

  truncate(file: YaffsObject, size: number, times: Times): void {
    const { records, space } = this;
    const isYaffs1 = this.mounted.geometry.version === 1;
    const last = this.indexAt(size - 1);
    const tail = size - (last - 1) * this.chunkSize;
    if (size > file.header.size) this.openGap(file, size);
    else if (isYaffs1) this.leaveToolForm(file);
    // YAFFS1 takes a file's size from its last chunk, so that has to exist before any other goes.
    if (isYaffs1 && size > 0 && this.contentOf(file, last).length < tail) {
      space.reserve(1, size > file.header.size && !file.data.has(last) ? 1 : 0);
      records.data(file, last, concat([this.contentOf(file, last)], tail));
      file.header = { ...file.header, size: Math.max(size, file.header.size) };
    }
    space.reserve(2);
    const cutOff = [...file.data.keys()].filter((index) => index > last).reverse();
    if (isYaffs1) this.drop(file, cutOff);
    if ((file.data.get(last)?.tags.bytes ?? 0) > tail)
      records.data(file, last, concat([this.contentOf(file, last)], tail));
    records.header(file, { ...times, size });
    if (!isYaffs1) this.drop(file, cutOff);
  }

  private indexAt(offset: number): number {
    return Math.floor(offset / this.chunkSize) + 1;
  }

  private contentOf(file: YaffsObject, index: number): Uint8Array {
    const chunk = file.data.get(index);
    return chunk ? copyOf(this.collector.dataOf(file, chunk)) : NO_BYTES;
  }

  private drop(file: YaffsObject, indexes: number[]): void {
    for (const index of indexes) {
      const chunk = file.data.get(index);
      if (chunk) this.records.markDead(chunk);
      file.data.delete(index);
    }
  }

  /** An image tool's header promises a file without holes, so it is replaced before the file gets one. */
  private leaveToolForm(file: YaffsObject): void {
    const tags = file.headerChunk?.tags;
    if (!tags || !isFromTool(tags, this.mounted.geometry)) return;
    this.space.reserve(1);
    this.records.header(file);
  }

  /** Readies the space between the file's end and `offset` to read as zeros. */
  private openGap(file: YaffsObject, offset: number): void {
    const { size } = file.header;
    const last = this.indexAt(size - 1);
    this.space.reserve(2);
    // Yaffs reads whole pages, and an image tool leaves the end of the last one erased.
    if (size % this.chunkSize !== 0 && file.data.has(last))
      this.records.data(file, last, this.contentOf(file, last));
    if (this.mounted.geometry.version === 1) this.leaveToolForm(file);
    // Without a shrink header, chunks that an earlier truncation cut off would show in the hole.
    else if (this.indexAt(offset - 1) > last) this.records.header(file, {}, { shrink: true });
  }
}
