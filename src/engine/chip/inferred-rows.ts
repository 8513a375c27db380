// Rows for a stretch of a dump that no table describes.
import { ERASED } from '../../base/bytes.js';
import { alignDown, alignUp, KIB, MIB } from '../../base/numbers.js';
import { type ByteSource, skipSourceFill } from '../../mtd/store/source.js';
import { type Dump, endOf, type Span } from './dump.js';
import type { ChipRow, Content } from './layout.js';

/** The commonest erase block. Less blank flash than this is taken for the padding of what lies before it. */
const USUAL_BLOCK = 64 * KIB;

/** On a disk, a larger span is called `data` without being read. */
const LARGEST_READ_ON_DISK = 4 * MIB;

function isAll(source: ByteSource, value: number, span: Span): boolean {
  return skipSourceFill(source, value, span.offset, endOf(span)) === endOf(span);
}

/** The type of a span in which nothing was recognised. */
export function plainType(source: ByteSource, span: Span, isDisk: boolean): string {
  if (isDisk && span.size > LARGEST_READ_ON_DISK) return 'data';
  return isAll(source, ERASED, span) ? 'erased' : 'data';
}

export function plainRow(span: Span, type: string): ChipRow {
  return { offset: span.offset, size: span.size, type, source: 'inferred', contents: [], fileSystems: [] };
}

/** Covers the bytes from `start` to `end` with rows of `data` and `erased`, or gives them to the last row. */
function addFiller(rows: ChipRow[], dump: Dump, start: number, end: number): void {
  const block = dump.fileOffset(Math.min(USUAL_BLOCK, dump.data.size));
  for (let offset = start; offset < end; ) {
    const erasedEnd = skipSourceFill(dump.source, ERASED, offset, end);
    const blockEnd = Math.min(end, alignUp(offset + 1, block));
    const isPartial = offset % block !== 0;
    const wholeBlocksEnd = erasedEnd === end ? end : alignDown(erasedEnd, block);
    const zerosEnd = alignDown(skipSourceFill(dump.source, 0, offset, end), block);
    const span = {
      offset,
      size: (isPartial ? blockEnd : Math.max(blockEnd, wholeBlocksEnd, zerosEnd)) - offset,
    };
    const type = erasedEnd >= endOf(span) ? 'erased' : 'data';
    const last = rows.at(-1);
    // A sound environment includes its padding, and its size is what a user needs for fw_env.config.
    const isExact = last?.type === 'uboot-env' && last.size % KIB === 0;
    const isPadding = isPartial && !isExact && (type === 'erased' || isAll(dump.source, 0, span));
    // A content of unknown length is taken to reach to the next blank block.
    const continues = type === 'data' && last?.contents.at(-1)?.size === 0;
    if (last && (last.type === type || isPadding || continues)) last.size += span.size;
    else rows.push(plainRow(span, type));
    offset = endOf(span);
  }
}

/** One row for each content, and others for what lies between them. */
export function inferRows(dump: Dump, span: Span, contents: readonly Content[]): ChipRow[] {
  const rows: ChipRow[] = [];
  let at = span.offset;
  for (const content of contents) {
    if (content.offset >= at) {
      addFiller(rows, dump, at, content.offset);
      rows.push(plainRow({ offset: content.offset, size: 0 }, content.type));
    }
    const row = rows[rows.length - 1];
    row.contents.push(content);
    if (content.located) row.fileSystems.push(content.located);
    at = Math.min(endOf(span), Math.max(at, endOf(content), content.offset + 1));
    row.size = at - row.offset;
  }
  addFiller(rows, dump, at, endOf(span));
  return rows;
}
