// Reads the content of a file from its chunks.
import { isFilled } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import { isBeyondCorrection } from '../../../mtd/chip/page-codec.js';
import type { Chunk as Piece } from '../../../vfs/contract/inode.js';
import type { Chip } from '../structures/chip.js';
import type { SoundChunk } from '../structures/chunk.js';
import type { YaffsObject } from '../structures/object.js';

/** Short enough to stay in the processor's cache. */
const LONGEST_RUN = 128 * KIB;

/** The part of a chunk's page that belongs to the file. */
export function validBytes(
  { chunkSize }: Chip,
  file: YaffsObject,
  { tags }: SoundChunk,
  page: Uint8Array,
): Uint8Array {
  const inFile = Math.max(0, Math.min(chunkSize, file.header.size - (tags.index - 1) * chunkSize));
  // Yaffs reads whole pages, so what lies past the byte count shows once the file has grown over it.
  const length = isFilled(page, 0, tags.bytes, inFile) ? Math.min(tags.bytes, inFile) : inFile;
  return page.subarray(0, length);
}

/** How many chunks, from `first` on, follow each other both in the file and on flash, with nothing between their data. */
function runLength({ chunkSize, geometry }: Chip, { data, header }: YaffsObject, first: SoundChunk): number {
  if (geometry.inband) return 1;
  const { index } = first.tags;
  const most = Math.min(LONGEST_RUN / chunkSize, Math.ceil(header.size / chunkSize) - (index - 1));
  let count = 1;
  while (count < most && data.get(index + count)?.page === first.page + count) count++;
  return count;
}

/** Each piece is valid until the next. Pages that ECC cannot correct are given as they are, and added to the set. */
export function* readContent(
  chip: Chip,
  file: YaffsObject,
  uncorrectable: Set<SoundChunk>,
): Generator<Piece> {
  const { pageSize } = chip.geometry;
  let chunksToSkip = 0;
  for (const first of file.data.values()) {
    if (chunksToSkip-- > 0) continue;
    const { index } = first.tags;
    const chunkAt = (position: number): SoundChunk => file.data.get(index + position) as SoundChunk;
    const count = runLength(chip, file, first);
    const pages = chip.flash.peek(first.page * pageSize, count * pageSize, (offset, state) => {
      if (isBeyondCorrection(state)) uncorrectable.add(chunkAt(offset / pageSize - first.page));
    });
    const lastAt = (count - 1) * pageSize;
    const length = lastAt + validBytes(chip, file, chunkAt(count - 1), pages.subarray(lastAt)).length;
    if (length > 0) yield { offset: (index - 1) * chip.chunkSize, bytes: pages.subarray(0, length) };
    chunksToSkip = count - 1;
  }
}
