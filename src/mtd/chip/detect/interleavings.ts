// The regular ways in which a controller that we do not know may have put its sectors into a page.
//
// Such a controller writes a sector, then some spare bytes, then the next sector at a fixed distance, and so on. The
// columns show which distances are possible: a byte that is erased in every well-filled page is not data. Where that
// leaves several, the likeliest is the one under which every sector is followed by the same varying bytes, its code.
import { type Range, sum } from '../../../base/numbers.js';
import { type PageShape, strideOf } from '../page-layout.js';
import { type Columns, stretchesIn } from './columns.js';

export const SECTOR_SIZES = [512, 1024, 2048];
/** The most spare bytes that may come before the first sector. */
const LONGEST_LEAD = 32;
/** With fewer pages, a data column may be erased in all of them by chance. */
const PAGES_TO_RULE_OUT = 3;

export interface Interleaving {
  /** Where each sector's data lies in the stored page. */
  sectors: Range[];
  /** How many spare bytes follow each sector. */
  gap: number;
  /** The longest stretch of those that varies after every sector, counted from the sector's end. */
  code?: Range;
}

function interleavingOf(
  shape: PageShape,
  columns: Columns,
  size: number,
  lead: number,
  gap: number,
): Interleaving {
  const sectors = Array.from({ length: shape.pageSize / size }, (_, index) => {
    const start = lead + index * (size + gap);
    return { start, end: start + size };
  });
  const varying = stretchesIn({ start: 0, end: gap }, (offset) =>
    sectors.every(({ end }) => columns.varies(end + offset)),
  );
  const [code] = varying.sort((a, b) => b.end - b.start - (a.end - a.start));
  return { sectors, gap, code };
}

/** No lead, or the erased bytes that start the page. The very first may have been swapped with the bad-block mark. */
function leadsOf(columns: Columns): number[] {
  let end = 1;
  while (end <= LONGEST_LEAD && columns.isErased(end)) end++;
  const hasLead = end <= LONGEST_LEAD && (end > 1 || columns.isErased(0));
  return hasLead ? [0, end] : [0];
}

/** Erased columns among the data. The place of the bad-block mark is let off, since controllers swap that byte. */
export function countErasedData(
  { pageSize }: PageShape,
  columns: Columns,
  sectors: readonly Range[],
): number {
  const holdsMark = sectors.some(({ start, end }) => start <= pageSize && pageSize < end);
  return (
    sum(sectors, (sector) => columns.countErased(sector)) - Number(holdsMark && columns.isErased(pageSize))
  );
}

/** The interleavings that the columns allow, the likeliest first. Data in one piece is not among them. */
export function findInterleavings(shape: PageShape, columns: Columns): Interleaving[] {
  const stride = strideOf(shape);
  const scored: { interleaving: Interleaving; erasedData: number; codeBytes: number }[] = [];
  for (const size of SECTOR_SIZES.filter((each) => each < shape.pageSize)) {
    const count = shape.pageSize / size;
    for (const lead of leadsOf(columns)) {
      for (let gap = 1; lead + count * (size + gap) <= stride; gap++) {
        const interleaving = interleavingOf(shape, columns, size, lead, gap);
        const { sectors, code } = interleaving;
        const codeBytes = code ? count * (code.end - code.start) : 0;
        scored.push({ interleaving, erasedData: countErasedData(shape, columns, sectors), codeBytes });
      }
    }
  }
  const inOnePiece = columns.countErased({ start: 0, end: shape.pageSize });
  const fewest = Math.min(inOnePiece, ...scored.map(({ erasedData }) => erasedData));
  return scored
    .filter(({ erasedData }) => erasedData === fewest || columns.pageCount < PAGES_TO_RULE_OUT)
    .sort((a, b) => a.erasedData - b.erasedData || b.codeBytes - a.codeBytes)
    .map(({ interleaving }) => interleaving);
}

/** With fewer well-filled pages, data may happen to be erased where the bad-block mark belongs. */
const PAGES_TO_SHOW_SWAP = 4;

/**
 * Where interleaving puts data in the place of the maker's bad-block mark, many controllers keep that byte erased, and
 * store its data in a spare byte: the page's first, or the first after the same sector. This gives those two offsets.
 */
export function markSwapOf(
  { pageSize }: PageShape,
  columns: Columns,
  sectors: readonly Range[],
  spare: readonly number[],
): [number, number] | undefined {
  const holder = sectors.find(({ start, end }) => start <= pageSize && pageSize < end);
  if (!holder || !columns.isErased(pageSize) || columns.pageCount < PAGES_TO_SHOW_SWAP) return undefined;
  const place = [0, holder.end, ...spare].find((at) => spare.includes(at) && columns.varies(at));
  return place === undefined ? undefined : [place, pageSize];
}
