// Scores tag layouts by how many of an image's pages they make sense of.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import type { PagedImage } from '../../../mtd/chip/candidates.js';
import type { Page, RawPage } from '../../../mtd/chip/page.js';
import { TAGS, TAGS_ECC } from '../layout.js';
import { codecFor } from '../structures/chip.js';
import { ENDIANS, type TagLayout } from '../structures/geometry.js';
import { mayBeHeaderTags } from '../structures/tags2.js';
import type { Anchor } from './anchors.js';
import { isPlausible } from './plausible.js';

/** One way to read a file as Yaffs's flash: its pages, and the tags in them. */
export interface Reading {
  pages: PagedImage;
  geometry: TagLayout;
}

export interface ScoredReading extends Reading {
  score: number;
  /** Of the sampled pages that are not blank, how many make sense. */
  share: number;
  /** How many pages those are. */
  goodPages: number;
  /** Whether an ECC matches the tags of one of them exactly. Any bytes may well be one flipped bit from a match. */
  isVerified: boolean;
}

/** A reading is judged on this much of the file after a header, and after at most so many headers. */
const SAMPLE = 384 * KIB;
const MOST_WINDOWS = 3;
/** Breaks ties between readings that explain the same pages. */
const BONUS = { ecc: 0.3, damagedEcc: 0.05, wholePages: 0.2, sameOrder: 0.05 };
/** Of the tags, and of the CPU. */
const YAFFS1_ORDERS: readonly [Endian, Endian][] = [
  ['little', 'little'],
  ['big', 'big'],
  ['big', 'little'],
];
const gathered = new Uint8Array(TAGS.size);

/** One of the chip layer's candidates, with the pages on which tag layouts are tried. */
export class Trial {
  readonly pages: PagedImage;
  /** The pages that start with an anchor. */
  readonly headers: Page[];
  private readonly headerOffsets: number[];
  private readonly endian: Endian;
  /** A layout must explain one of these before it is judged in full. */
  private readonly leading: Page[];
  private sample?: Page[];

  constructor(pages: PagedImage, anchors: Anchor[], leadingCount: number) {
    const aligned = anchors.filter(({ offset }) => offset % pages.stride === pages.phase);
    this.pages = pages;
    this.endian = aligned[0]?.endian ?? 'little';
    this.headerOffsets = aligned.map(({ offset }) => offset);
    this.headers = this.headerOffsets.flatMap((offset) => pages.pageAt(offset) ?? []);
    this.leading = this.headers.slice(0, leadingCount);
  }

  /** The OOB offsets at which unsplit tags are worth a full test. */
  tagStarts(): number[] {
    const starts = new Set<number>();
    for (const { oob } of this.leading)
      for (let start = 0; start + TAGS.size <= oob.length; start++)
        if (mayBeHeaderTags(oob, start)) starts.add(start);
    return [...starts].sort((a, b) => a - b);
  }

  /** Under too small a page size, a header's OOB is only more of the fill that follows it. */
  hasWrittenOob(): boolean {
    return this.leading.some(({ oob }) => !isFilled(oob, ERASED) && !isFilled(oob, 0));
  }

  mayBeInband(): boolean {
    return this.leading.some(({ data }) => mayBeHeaderTags(data, data.length - TAGS.size));
  }

  yaffs1(positions: readonly number[]): ScoredReading[] {
    return YAFFS1_ORDERS.flatMap(([tagsEndian, cpuEndian]) =>
      this.judge(1, positions, tagsEndian, cpuEndian),
    );
  }

  /** No positions means inband. */
  yaffs2(positions: number[]): ScoredReading[] {
    return ENDIANS.flatMap((tagsEndian) => {
      const found = this.judge(2, positions.slice(0, TAGS.size), tagsEndian);
      if (found.length === 0 || positions.length < TAGS.size + TAGS_ECC.size) return found;
      const [plain] = found;
      const withEcc = ENDIANS.flatMap((cpuEndian) => this.judge(2, positions, tagsEndian, cpuEndian));
      // An ECC that most pages bear out is there, though ignoring it would let the damaged ones pass too.
      for (const reading of withEcc) {
        if (2 * reading.share > plain.share)
          reading.score = Math.max(reading.score, plain.score * (1 + BONUS.damagedEcc));
      }
      return [plain, ...withEcc];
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

  /** The written pages that follow the first headers. */
  private sampledPages(): Page[] {
    if (this.sample) return this.sample;
    const { stride } = this.pages;
    const length = Math.ceil(SAMPLE / stride);
    const sample: Page[] = [];
    let end = 0;
    let windows = 0;
    for (const start of this.headerOffsets) {
      if (start < end) continue;
      // Erased pages may follow the first header, and a larger page size would then be judged on more than this one.
      const isThin = windows < MOST_WINDOWS && sample.length < length / 2;
      windows++;
      end = start + (isThin ? length : 1) * stride;
      for (let offset = start; offset < end; offset += stride) {
        const page = this.pages.pageAt(offset);
        if (page && !page.isBlank()) sample.push(page);
      }
    }
    this.sample = sample;
    return this.sample;
  }

  /** The reading with these tags, scored; none if they explain no header. */
  private judge(
    version: 1 | 2,
    tagPositions: readonly number[],
    tagsEndian: Endian,
    cpuEndian = tagsEndian,
  ): ScoredReading[] {
    const { endian, pages } = this;
    const inband = tagPositions.length === 0;
    const tagsEcc = version === 1 || tagPositions.length > TAGS.size;
    const geometry = {
      ...pages.layout,
      endian,
      version,
      tagsEndian,
      cpuEndian,
      inband,
      tagPositions,
      tagsEcc,
    };
    const codec = codecFor(geometry);
    const isHeader = (page: RawPage): boolean => {
      const tags = codec.decode(page);
      return isPlausible(tags, page, geometry) && tags.index === 0;
    };
    if (!this.leading.some(isHeader)) return [];
    const sample = this.sampledPages();
    const good = sample.filter((page) => isPlausible(codec.decode(page), page, geometry));
    const share = good.length / sample.length;
    const isVerified = tagsEcc && good.some((page) => codec.decode(page)?.ecc === 'ok');
    const bonus =
      (tagsEcc ? BONUS.ecc : 0) +
      (pages.endsWithWholePage ? BONUS.wholePages : 0) +
      (tagsEndian === endian ? BONUS.sameOrder : 0);
    // The count alone would favour small pages that are right now and then, and the share alone a tiny sample.
    const score = good.length * Math.sqrt(share) * (1 + bonus);
    return [{ geometry, pages, share, score, goodPages: good.length, isVerified }];
  }
}
