// Turns a file's pages at some time into its bytes, and the ranges that they leave in doubt.

import { mergeRanges } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { memoize } from '../../shared/history/memoize.js';
import type { VersionContent } from '../../shared/history/version.js';
import type { Chip } from '../structures/chip.js';
import type { SoundChunk } from '../structures/chunk.js';
import { startOf } from './entry.js';

export interface Pages {
  /** In the file's order. */
  chunks: SoundChunk[];
  size: number;
  holesFrom: number;
  /** Otherwise the file may have gone on. */
  isSizeKnown: boolean;
}

export function contentReader(chip: Chip): (pages: Pages) => VersionContent {
  const { chunkSize } = chip;
  const isReadable = memoize((chunk: SoundChunk) => {
    if (!chip.geometry.ecc) return true;
    const { state } = chip.read(chunk.page);
    return state !== 'uncorrectable' && state !== 'unfinished';
  });
  return ({ chunks, size, holesFrom, isSizeKnown }) => {
    const gaps: Range[] = [];
    let covered = 0;
    const sound: SoundChunk[] = [];
    for (const chunk of chunks) {
      const start = startOf(chunk, chunkSize);
      if (start >= size) break;
      if (covered < start) gaps.push({ start: covered, end: Math.min(start, holesFrom) });
      covered = Math.min(size, start + chunkSize);
      if (isReadable(chunk)) sound.push(chunk);
      else gaps.push({ start, end: covered });
    }
    gaps.push({ start: covered, end: Math.min(size, holesFrom) });
    const missing = mergeRanges(gaps.filter(({ start, end }) => start < end));
    function* content(): Generator<Chunk> {
      for (const chunk of sound) {
        const offset = startOf(chunk, chunkSize);
        // Yaffs reads whole pages, whatever their byte count.
        yield { offset, bytes: chip.read(chunk.page).data.subarray(0, Math.min(chunkSize, size - offset)) };
      }
    }
    // One missing byte stands for an end that is not known.
    if (!isSizeKnown && missing.length === 0)
      return { size: size + 1, missing: [{ start: size, end: size + 1 }], content };
    return { size, missing, content };
  };
}
