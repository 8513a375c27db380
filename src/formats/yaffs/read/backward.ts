// The YAFFS2 scan. It goes from the newest page to the oldest, so the first copy seen of anything is the one that counts.
//
// YAFFS2 never changes a written page, so nothing marks old data as dead. Headers do that instead. For each file the
// scan keeps a limit, and ignores any older chunk that starts at or past it:
//
// - The newest header sets the limit to its size. Data that is newer still extends the file.
// - An older header lowers the limit only if it has the shrink flag. For example, a file of 10 chunks is cut to 2,
//   and then chunk 9 is written. The newest size would bring back the old chunks 3 to 8, so a shrink header in
//   between says that the file had only 2.
// - A deletion record sets the limit to 0. So does another object's header that shadows, or replaces, this one.
import { ID, OBJECT_TYPE } from '../layout.js';
import { type Block, byAge } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { isSound, type SoundChunk } from '../structures/chunk.js';
import { isDeletedDirectory, type Objects, objectFor } from '../structures/object.js';
import { readHeader } from './read-header.js';

class BackwardScan {
  readonly objects: Objects = new Map();
  private readonly chip: Chip;
  /** By object: data from this offset on was cut off after it was written. */
  private readonly limits = new Map<number, number>();
  private readonly emptyChunks: SoundChunk[] = [];

  constructor(chip: Chip) {
    this.chip = chip;
  }

  data(run: SoundChunk): void {
    const { id, index, bytes } = run.tags;
    const object = objectFor(this.objects, id);
    if (object.header.type !== OBJECT_TYPE.file) return;
    const lastStart = (index + run.count - 2) * this.chip.chunkSize;
    const isBelowLimit = lastStart < this.limitOf(id);
    let isNewest = isBelowLimit && object.data.addInOrder(run);
    if (!isNewest && run.count > 1) {
      // Some of its chunks may count, and others not.
      for (const chunk of run.split().toReversed()) this.data(chunk);
      return;
    }
    if (!isBelowLimit) return;
    if (!isNewest && !object.data.has(index)) {
      object.data.set(index, run);
      isNewest = true;
    }
    if (isNewest && bytes === 0) this.emptyChunks.push(run);
    if (object.headerChunk || lastStart + bytes <= object.header.size) return;
    object.header.size = lastStart + bytes;
    object.hasUnwrittenSize = !isNewest;
  }

  /** A chunk with no bytes may lie at the file's very end, where the next header would cut it off. */
  dropEmptyEnds(): void {
    for (const { tags } of this.emptyChunks) {
      const object = objectFor(this.objects, tags.id);
      if ((tags.index - 1) * this.chip.chunkSize >= object.header.size && object.data.delete(tags.index))
        object.hasUnwrittenSize = true;
    }
  }

  header(chunk: SoundChunk, block: Block): void {
    const { id } = chunk;
    const known = this.objects.get(id);
    if (known?.headerChunk || known?.shadowed) {
      this.olderHeader(chunk, block);
      return;
    }
    const header = readHeader(this.chip, chunk);
    if (!header) return;
    const object = objectFor(this.objects, id);
    const isFile = header.type === OBJECT_TYPE.file;
    if (!isFile) object.data.clear();
    this.limits.set(id, header.size);
    object.hasUnwrittenSize &&= isFile && header.size < object.header.size;
    header.size = isFile ? Math.max(header.size, object.header.size) : 0;
    object.header = header;
    object.headerChunk = chunk;
    block.hasShrink ||= header.shrink || isDeletedDirectory(header.parent);
    if (header.shadows > ID.deleted && !this.objects.has(header.shadows)) {
      objectFor(this.objects, header.shadows).shadowed = true;
      this.limits.set(header.shadows, 0);
    }
  }

  /** A shrink header ends the data before a hole, and a deletion record ends an earlier object with the same id. */
  private olderHeader(chunk: SoundChunk, block: Block): void {
    const { id, extra, bytes } = chunk.tags;
    const header = extra && !extra.shadows ? { ...extra, size: bytes } : readHeader(this.chip, chunk);
    if (!header || !(header.shrink || isDeletedDirectory(header.parent))) return;
    block.hasShrink = true;
    if (header.type !== OBJECT_TYPE.file) return;
    this.limits.set(id, Math.min(this.limitOf(id), isDeletedDirectory(header.parent) ? 0 : header.size));
  }

  private limitOf(id: number): number {
    return this.limits.get(id) ?? Number.POSITIVE_INFINITY;
  }
}

export function scanBackward(chip: Chip, blocks: Block[]): Objects {
  const scan = new BackwardScan(chip);
  for (const block of blocks.toSorted(byAge).reverse()) {
    for (const chunk of block.runs.toReversed()) {
      if (!isSound(chunk) || chunk.id === ID.summary) continue;
      if (chunk.index > 0) scan.data(chunk);
      else scan.header(chunk, block);
    }
  }
  scan.dropEmptyEnds();
  return scan.objects;
}
