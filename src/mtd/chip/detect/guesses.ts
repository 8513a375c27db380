// Layouts for a dump in which no code verifies. Nothing but a file system can confirm one, so the plugins score them.
import type { Range } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import { candidateLayouts, PagedImage } from '../candidates.js';
import { joined, partOf, span } from '../description/ranges.js';
import { type PageLayout, type PageShape, strideOf } from '../page-layout.js';
import { knownSchemes } from '../schemes/table.js';
import { Columns } from './columns.js';
import { countErasedData, findInterleavings, markSwapOf } from './interleavings.js';
import { likeliestFirst } from './page-size.js';
import { samplePages } from './sample.js';
import { guessShapes } from './shapes.js';

const SAMPLE_PAGES = 64;
/** Behind a header, the pages end with the file or start with the first written byte. */
const MOST_PHASES = 3;
const MOST_REGULAR = 48;
/** Controllers whose steps are a little longer than a sector, so that the last one has room for the free bytes. */
const LONG_STEPS = [512, 516, 520, 528, 1024, 1032, 1040, 1056];
const LONGEST_MARK = 2;

/** The layouts with the data in one piece: those of common chips, and those that the pages from `offset` on suggest. */
export function layoutsAt(source: ByteSource, offset: number, known: Partial<PageShape>): PageLayout[] {
  const common = candidateLayouts(known);
  const isNew = (shape: PageShape): boolean => common.every((each) => strideOf(each) !== strideOf(shape));
  const guessed = guessShapes(source, known, offset).map(({ shape }) => shape);
  return [...common, ...guessed.filter(isNew)];
}

/** Data in steps with a gap after each, that also steps over `markLength` bytes at the maker's bad-block mark. */
function steppedData(shape: PageShape, step: number, gap: number, markLength: number): Range[] | undefined {
  const { pageSize } = shape;
  const steps = Array.from({ length: Math.ceil(pageSize / step) }, (_, index) =>
    span(index * (step + gap), step),
  );
  const aroundMark = partOf(steps, span(0, pageSize)).flatMap(({ start, end }) => [
    { start, end: Math.min(end, pageSize) },
    { start: Math.max(start, pageSize) + markLength, end: end + markLength },
  ]);
  const data = joined(aroundMark);
  return data.length > 1 && data[data.length - 1].end <= strideOf(shape) ? data : undefined;
}

function* irregularData(shape: PageShape, columns: Columns): Generator<Range[]> {
  const { pageSize, oobSize } = shape;
  let erased = 0;
  while (erased < LONGEST_MARK && columns.isErased(pageSize + erased)) erased++;
  for (const step of LONG_STEPS.filter((each) => each < pageSize)) {
    for (let markLength = pageSize % step === 0 ? 1 : 0; markLength <= erased; markLength++) {
      for (let gap = 1; gap * Math.ceil(pageSize / step) <= oobSize; gap++) {
        const data = steppedData(shape, step, gap, markLength);
        if (data) yield data;
      }
    }
  }
}

/** Regular interleavings, then the known schemes' arrangements without their codes, then irregular ones. */
function* interleavedLayouts(shape: PageShape, columns: Columns): Generator<PageLayout> {
  const { pageSize, oobSize } = shape;
  const regular = findInterleavings(shape, columns).slice(0, MOST_REGULAR);
  for (const { sectors } of regular) {
    const spare = [0, ...sectors.map(({ end }) => end)].filter((at) =>
      sectors.every(({ start }) => start !== at),
    );
    const swap = markSwapOf(shape, columns, sectors, spare);
    yield { pageSize, oobSize, data: sectors, swap, foreignOob: true };
  }
  const wholeBytes = (data: readonly Range[]): Range[] =>
    data.map(({ start, end }) => ({ start: Math.ceil(start), end: Math.floor(end) }));
  const fewestErased = Math.min(
    columns.countErased(span(0, pageSize)),
    ...regular.map(({ sectors }) => countErasedData(shape, columns, sectors)),
  );
  const fits = (data: readonly Range[]): boolean =>
    countErasedData(shape, columns, wholeBytes(data)) <= fewestErased;
  for (const { data, swap, bitOrder } of knownSchemes(shape))
    if (data && fits(data)) yield { pageSize, oobSize, data, swap, bitOrder, foreignOob: true };
  for (const data of irregularData(shape, columns))
    if (fits(data)) yield { pageSize, oobSize, data, foreignOob: true };
}

/** The file under each way in which spare bytes may lie among the data from `offset` on, the likeliest first. */
export function* guessedInterleavings(
  source: ByteSource,
  offset: number,
  known: Partial<PageShape>,
): Generator<PagedImage> {
  const [guess] = likeliestFirst(source, guessShapes(source, known, offset), offset);
  if (!guess) return;
  const { shape, phases } = guess;
  for (const phase of source.size % strideOf(shape) === 0 ? [0] : phases.slice(0, MOST_PHASES)) {
    const pages = samplePages(source, { ...shape, phase }, offset, SAMPLE_PAGES);
    if (pages.length === 0) continue;
    for (const layout of interleavedLayouts(shape, new Columns(pages)))
      yield new PagedImage(source, layout, phase);
  }
}
