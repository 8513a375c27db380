// Reads the content of a file from its chunks.
import { isFilled } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import type { OnPageFault } from '../../../mtd/chip/flash.js';
import { isBeyondCorrection } from '../../../mtd/chip/page-codec.js';
import type { Chunk as Piece } from '../../../vfs/contract/inode.js';
import type { Chip } from '../structures/chip.js';
import type { SoundChunk } from '../structures/chunk.js';
import type { YaffsObject } from '../structures/object.js';
import type { Tags } from '../structures/tags.js';

/** Short enough to stay in the processor's cache. */
const LONGEST_PIECE = 128 * KIB;

/** How much of a chunk's page, which starts at `at`, belongs to the file. */
export function validLength(
  { chunkSize }: Chip,
  file: YaffsObject,
  { index, bytes }: Pick<Tags, 'index' | 'bytes'>,
  pages: Uint8Array,
  at = 0,
): number {
  const inFile = Math.max(0, Math.min(chunkSize, file.header.size - (index - 1) * chunkSize));
  // Yaffs reads whole pages, so what lies past the byte count shows once the file has grown over it.
  return bytes < inFile && isFilled(pages, 0, at + bytes, at + inFile) ? bytes : inFile;
}

/** Whether one run follows another both in the file and on flash. */
function follows(run: SoundChunk, before: SoundChunk): boolean {
  return run.page === before.page + before.count && run.index === before.index + before.count;
}

/** Each piece is valid until the next. Pages that ECC cannot correct are given as they are, and added to the set. */
export function* readContent(
  chip: Chip,
  file: YaffsObject,
  uncorrectable: Set<SoundChunk>,
): Generator<Piece> {
  const { chunkSize, flash } = chip;
  const { pageSize, inband } = chip.geometry;
  const runs = file.data.runs();
  // Inband tags lie between the data of two pages.
  const mostPages = inband ? 1 : Math.ceil(LONGEST_PIECE / pageSize);
  const chunksInFile = Math.ceil(file.header.size / chunkSize);
  for (let next = 0; next < runs.length; ) {
    const first = runs[next++];
    while (next < runs.length && follows(runs[next], runs[next - 1])) next++;
    const last = runs[next - 1];
    const endPage = Math.min(last.lastPage + 1, first.page + chunksInFile - (first.index - 1));
    const noteFault: OnPageFault = (offset, state) => {
      if (isBeyondCorrection(state))
        uncorrectable.add(file.data.get(first.index + offset / pageSize - first.page) as SoundChunk);
    };
    for (let page = first.page; page < endPage; page += mostPages) {
      const count = Math.min(mostPages, endPage - page);
      const pages = flash.peek(page * pageSize, count * pageSize, noteFault);
      const index = first.index + page - first.page;
      const lastAt = (count - 1) * pageSize;
      const bytes = page + count > last.page ? last.tags.bytes : chunkSize;
      const length = lastAt + validLength(chip, file, { index: index + count - 1, bytes }, pages, lastAt);
      if (length > 0) yield { offset: (index - 1) * chunkSize, bytes: pages.subarray(0, length) };
    }
  }
}
