// Finds the page size, OOB size and tag layout under which an image's pages make the most sense.
import { type Endian, ERASED } from '../../../base/bytes.js';
import { alignDown, KIB } from '../../../base/numbers.js';
import { type PageShape, pageShapes, type RawPage } from '../../../mtd/oob.js';
import type { ByteSource } from '../../../mtd/store.js';
import type { GeometryHints } from '../../../vfs/options.js';
import { codecFor } from '../chip.js';
import { resemblesHeader } from '../header.js';
import { HEADER, SEQUENCE, SPARE, TAGS, TAGS_ECC, TOOL_HEADER_BYTES } from '../layout.js';
import { isBlank } from '../scan.js';
import { chunkSizeOf, run, type TagShape } from '../shape.js';
import { hasSoundFields, isLogSequence, type Tags } from '../tags.js';
import { mayBeHeaderTags } from '../tags2.js';
import { type Anchor, findAnchors } from './anchors.js';
import { contiguousLayout, splitLayouts } from './layouts.js';

export interface Paging {
  shape: TagShape;
  /** The file offset of the first whole page. */
  phase: number;
}

interface Scored extends Paging {
  score: number;
  /** Of the sampled pages that are not blank, how many make sense. */
  share: number;
}

const ENDIANS: readonly Endian[] = ['little', 'big'];
const SAMPLE = 384 * KIB;
const MOST_WINDOWS = 3;
/** A file's first headers may be those of an image stored in it. */
const PHASES_TRIED = 3;
const LEADING_HEADERS = 2 * PHASES_TRIED;
/** How many headers a stored image may have, and still not hide the one that holds it. */
const STORED_HEADERS = 4096;
const LEAST_SHARE = 0.3;
const GOOD_SHARE = 0.9;
/** Breaks ties between readings that explain the same pages. */
const BONUS = { ecc: 0.3, wholePages: 0.2, sameOrder: 0.05 };
const gathered = new Uint8Array(TAGS.size);

export function pageAt(
  source: ByteSource,
  { pageSize, oobSize }: PageShape,
  offset: number,
): RawPage | undefined {
  const raw = source.read(offset, pageSize + oobSize);
  return raw.length < pageSize + oobSize
    ? undefined
    : { data: raw.subarray(0, pageSize), oob: raw.subarray(pageSize) };
}

/** Whether Yaffs could have written these tags on this page. */
export function isPlausible(tags: Tags | undefined, { data }: RawPage, shape: TagShape): tags is Tags {
  if (!tags || tags.ecc === 'failed' || !hasSoundFields(tags, shape)) return false;
  if (
    shape.version === 1
      ? tags.ecc !== 'ok'
      : !isLogSequence(tags.sequence) && tags.sequence !== SEQUENCE.checkpoint
  )
    return false;
  if (tags.index > 0) return tags.bytes > 0 || shape.version === 1 || tags.ecc === 'ok';
  if (!resemblesHeader(data, shape.endian)) return false;
  if (tags.extra) return tags.extra.type === HEADER.get('type', data, shape.endian);
  return tags.bytes <= chunkSizeOf(shape) || tags.bytes === TOOL_HEADER_BYTES[shape.version];
}

/** One page shape and phase, with the pages that judge it. */
class Trial {
  private readonly base: PageShape & { endian: Endian };
  private readonly source: ByteSource;
  private readonly phase: number;
  private readonly offsets: number[];
  readonly headers: RawPage[];
  /** A layout must explain one of these before it is judged in full. */
  private readonly leading: RawPage[];
  private sample?: RawPage[];

  constructor(
    source: ByteSource,
    shape: PageShape,
    anchors: Anchor[],
    phase: number,
    leading = LEADING_HEADERS,
  ) {
    const aligned = anchors.filter(({ offset }) => offset % (shape.pageSize + shape.oobSize) === phase);
    this.base = { ...shape, endian: aligned[0]?.endian ?? 'little' };
    this.source = source;
    this.phase = phase;
    this.offsets = aligned.map(({ offset }) => offset);
    this.headers = this.offsets.flatMap((offset) => pageAt(source, shape, offset) ?? []);
    this.leading = this.headers.slice(0, leading);
  }

  /** The OOB offsets at which unsplit tags are worth a full test. */
  tagStarts(): number[] {
    return run(0, this.base.oobSize - TAGS.size + 1).filter((start) =>
      this.leading.some(({ oob }) => mayBeHeaderTags(oob, start)),
    );
  }

  yaffs1(): Scored[] {
    const orders: [Endian, Endian][] = [
      ['little', 'little'],
      ['big', 'big'],
      ['big', 'little'],
    ];
    return orders.flatMap(([tagsEndian, cpuEndian]) =>
      this.judge({
        ...this.base,
        version: 1,
        tagsEndian,
        cpuEndian,
        inband: false,
        tagPositions: SPARE.tags,
        tagsEcc: true,
      }),
    );
  }

  /** No positions means inband. */
  yaffs2(positions: number[]): Scored[] {
    const inband = positions.length === 0;
    if (!inband && positions.length < TAGS.size) return [];
    return ENDIANS.flatMap((tagsEndian) => {
      const tagPositions = positions.slice(0, TAGS.size);
      const plain: TagShape = {
        ...this.base,
        version: 2,
        tagsEndian,
        cpuEndian: tagsEndian,
        inband,
        tagPositions,
        tagsEcc: false,
      };
      const found = this.judge(plain);
      if (found.length === 0 || positions.length < TAGS.size + TAGS_ECC.size) return found;
      return [
        ...found,
        ...ENDIANS.flatMap((cpuEndian) =>
          this.judge({ ...plain, cpuEndian, tagPositions: positions, tagsEcc: true }),
        ),
      ];
    });
  }

  /** A quick test that spares most layouts a full one: no field of real tags is erased, nor is a whole ECC. */
  mayHoldTags(positions: number[]): boolean {
    const fits = ({ oob }: RawPage): boolean => {
      for (let index = 0; index < TAGS.size; index++) gathered[index] = oob[positions[index]];
      return mayBeHeaderTags(gathered, 0);
    };
    if (positions.length < TAGS.size || !this.leading.some(fits)) return false;
    const { oob } = this.headers[0];
    const isErased = (from: number, length: number): boolean =>
      positions.slice(from, from + length).every((at) => oob[at] === ERASED);
    const hasEcc = positions.length > TAGS.size && !isErased(TAGS.size, TAGS_ECC.size);
    const isContiguous = positions[TAGS.size - 1] === positions[0] + TAGS.size - 1;
    return (
      (hasEcc || !isContiguous) &&
      Object.values(TAGS.fields).every(({ offset, size }) => !isErased(offset, size))
    );
  }

  private pages(): RawPage[] {
    if (this.sample) return this.sample;
    const stride = this.base.pageSize + this.base.oobSize;
    const length = Math.ceil(SAMPLE / stride);
    const sample: RawPage[] = [];
    let [end, windows] = [0, 0];
    for (const start of this.offsets) {
      if (start < end) continue;
      // Erased pages may follow the first header, and a larger page size would then be judged on more than this one.
      const isThin = windows++ < MOST_WINDOWS && sample.length < length / 2;
      end = start + (isThin ? length : 1) * stride;
      for (let offset = start; offset < end; offset += stride) {
        const page = pageAt(this.source, this.base, offset);
        if (page && !isBlank(page)) sample.push(page);
      }
    }
    this.sample = sample;
    return this.sample;
  }

  private judge(shape: TagShape): Scored[] {
    const codec = codecFor(shape);
    const isHeader = (page: RawPage): boolean => {
      const tags = codec.decode(page);
      return isPlausible(tags, page, shape) && tags.index === 0;
    };
    if (!this.leading.some(isHeader)) return [];
    const pages = this.pages();
    const good = pages.filter((page) => isPlausible(codec.decode(page), page, shape)).length;
    const share = good / pages.length;
    const wholePages = (this.source.size - this.phase) % (shape.pageSize + shape.oobSize) === 0;
    const bonus =
      (shape.tagsEcc ? BONUS.ecc : 0) +
      (wholePages ? BONUS.wholePages : 0) +
      (shape.tagsEndian === shape.endian ? BONUS.sameOrder : 0);
    return [{ shape, phase: this.phase, share, score: good * Math.sqrt(share) * (1 + bonus) }];
  }
}

function shapesFor(hints: GeometryHints): PageShape[] {
  return [...pageShapes(hints), ...(hints.oobSize === undefined ? pageShapes({ ...hints, oobSize: 0 }) : [])];
}

function trialsFor(
  source: ByteSource,
  anchors: Anchor[],
  hints: GeometryHints,
  atStart: boolean,
): [PageShape, Trial][] {
  return shapesFor(hints).flatMap((shape) => {
    const stride = shape.pageSize + shape.oobSize;
    const phases = new Set([
      0,
      ...(atStart ? [] : anchors.slice(0, PHASES_TRIED).map(({ offset }) => offset % stride)),
    ]);
    const trials = [...phases].map((phase) => new Trial(source, shape, anchors, phase));
    return trials
      .filter(({ headers }) => headers.length > 0)
      .map((trial): [PageShape, Trial] => [shape, trial]);
  });
}

const bestOf = (all: Scored[]): Scored | undefined =>
  all.reduce<Scored | undefined>((best, each) => (best && best.score >= each.score ? best : each), undefined);

const isSettled = (best: Scored | undefined): boolean => best !== undefined && best.share >= GOOD_SHARE;

const isAllowed = (positions: number[], hints: GeometryHints): boolean =>
  !hints.inbandTags && positions[0] === (hints.tagsOffset ?? positions[0]);

function unsplitReadings(shape: PageShape, trial: Trial, hints: GeometryHints): Scored[] {
  const isSmall = shape.pageSize === SPARE.pageSize && shape.oobSize === SPARE.size;
  return [
    ...(isSmall && !hints.inbandTags ? trial.yaffs1() : []),
    ...trial
      .tagStarts()
      .map((start) => contiguousLayout(shape, start))
      .filter((positions) => isAllowed(positions, hints))
      .flatMap((positions) => trial.yaffs2(positions)),
    ...(hints.tagsOffset ? [] : trial.yaffs2([])),
  ];
}

/** On a used device, file data can come before any header. This is the reading under which `first` is such data. */
function enclosingReading(source: ByteSource, first: Anchor, hints: GeometryHints): Scored | undefined {
  const anchors = findAnchors(source, first.offset + 1, STORED_HEADERS);
  const readings = ENDIANS.filter((endian) => endian === (hints.endian ?? endian)).flatMap((endian) => {
    const alike = anchors.filter((anchor) => anchor.endian === endian);
    return shapesFor(hints).flatMap((shape) =>
      unsplitReadings(shape, new Trial(source, shape, alike, 0, STORED_HEADERS), hints),
    );
  });
  const encloses = ({ shape }: Scored): boolean => {
    const page = pageAt(source, shape, alignDown(first.offset, shape.pageSize + shape.oobSize));
    const tags = page && codecFor(shape).decode(page);
    return page !== undefined && isPlausible(tags, page, shape) && tags.index > 0;
  };
  return bestOf(readings.filter((reading) => isSettled(reading) && encloses(reading)));
}

/** Whether `coarse` merely takes several of `fine`'s pages for one, and reads the tags of the last. */
function skipsTagsOf({ shape: coarse }: Paging, { shape: fine, phase }: Paging): boolean {
  const [large, small] = [coarse, fine].map(({ pageSize, oobSize }) => pageSize + oobSize);
  const [theirs, ours] = [coarse, fine].map(({ pageSize, tagPositions }) => pageSize + tagPositions[0]);
  return large > small && large % small === 0 && (theirs - phase) % small === ours;
}

export function choosePaging(
  source: ByteSource,
  anchors: Anchor[],
  hints: GeometryHints,
  atStart: boolean,
): Paging | undefined {
  const trials = trialsFor(
    source,
    anchors.filter(({ endian }) => endian === (hints.endian ?? endian)),
    hints,
    atStart,
  );
  let best = bestOf(trials.flatMap(([shape, trial]) => unsplitReadings(shape, trial, hints)));
  // Tags that verify no ECC may be only the first part of a split layout.
  const mayBeSplit = !isSettled(best) || (best?.shape.tagsEcc === false && !best.shape.inband);
  if (mayBeSplit) {
    // Trying splits is slow, so only the shapes that line up the most headers get it.
    const most = Math.max(...trials.map(([, { headers }]) => headers.length));
    const isCandidate = ([shape, { headers }]: [PageShape, Trial]): boolean =>
      isSettled(best)
        ? shape.pageSize === best?.shape.pageSize && shape.oobSize === best.shape.oobSize
        : headers.length === most;
    for (const [shape, trial] of trials.filter(isCandidate).slice(0, PHASES_TRIED)) {
      for (const positions of splitLayouts(shape)) {
        if (isAllowed(positions, hints) && trial.mayHoldTags(positions))
          best = bestOf([...(best ? [best] : []), ...trial.yaffs2(positions)]);
      }
    }
  }
  // A stored image with inband tags can pass for one with an OOB, whose bytes are the outer image's.
  const mayBeStored = !isSettled(best) || (best?.shape.tagsEcc === false && best.shape.oobSize > 0);
  const outer =
    mayBeStored && anchors.length >= LEADING_HEADERS && enclosingReading(source, anchors[0], hints);
  if (outer && !(best && isSettled(best) && skipsTagsOf(outer, best))) best = outer;
  return best && best.share >= LEAST_SHARE ? best : undefined;
}
