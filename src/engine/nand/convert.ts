// Rewrites a dump with another page layout, or with no OOB. Every page keeps its place, so no file system is involved.
import { ERASED } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex, plural } from '../../base/numbers.js';
import { describedLayout, type EccChoice, layoutToWrite, schemeNameOf } from '../../mtd/chip/ecc-choice.js';
import { MARKED_PAGES, type PageLayout, strideOf } from '../../mtd/chip/page-layout.js';
import { type ByteSource, peekAt } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import type * as vfs from '../../vfs/contract/finding.js';
import { OPTIONS, type OptionSpec } from '../../vfs/contract/options.js';
import { unverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import type { ChipLayout } from '../chip/layout.js';
import { nandAmong } from '../chip/pages.js';
import { surveyChip } from '../chip/survey.js';
import type { Destination } from '../destination.js';
import type { ImageFile, Input } from '../open/image-file.js';
import { gapFindings, wrapperFindings } from '../open/missing-blocks.js';
import { openWatched } from '../open/mounted-image.js';
import { requireValidValues } from '../options.js';
import type { Platform } from '../platform.js';
import type { OnProgress } from '../progress.js';
import { type Finding, publishFinding } from '../reports.js';
import { flashOver, type PagedSpan } from './flips.js';
import { PageRecoder } from './recode.js';
import { spansOfRow } from './spans.js';

export interface ConvertOptions {
  /** The scheme or description to write, or `data` for the corrected data alone. */
  to: EccChoice;
  /** The OOB size to write, if not that of the input. */
  toOobSize?: number;
  /** The input's scheme or description. It is detected otherwise. */
  ecc?: EccChoice;
  /** Of the input. If that has no OOB, they are the pages to write. */
  pageSize?: number;
  oobSize?: number;
  /** How much a bad-block mark stands for. */
  eraseSize?: number;
  /** @internal */
  onProgress?: OnProgress;
}

export interface ConvertResult {
  /** The scheme that was read, or `data` if the input has no OOB. */
  from: string;
  to: string;
  /** Of the output, OOB bytes counted. */
  size: number;
  pages: number;
  correctedBits: number;
  uncorrectablePages: number;
  /** An error among them means that the output has damaged pages, or lacks something. */
  findings: Finding[];
}

export const CONVERT_OPTIONS: readonly OptionSpec[] = [
  {
    name: 'toOobSize',
    kind: 'size',
    help: 'OOB bytes to write for each page, by default as many as the input has',
  },
  OPTIONS.ecc,
  OPTIONS.pageSize,
  OPTIONS.oobSize,
  OPTIONS.eraseSize,
];

const DATA_ONLY = 'data';
/** Pages are read and written this many at a time, if the input has no blocks of its own. */
const PAGES_IN_RUN = 64;

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

/** An input without OOB is cut into the pages that the options or the description give. */
function plainSpan({ source, name }: ImageFile, options: ConvertOptions): PagedSpan {
  const { to } = options;
  const hasNone = `no NAND pages with OOB were found in ${escapeControls(name)}`;
  if (to === DATA_ONLY)
    throw new FlashfsError('unrecognized', `${hasNone}; if it has some, give --page-size and --oob-size`);
  const pageSize = options.pageSize ?? describedLayout(to)?.pageSize;
  const oobSize = options.toOobSize ?? options.oobSize ?? describedLayout(to)?.oobSize;
  if (!pageSize || !oobSize) throw usage(`${hasNone}; to add an OOB, give --page-size and --oob-size`);
  return { offset: 0, size: source.size, geometry: { pageSize, oobSize: 0, pagesPerBlock: PAGES_IN_RUN } };
}

/** The page options may describe the input, or the OOB to add to it. So the input is first asked without them. */
function surveyInput(file: ImageFile, options: ConvertOptions): ChipLayout {
  const { to, ecc, pageSize, oobSize, eraseSize } = options;
  const given = { ecc, pageSize, oobSize, eraseSize };
  if (ecc !== undefined || to === DATA_ONLY || oobSize === 0) return surveyChip(file, given);
  const layout = surveyChip(file, { eraseSize });
  if (layout.pages) {
    const agrees =
      (pageSize ?? layout.pages.pageSize) === layout.pages.pageSize &&
      (oobSize ?? layout.pages.oobSize) === layout.pages.oobSize;
    if (agrees) return layout;
    const found = `${escapeControls(file.name)} has pages of ${layout.pages.pageSize}+${layout.pages.oobSize} bytes`;
    throw usage(`${found}; --to-oob-size writes another OOB size, and --ecc overrides what was found`);
  }
  const { size } = file.source;
  const hasFileSystem = layout.rows.some(({ fileSystems }) => fileSystems.length > 0);
  if (hasFileSystem || !pageSize || !oobSize || size % (pageSize + oobSize) !== 0) return layout;
  const choices = 'if it has, give --ecc none; if not, give --oob-size 0 and --to-oob-size';
  throw usage(`cannot tell whether ${escapeControls(file.name)} has an OOB already; ${choices}`);
}

function spansIn(file: ImageFile, options: ConvertOptions): PagedSpan[] {
  const layout = surveyInput(file, options);
  const spans = layout.rows.flatMap((row) => spansOfRow(file.source, layout, row, options.eraseSize));
  const onNand = layout.rows.flatMap((row) => row.fileSystems).find((each) => nandAmong([each]));
  if (!layout.pages && !onNand && options.ecc === undefined) return [plainSpan(file, options)];
  let end = 0;
  for (const { offset, size, geometry } of spans)
    if (offset === end && strideOf(geometry) === strideOf(spans[0].geometry)) end += size;
  if (spans.length > 0 && end === file.source.size) return spans;
  const place = `from ${hex(end)} on, it does not hold NAND pages of one size`;
  throw new FlashfsError('invalid', `cannot convert ${escapeControls(file.name)}: ${place}`);
}

function targetFor({ pageSize, oobSize }: PageLayout, options: ConvertOptions): PageLayout {
  const { to, toOobSize } = options;
  if (to === DATA_ONLY && toOobSize) throw usage('--to data writes no OOB, so it takes no --to-oob-size');
  if (to === DATA_ONLY) return { pageSize, oobSize: 0 };
  const usual = oobSize || options.oobSize;
  return layoutToWrite(to, { pageSize, oobSize: toOobSize ?? describedLayout(to)?.oobSize ?? usual });
}

/** How many times something was met, and where first. */
class Tally {
  count = 0;
  offset?: number;

  add(offset: number): void {
    this.count++;
    this.offset ??= offset;
  }
}

class Conversion {
  pages = 0;
  correctedBits = 0;
  readonly lost = new Tally();
  private readonly cutShort = new Tally();
  private readonly badBlocks = new Tally();
  private readonly unverified = new Tally();
  private readonly source: ByteSource;
  private readonly target: PageLayout;
  private readonly store: Store;

  constructor(source: ByteSource, target: PageLayout, store: Store) {
    this.source = source;
    this.target = target;
    this.store = store;
  }

  convert(span: PagedSpan): void {
    const { geometry } = span;
    const stride = strideOf(geometry);
    const blockLength = stride * geometry.pagesPerBlock;
    const newStride = strideOf(this.target);
    const flash = flashOver(this.source, span);
    const recoder = new PageRecoder(geometry, this.target);
    // Every block passes through these two, so that memory does not depend on the garbage collector keeping up.
    const pagesInBuffer = Math.min(geometry.pagesPerBlock, Math.ceil(span.size / stride));
    const whole = new Uint8Array(pagesInBuffer * stride);
    const converted = new Uint8Array(pagesInBuffer * newStride);
    if (geometry.foreignOob && !geometry.ecc) this.unverified.add(span.offset);

    for (let block = 0; block < flash.blockCount; block++) {
      const start = span.offset + block * blockLength;
      const bytes = peekAt(this.source, start, Math.min(blockLength, span.offset + span.size - start));
      const count = Math.ceil(bytes.length / stride);
      whole.fill(ERASED, bytes.length).set(bytes);
      const isBad = flash.isBad(block);
      if (isBad) this.badBlocks.add(start);
      // A file system may know a block for bad by a sign of its own, which other readers would miss.
      const needsMark = isBad && (geometry.badMark === undefined || !!span.badBlocks?.includes(start));
      const keepsMark = geometry.badMark !== undefined && isBad ? 'keep' : 'none';
      for (let index = 0; index < count; index++) {
        const at = index * stride;
        const mark = needsMark && index < MARKED_PAGES ? 'set' : keepsMark;
        const page = recoder.recode(whole.subarray(at, at + stride), mark);
        converted.set(page.stored, index * newStride);
        if (isBad) continue;
        this.correctedBits += page.correctedBits;
        if (page.isLost) this.lost.add(start + at);
        if (!page.fits) this.cutShort.add(start + at);
      }
      this.store.write(this.pages * newStride, converted.subarray(0, count * newStride));
      this.pages += count;
    }
  }

  findings(): vfs.Finding[] {
    const { lost, cutShort, badBlocks, unverified, target } = this;
    const findings: vfs.Finding[] = [];
    if (unverified.count > 0) findings.push({ ...unverifiedEcc(), offset: unverified.offset });
    if (lost.count > 0) {
      const fate = target.ecc
        ? 'with an ECC that also fails, so that the damage stays visible'
        : 'and nothing in the output marks them as damaged';
      const message = `the ECC cannot correct ${plural(lost.count, 'page')}; the bytes are written as they were read, ${fate}`;
      findings.push({ code: 'ecc-failed', severity: 'error', message, offset: lost.offset });
    }
    if (cutShort.count > 0) {
      const bytes = `the OOB of ${plural(cutShort.count, 'page')} holds bytes, such as YAFFS tags,`;
      // Dropping the OOB is just what `data` asks for.
      const isAsked = target.oobSize === 0;
      const message = `${bytes} that ${isAsked ? 'are dropped' : 'do not fit the free bytes of the new layout'}`;
      findings.push({
        code: 'oob-dropped',
        severity: isAsked ? 'warning' : 'error',
        message,
        offset: cutShort.offset,
      });
    }
    if (badBlocks.count > 0 && target.badMark === undefined) {
      const message = `the output has no place to mark ${plural(badBlocks.count, 'bad block')}, whose bytes stay in it`;
      findings.push({ code: 'bad-blocks-unmarked', severity: 'warning', message, offset: badBlocks.offset });
    }
    return findings;
  }
}

/** Bytes that a container lacks read as blank, and are written as such. */
function findingsOfWrappers({ wrappers, source }: ImageFile): vfs.Finding[] {
  const whole = [{ offset: 0, size: source.size }];
  return [...wrapperFindings(wrappers), ...gapFindings(wrappers, 'the dump', whole, whole)];
}

export async function convert(
  platform: Platform,
  input: Input,
  options: ConvertOptions,
  openOutput: () => Destination,
): Promise<ConvertResult> {
  if (options?.to === undefined) throw usage('give the layout to write with --to');
  requireValidValues(options, CONVERT_OPTIONS);
  if (options.to !== DATA_ONLY) requireValidValues(options, [{ ...OPTIONS.ecc, name: 'to' }]);
  const file = await openWatched(platform, input, options.onProgress);
  let output: Destination | undefined;
  try {
    const spans = platform.interruptible(() => spansIn(file, options));
    const { geometry } = spans.reduce((largest, span) => (span.size > largest.size ? span : largest));
    const target = targetFor(geometry, options);
    output = openOutput();
    const conversion = new Conversion(file.source, target, output.store);
    platform.interruptible(() => {
      for (const span of spans) conversion.convert(span);
    });
    await platform.heedInterrupt();
    output.commit();
    const nameOf = (layout: PageLayout): string => (layout.oobSize === 0 ? DATA_ONLY : schemeNameOf(layout));
    return {
      from: nameOf(geometry),
      to: nameOf(target),
      size: conversion.pages * strideOf(target),
      pages: conversion.pages,
      correctedBits: conversion.correctedBits,
      uncorrectablePages: conversion.lost.count,
      findings: [...findingsOfWrappers(file), ...conversion.findings()].map((finding) =>
        publishFinding(finding),
      ),
    };
  } finally {
    output?.close();
    file.close();
  }
}
