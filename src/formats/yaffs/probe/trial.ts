// Scores tag layouts by how many of an image's pages they make sense of.
import { type Endian, ERASED } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import type { PageShape, RawPage } from '../../../mtd/chip/oob.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { TAGS, TAGS_ECC } from '../layout.js';
import { isBlank } from '../read/scan.js';
import { codecFor } from '../structures/chip.js';
import { ENDIANS, type TagShape } from '../structures/shape.js';
import { mayBeHeaderTags } from '../structures/tags2.js';
import type { Anchor } from './anchors.js';
import { isPlausible, pageAt } from './page.js';

export interface Paging {
  shape: TagShape;
  /** The file offset of the first whole page. */
  phase: number;
}

export interface Scored extends Paging {
  score: number;
  /** Of the sampled pages that are not blank, how many make sense. */
  share: number;
}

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

/** One page shape and phase, with the pages that judge it. */
export class Trial {
  readonly shape: PageShape;
  private readonly endian: Endian;
  private readonly source: ByteSource;
  private readonly phase: number;
  private readonly offsets: number[];
  readonly headers: RawPage[];
  /** A layout must explain one of these before it is judged in full. */
  private readonly leading: RawPage[];
  private sample?: RawPage[];

  constructor(source: ByteSource, shape: PageShape, anchors: Anchor[], phase: number, leading: number) {
    const aligned = anchors.filter(({ offset }) => offset % (shape.pageSize + shape.oobSize) === phase);
    this.shape = shape;
    this.endian = aligned[0]?.endian ?? 'little';
    this.source = source;
    this.phase = phase;
    this.offsets = aligned.map(({ offset }) => offset);
    this.headers = this.offsets.flatMap((offset) => pageAt(source, shape, offset) ?? []);
    this.leading = this.headers.slice(0, leading);
  }

  /** The OOB offsets at which unsplit tags are worth a full test. */
  tagStarts(): number[] {
    const starts = new Set<number>();
    for (const { oob } of this.leading)
      for (let start = 0; start + TAGS.size <= oob.length; start++)
        if (mayBeHeaderTags(oob, start)) starts.add(start);
    return [...starts].sort((a, b) => a - b);
  }

  mayBeInband(): boolean {
    return this.leading.some(({ data }) => mayBeHeaderTags(data, data.length - TAGS.size));
  }

  yaffs1(positions: readonly number[]): Scored[] {
    return YAFFS1_ORDERS.flatMap(([tagsEndian, cpuEndian]) =>
      this.judge(1, positions, tagsEndian, cpuEndian),
    );
  }

  /** No positions means inband. */
  yaffs2(positions: number[]): Scored[] {
    return ENDIANS.flatMap((tagsEndian) => {
      const found = this.judge(2, positions.slice(0, TAGS.size), tagsEndian);
      if (found.length === 0 || positions.length < TAGS.size + TAGS_ECC.size) return found;
      const [plain] = found;
      // An ECC that most pages bear out is there, though ignoring it would let the damaged ones pass too.
      const checked = ENDIANS.flatMap((cpuEndian) => this.judge(2, positions, tagsEndian, cpuEndian)).map(
        (each) =>
          2 * each.share > plain.share
            ? { ...each, score: Math.max(each.score, plain.score * (1 + BONUS.damagedEcc)) }
            : each,
      );
      return [plain, ...checked];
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
    const stride = this.shape.pageSize + this.shape.oobSize;
    const length = Math.ceil(SAMPLE / stride);
    const sample: RawPage[] = [];
    let end = 0;
    let windows = 0;
    for (const start of this.offsets) {
      if (start < end) continue;
      // Erased pages may follow the first header, and a larger page size would then be judged on more than this one.
      const isThin = windows++ < MOST_WINDOWS && sample.length < length / 2;
      end = start + (isThin ? length : 1) * stride;
      for (let offset = start; offset < end; offset += stride) {
        const page = pageAt(this.source, this.shape, offset);
        if (page && !isBlank(page)) sample.push(page);
      }
    }
    this.sample = sample;
    return this.sample;
  }

  private judge(
    version: 1 | 2,
    tagPositions: readonly number[],
    tagsEndian: Endian,
    cpuEndian = tagsEndian,
  ): Scored[] {
    const {
      endian,
      shape: { pageSize, oobSize },
    } = this;
    const inband = tagPositions.length === 0;
    const tagsEcc = version === 1 || tagPositions.length > TAGS.size;
    const shape = {
      pageSize,
      oobSize,
      endian,
      version,
      tagsEndian,
      cpuEndian,
      inband,
      tagPositions,
      tagsEcc,
    };
    const codec = codecFor(shape);
    const isHeader = (page: RawPage): boolean => {
      const tags = codec.decode(page);
      return isPlausible(tags, page, shape) && tags.index === 0;
    };
    if (!this.leading.some(isHeader)) return [];
    const pages = this.pages();
    const good = pages.filter((page) => isPlausible(codec.decode(page), page, shape)).length;
    const share = good / pages.length;
    const wholePages = (this.source.size - this.phase) % (pageSize + oobSize) === 0;
    const bonus =
      (tagsEcc ? BONUS.ecc : 0) +
      (wholePages ? BONUS.wholePages : 0) +
      (tagsEndian === endian ? BONUS.sameOrder : 0);
    return [{ shape, phase: this.phase, share, score: good * Math.sqrt(share) * (1 + bonus) }];
  }
}
