// Describes the pages of a controller that we do not know, if their code is BCH.
//
// The columns suggest where the sectors lie, and which spare bytes belong to each. Every such arrangement is handed to
// `recoverBch`, which finds the code among those bytes or says no. What it finds is then tried on whole pages.
import { concat, toHex } from '../../../base/bytes.js';
import type { Range } from '../../../base/numbers.js';
import {
  type RecoveredBch,
  recoverBch,
  type SearchBudget,
  type SectorSample,
} from '../../../codecs/ecc/bch-recovery.js';
import { fieldBits } from '../../../codecs/ecc/galois-field.js';
import { layoutOf, type PageDescription } from '../description/description.js';
import { bytesTouched, gapsBetween, joined, rangesOfBytes, span } from '../description/ranges.js';
import { badMarkOffset, type PageShape, strideOf } from '../page-layout.js';
import { type Columns, stretchesIn } from './columns.js';
import { CONVINCING_BITS, CodeTrial, totalEvidence, type Verdict } from './evidence.js';
import { countErasedData, findInterleavings, type Interleaving, markSwapOf } from './interleavings.js';
import type { SampledPage } from './sample.js';

/** The sectors that a code with m of 13 or 14 can protect. */
const SECTOR_SIZES = [512, 1024];
/** Two flips in 512 bytes take this many bytes of code, and no weaker code can be recovered. */
const SHORTEST_CODE = 4;
/** Tags that touch the codes pass for more of them, but for no more than this in a page. */
const MOST_TAG_BYTES = 28;
/** A wrong arrangement may cost a tenth of a second, so only the likeliest are tried. */
const MOST_INTERLEAVINGS = 6;
/** The share of the sampled pages that a recovered code must explain. */
const CONFIRMING_SHARE = 0.5;

/** Where one sector may lie, and the spare bytes among which its code should be. */
interface SectorPlace {
  data: Range;
  /** What the code covers, besides any spare bytes right before it. */
  covers: Range[];
  spare: Range;
}

export interface RecoveredPage {
  trial: CodeTrial;
  verdicts: Verdict[];
  /** Some spare bytes are zero in every page, and the description does not write them. */
  hasUnexplainedZeros: boolean;
}

const lengthOf = ({ start, end }: Range): number => end - start;

/** As first offset and distance, where the sectors' shares of an OOB that follows all the data may lie. */
function* sharesOfOob(shape: PageShape, columns: Columns, count: number): Generator<[number, number]> {
  const oob = { start: shape.pageSize, end: strideOf(shape) };
  const stretches = stretchesIn(oob, (at) => columns.varies(at)).filter(
    (each) => lengthOf(each) >= SHORTEST_CODE,
  );
  if (stretches.length >= count) {
    // The codes lie apart. The bytes before each may be covered, or belong to another sector.
    yield [oob.start, Math.floor(shape.oobSize / count)];
    for (let index = 1; index < stretches.length; index++) {
      const distance = stretches[index].end - stretches[index - 1].end;
      yield [stretches[index - 1].end - distance, distance];
      yield [stretches[index].start - distance, distance];
    }
  }
  for (const stretch of stretches) {
    const longest = Math.floor(lengthOf(stretch) / count);
    for (
      let length = longest;
      length >= Math.max(SHORTEST_CODE, (lengthOf(stretch) - MOST_TAG_BYTES) / count);
      length--
    ) {
      yield [stretch.end - count * length, length];
      yield [stretch.start, length];
    }
  }
}

function* contiguousPlaces(shape: PageShape, columns: Columns): Generator<SectorPlace[]> {
  const { pageSize } = shape;
  for (const size of SECTOR_SIZES.filter((each) => each <= pageSize)) {
    const count = pageSize / size;
    const tried = new Set<string>();
    for (const [first, distance] of sharesOfOob(shape, columns, count)) {
      const fits = first >= pageSize && first + count * distance <= strideOf(shape);
      if (!fits || tried.has(`${first}+${distance}`)) continue;
      tried.add(`${first}+${distance}`);
      yield Array.from({ length: count }, (_, index) => {
        const data = span(index * size, size);
        return { data, covers: [data], spare: span(first + index * distance, distance) };
      });
    }
  }
}

/** A code may also protect the first of its sector's spare bytes alone, as MediaTek's does, or those after itself. */
function* interleavedPlaces({ sectors, gap, code }: Interleaving): Generator<SectorPlace[]> {
  if (!code || lengthOf(code) < SHORTEST_CODE || !SECTOR_SIZES.includes(lengthOf(sectors[0]))) return;
  yield sectors.map((data) => ({ data, covers: [data], spare: span(data.end, gap) }));
  if (code.start > 1)
    yield sectors.map((data) => ({
      data,
      covers: [data, span(data.end, 1)],
      spare: span(data.end + 1, gap - 1),
    }));
  if (code.start === 0 && code.end < gap) {
    yield sectors.map((data) => ({
      data,
      covers: [data, span(data.end + code.end, gap - code.end)],
      spare: span(data.end, code.end),
    }));
  }
}

/**
 * Tags beside the codes vary as data does, so the columns may rate many gaps alike, and the narrowest come first.
 * Controllers tend to share out the whole spare area, so the widest of those that were left out get a turn too.
 */
function likeliestInterleavings(shape: PageShape, columns: Columns): Interleaving[] {
  const all = findInterleavings(shape, columns);
  const isTied = ({ sectors, code }: Interleaving): boolean =>
    sectors.length === all[0].sectors.length &&
    code?.start === all[0].code?.start &&
    code?.end === all[0].code?.end;
  const widest = all
    .slice(MOST_INTERLEAVINGS)
    .filter(isTied)
    .sort((a, b) => b.gap - a.gap);
  return [...all.slice(0, MOST_INTERLEAVINGS), ...widest.slice(0, MOST_INTERLEAVINGS)];
}

function* arrangements(shape: PageShape, columns: Columns): Generator<SectorPlace[]> {
  const interleavings = likeliestInterleavings(shape, columns);
  const erasedIfInterleaved = interleavings[0] && countErasedData(shape, columns, interleavings[0].sectors);
  const erasedInOnePiece = columns.countErased(span(0, shape.pageSize));
  if (erasedIfInterleaved === undefined || erasedInOnePiece <= erasedIfInterleaved + SHORTEST_CODE)
    yield* contiguousPlaces(shape, columns);
  for (const interleaving of interleavings) yield* interleavedPlaces(interleaving);
}

function* sectorsOf(pages: readonly SampledPage[], places: SectorPlace[]): Generator<SectorSample> {
  // The code of a sector that follows metadata may cover that too, so it is left out.
  const alike = places[0].data.start > 0 ? places.slice(1) : places;
  for (const { stored } of pages) {
    const bytesIn = ({ start, end }: Range): Uint8Array => stored.subarray(start, end);
    for (const { covers, spare } of alike) yield { data: concat(covers.map(bytesIn)), spare: bytesIn(spare) };
  }
}

function describe(
  shape: PageShape,
  columns: Columns,
  places: SectorPlace[],
  found: RecoveredBch,
): PageDescription {
  const { pageSize, oobSize } = shape;
  const { polynomial, strength, bitOrder, mask } = found.parameters;
  const steps = places.map(({ covers, spare }) => {
    const start = spare.start + found.codeStart / 8;
    // A code that starts on a byte has the rest of its last byte as padding.
    const length = Number.isInteger(start) ? Math.ceil(found.codeBits / 8) : found.codeBits / 8;
    return {
      covers: joined([...covers, span(spare.start, found.coveredSpareBits / 8)]),
      code: [span(start, length)],
    };
  });
  const data = places.map((place) => place.data);
  const codes = rangesOfBytes(steps.flatMap(({ code }) => bytesTouched(code)));
  const spare = bytesTouched(gapsBetween([...data, ...codes], strideOf(shape)));
  const swap = markSwapOf(shape, columns, data, spare);
  const makersMark = pageSize + badMarkOffset(pageSize);
  const marks = swap || spare.includes(makersMark) ? [makersMark] : spare.slice(0, 1);
  const mark = marks.find((at) => columns.isErased(at));
  const isFree = (at: number): boolean => at !== mark && at !== swap?.[0];
  return {
    pageSize,
    oobSize,
    bitOrder,
    data,
    free: rangesOfBytes(spare.filter(isFree)),
    badMark: mark === undefined ? undefined : span(mark, 1),
    swap,
    ecc: {
      engine: 'bch',
      m: fieldBits(polynomial),
      t: strength,
      polynomial,
      mask: typeof mask === 'object' ? toHex(mask) : mask,
      steps,
    },
  };
}

/** The description as it is, and with the first code covering the metadata before its sector. */
function variantsOf(description: PageDescription): PageDescription[] {
  const { data, ecc } = description;
  if (data[0].start === 0 || typeof ecc !== 'object') return [description];
  const [first, ...rest] = ecc.steps;
  const covering = { ...first, covers: joined([span(0, data[0].start), ...first.covers]) };
  return [description, { ...description, ecc: { ...ecc, steps: [covering, ...rest] } }];
}

/** Whether a byte right after every code is zero: padding, which the description would leave erased. */
function hasZeroPadding({ ecc, free }: PageDescription, columns: Columns): boolean {
  if (typeof ecc !== 'object') return false;
  const spare = new Set(bytesTouched(free));
  const after = ecc.steps.map(({ code }) => Math.ceil(code[0].end));
  return after.every((at) => spare.has(at) && !columns.varies(at) && !columns.isErased(at));
}

export function recoverPage(
  shape: PageShape,
  pages: readonly SampledPage[],
  columns: Columns,
  budget: SearchBudget,
): RecoveredPage | undefined {
  for (const places of arrangements(shape, columns)) {
    const found = recoverBch(sectorsOf(pages, places), budget);
    if (!found) continue;
    for (const description of variantsOf(describe(shape, columns, places, found))) {
      const trial = new CodeTrial(layoutOf(description));
      const verdicts = trial.judgeAll(pages);
      if (verdicts.length >= CONFIRMING_SHARE * pages.length && totalEvidence(verdicts) >= CONVINCING_BITS)
        return { trial, verdicts, hasUnexplainedZeros: hasZeroPadding(description, columns) };
    }
  }
  return undefined;
}
