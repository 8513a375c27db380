import { concat, copyOf, NO_BYTES } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, encodeUtf8, printable } from '../../base/names.js';
import { alignDown, alignUp, KIB, MIB, type Range, sum } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/contract/inode.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { dataRuns, PAGE_SIZE } from './data-runs.js';
import { BLOCK_SIZE } from './layout.js';
import type { ArchiveOutput } from './output.js';

/** Smaller holes are stored as zeros, since not every reader knows sparse members. */
const SMALLEST_HOLE = 64 * KIB;
/** A file up to this size stays in memory between the pass that finds its holes and the one that writes it. */
const LARGEST_KEPT_FILE = 8 * MIB;

/** How a file will be stored. */
export interface FileData {
  /** The parts that are stored. Whole pages, because GNU tar starts each region on a new block. */
  regions: Range[];
  /** Empty unless the member is sparse. */
  sparseMap: Uint8Array;
  storedSize: number;
  runs: () => Iterable<Chunk>;
}

/** Reads the file through: a header cannot be taken back, so holes and damage must be known first. */
export function surveyFile(file: TreeNode): FileData {
  const kept: Chunk[] | undefined = file.size <= LARGEST_KEPT_FILE ? [] : undefined;
  let last: Range = { start: 0, end: 0 };
  const found = [last];
  const cover = (start: number, end: number): void => {
    if (start - last.end >= SMALLEST_HOLE) {
      last = { start, end };
      found.push(last);
    }
    last.end = end;
  };
  for (const { offset, bytes } of dataRuns(file)) {
    cover(alignDown(offset, PAGE_SIZE), Math.min(alignUp(offset + bytes.length, PAGE_SIZE), file.size));
    kept?.push({ offset, bytes: copyOf(bytes) });
  }
  // After a trailing hole this leaves an empty region, from which GNU tar takes the file's length.
  cover(file.size, file.size);
  const regions = found.filter((region) => region.end > region.start || region === last);
  const sparseMap = found.length > 1 ? encodeSparseMap(regions) : NO_BYTES;
  const storedSize = sparseMap.length + sum(regions, ({ start, end }) => end - start);
  return { regions, sparseMap, storedSize, runs: () => kept ?? dataRuns(file) };
}

function encodeSparseMap(regions: Range[]): Uint8Array {
  const text = `${regions.length}\n${regions.map(({ start, end }) => `${start}\n${end - start}\n`).join('')}`;
  return concat([encodeUtf8(text)], alignUp(text.length, BLOCK_SIZE));
}

export function writeFileData(output: ArchiveOutput, data: FileData, path: ByteString): void {
  const { regions } = data;
  let index = 0;
  let position = regions[0].start;
  const finishRegion = (): void => {
    output.addZeros(regions[index].end - position);
    position = regions[++index]?.start;
  };
  output.add(data.sparseMap);
  for (const { offset, bytes } of data.runs()) {
    while (index < regions.length && offset >= regions[index].end) finishRegion();
    if (index === regions.length || offset < position || offset + bytes.length > regions[index].end) {
      throw new FlashfsError('io', `${printable(path)} changed while it was being archived`);
    }
    output.addZeros(offset - position);
    output.add(bytes);
    position = offset + bytes.length;
  }
  while (index < regions.length) finishRegion();
  output.padToBlock();
}
