// Walks over the pages of a YAFFS2 dump that has lost its OOB, and with it the tags that say what each page is.
//
// Headers can still be told by their look, and a file's data lies next to its header. An image tool writes the header
// and then the data. A driver writes an empty file's header, the data, and the header again with the size. Anything
// else, such as a file that was changed or that garbage collection moved, may be matched with the wrong pages.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { type ByteSource, peekAt } from '../../../mtd/store/source.js';
import { HEADER, ID, OBJECT_TYPE, SEQUENCE, SUMMARY, SUMMARY_VERSION } from '../layout.js';
import { isHeader } from '../probe/anchors.js';
import type { TagLayout } from '../structures/geometry.js';
import { decodeHeader, type Header } from '../structures/header.js';

/** Pages with no OOB, from the first header on. */
export interface BarePages {
  source: ByteSource;
  pageSize: number;
  endian: Endian;
}

export interface WalkedHeader {
  header: Header;
  /** The pages that seem to hold a file's data, in order. Absent if none do. */
  data?: number[];
}

export interface Walk {
  headers: WalkedHeader[];
  /** The first page that is neither the file system's nor erased. */
  end: number;
}

/** Blocks are multiples of this many pages, and a summary takes at most the last few. */
const BLOCK_UNIT = 32;
const LONGEST_SUMMARY = 4;

export function headerAt({ source, pageSize, endian }: BarePages, page: number): Header | undefined {
  if (!isHeader(peekAt(source, page * pageSize, HEADER.size), 0, endian)) return undefined;
  const layout: TagLayout = {
    version: 2,
    pageSize,
    oobSize: 0,
    endian,
    tagsEndian: endian,
    cpuEndian: endian,
    inband: false,
    tagPositions: [],
    tagsEcc: false,
  };
  return decodeHeader(source.read(page * pageSize, pageSize), layout);
}

export const isRootHeader = ({ type, name, parent }: Header): boolean =>
  type === OBJECT_TYPE.dir && name === '' && parent <= ID.root;

function isBlank({ source, pageSize }: BarePages, page: number): boolean {
  return isFilled(peekAt(source, page * pageSize, pageSize), ERASED);
}

function isSummary({ source, pageSize, endian }: BarePages, page: number): boolean {
  if (page % BLOCK_UNIT < BLOCK_UNIT - LONGEST_SUMMARY) return false;
  const { version, block, sequence } = SUMMARY.read(source.read(page * pageSize, SUMMARY.size), endian);
  const blockCount = source.size / (BLOCK_UNIT * pageSize);
  return version === SUMMARY_VERSION && sequence >= SEQUENCE.lowest && block <= blockCount + 1;
}

/**
 * The `count` pages from `first` on, summaries apart. Data may look like headers, as
 * that of a stored image does, so only `mayHoldHeaders` lets it.
 */
function dataFrom(
  pages: BarePages,
  first: number,
  count: number,
  mayHoldHeaders: boolean,
): number[] | undefined {
  const pageCount = Math.floor(pages.source.size / pages.pageSize);
  if (first + count > pageCount) return undefined;
  const data: number[] = [];
  for (let page = first; data.length < count; page++) {
    if (page === pageCount || (!mayHoldHeaders && headerAt(pages, page))) return undefined;
    if (!isSummary(pages, page)) data.push(page);
  }
  return data;
}

export function walkPages(pages: BarePages): Walk {
  const pageCount = Math.floor(pages.source.size / pages.pageSize);
  const headers: WalkedHeader[] = [];
  /** The written pages since the last header that no file has taken. */
  let loose: number[] = [];
  /** Every page so far was a header or the data after one, as in an image tool's work. */
  let isAsBuilt = true;
  let end = 0;
  for (let page = 0; page < pageCount; page++) {
    const header = headerAt(pages, page);
    if (!header) {
      if (!isBlank(pages, page) && !isSummary(pages, page)) loose.push(page);
      continue;
    }
    const followsGap = page - end >= LONGEST_SUMMARY && isBlank(pages, page - 1);
    // Another partition's image begins here.
    if (isAsBuilt && followsGap && isRootHeader(header)) break;
    isAsBuilt &&= loose.length === 0;
    const count = Math.ceil(header.size / pages.pageSize);
    const previous = headers.at(-1)?.header;
    const isRepeat = previous?.name === header.name && previous.parent === header.parent;
    const before = loose.length >= count ? loose.slice(loose.length - count) : undefined;
    const after = isRepeat || (before && count > 0) ? undefined : dataFrom(pages, page + 1, count, isAsBuilt);
    headers.push({ header, data: after ?? before });
    page = after?.at(-1) ?? page;
    end = page + 1;
    loose = [];
  }
  while (end < pageCount && (isBlank(pages, end) || isSummary(pages, end))) end++;
  return { headers, end };
}
