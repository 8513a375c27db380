// Notices a reading that takes a controller's spare bytes for data.
//
// Yaffs has no checksum of its data, and its tags can make sense while the data is read from the wrong place. Without
// an ECC to check, only the fill shows that: what follows a header, and what follows the end of a file.
import { sum } from '../../../base/numbers.js';
import { stretchesIn } from '../../../mtd/chip/detect/columns.js';
import { isRandom } from '../../../mtd/chip/detect/known.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { HEADER, SEQUENCE } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { chunkSizeOf } from '../structures/geometry.js';
import { PAGE } from './survey.js';
import type { Reading } from './trial.js';

const SAMPLED_PAGES = 1024;
const SAMPLED_HEADERS = 16;
/** A byte of a code is now and then erased or zero, so it need only show in this share of the pages. */
const AGREEING_SHARE = 0.75;
/** Flipped bits do not make a run as long as the shortest code, Hamming's. */
const SHORTEST_CODE = 3;
/** Extended attributes follow a header directly. What comes after this much fill is not one of them. */
const FILL_AFTER_ATTRIBUTES = 64;
/** One file may have stale bytes after its end. */
const FEWEST_OVERRUNS = 2;

/** The last chunk of a file. */
interface ShortChunk {
  bytes: number;
  /** How far past `bytes` the fill begins. */
  overrun: number;
}

/** Whether the header pages agree on a few bytes amid their fill, which no more than an OOB could account for. */
function hasCodesInFill(headers: Uint8Array[], oobSize: number): boolean {
  if (headers.length === 0) return false;
  const isWritten = (column: number): boolean =>
    sum(headers, (chunk) => Number(isRandom(chunk[column]))) >= AGREEING_SHARE * headers.length;
  const runs = stretchesIn({ start: HEADER.size, end: headers[0].length }, isWritten);
  const firstApart = runs.findIndex(
    ({ start }, index) => start - (runs[index - 1]?.end ?? HEADER.size) >= FILL_AFTER_ATTRIBUTES,
  );
  if (firstApart < 0) return false;
  const lengths = runs.slice(firstApart).map(({ start, end }) => end - start);
  return lengths.some((length) => length >= SHORTEST_CODE) && sum(lengths, (length) => length) <= oobSize;
}

/** Spare bytes among the data, even erased ones, push the end of every chunk that reaches past them. */
function hasLateFileEnds(chunks: ShortChunk[], oobSize: number): boolean {
  const late = chunks.filter(({ overrun }) => overrun > 0 && overrun <= oobSize);
  if (late.length < FEWEST_OVERRUNS) return false;
  const shortest = Math.min(...late.map(({ bytes }) => bytes));
  return late.length >= AGREEING_SHARE * chunks.filter(({ bytes }) => bytes >= shortest).length;
}

/** An error if the pages from `start` on contradict the place that the reading gives their data. `kinds` is by page. */
export function findMisplacedData(
  { pages, geometry }: Reading,
  kinds: Uint8Array,
  start: number,
): Finding | undefined {
  const codec = codecFor(geometry);
  const chunkSize = chunkSizeOf(geometry);
  const headers: Uint8Array[] = [];
  const shortChunks: ShortChunk[] = [];
  let sampled = 0;
  for (let index = start; index < kinds.length && sampled < SAMPLED_PAGES; index++) {
    const page = kinds[index] === PAGE.ours ? pages.pageAt(pages.phase + index * pages.stride) : undefined;
    const tags = page && codec.decode(page);
    if (!page || !tags || tags.sequence === SEQUENCE.checkpoint) continue;
    sampled++;
    const chunk = page.data.subarray(0, chunkSize);
    if (tags.index === 0) {
      if (headers.length < SAMPLED_HEADERS) headers.push(Uint8Array.from(chunk));
    } else if (tags.bytes < chunkSize) {
      const fillStart = chunk.findLastIndex(isRandom) + 1;
      shortChunks.push({ bytes: tags.bytes, overrun: fillStart - tags.bytes });
    }
  }
  const { oobSize } = pages.layout;
  if (!hasCodesInFill(headers, oobSize) && !hasLateFileEnds(shortChunks, oobSize)) return undefined;
  return {
    code: 'misplaced-data',
    severity: 'error',
    message:
      "spare bytes lie among the pages' data in a layout that flashfs does not know, so the files' contents are wrong: describe the page with --ecc FILE",
    advice: 'describe the page with --ecc FILE, or dump again with the driver correcting the data',
  };
}
