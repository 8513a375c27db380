// The chip that `assemble` writes to: a blank one that the options describe, or a copy of a base image.
import { ERASED } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromBytes } from '../../base/names.js';
import { formatSize, isPowerOfTwo, KIB } from '../../base/numbers.js';
import { type EccChoice, layoutToWrite } from '../../mtd/chip/ecc-choice.js';
import { HAMMING_STEP } from '../../mtd/chip/hamming.js';
import { eccLayoutAt, hammingEcc, linuxEccLayout, smartMediaOrder } from '../../mtd/chip/hamming-layouts.js';
import {
  codeOffsets,
  type PageLayout,
  type PageShape,
  strideOf,
  unclaimedBadMark,
} from '../../mtd/chip/page-layout.js';
import { parseGivenTable } from '../../mtd/partition/given-table.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import { type ByteSource, fillSource } from '../../mtd/store/source.js';
import { blocksIn, requireOneEccOption } from '../../vfs/contract/options.js';
import { flawOf } from '../chip/choose-table.js';
import { Dump, endOf } from '../chip/dump.js';
import { plainRow } from '../chip/inferred-rows.js';
import { allRows, type ChipRow } from '../chip/layout.js';
import { eraseSizeShown, pageLayoutOf } from '../chip/pages.js';
import { doubtAboutPlace } from '../chip/rival-tables.js';
import { layoutOf, outlineChip, rowOf } from '../chip/survey.js';
import { requireSureEcc } from '../nand/find-pages.js';
import type { ImageFile } from '../open/image-file.js';

export interface ChipOptions {
  /** The partition table, as for opening an image. With `base`, it is needed only if that has none. */
  mtdparts?: string | Uint8Array;
  /** The size of a new chip, in data bytes. */
  size?: number;
  /** NAND with 2 KiB pages, unless `pageSize` says otherwise. */
  nand?: boolean;
  eraseSize?: number;
  pageSize?: number;
  oobSize?: number;
  /** A scheme's name or the description of a page, in place of `dataEcc`. */
  ecc?: EccChoice;
  /** `none`, `hamming` or `smartmedia`. By default that of the base, or else Linux's Hamming code. */
  dataEcc?: string;
  dataEccOffset?: number;
  /** Counted from the start of the chip. */
  badBlocks?: readonly number[];
}

export interface TargetChip {
  /** Its bytes before any part is written. */
  source: ByteSource;
  /** The partitions of its table. */
  rows: ChipRow[];
  /** What the unused rest of a partition holds. */
  blank: number;
  /** Undefined if nothing tells it. */
  eraseSize?: number;
  /** Set for NAND. `oobSize` is 0 if the image has no OOB. */
  pages?: PageLayout;
  /** Of NAND: how the pages of this partition are to be written. */
  layoutOf(row: ChipRow): PageLayout | undefined;
  /** Why the row that this name or number has chosen may be the wrong place. */
  doubtAbout?(row: ChipRow, wanted: string): string | undefined;
}

const USUAL_PAGE = 2 * KIB;
const LARGEST_PAGE = 64 * KIB;

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

function requireSoundGeometry(
  { eraseSize, pages }: Pick<TargetChip, 'eraseSize' | 'pages'>,
  options: ChipOptions,
): void {
  requireOneEccOption(options);
  if (!pages?.oobSize && (options.ecc ?? 'none') !== 'none') throw usage('--ecc needs a chip with OOB bytes');
  if (!pages?.oobSize && (options.dataEcc ?? 'none') !== 'none') throw usage('--data-ecc needs --oob-size');
  if (!pages?.oobSize && options.dataEccOffset !== undefined)
    throw usage('--data-ecc-offset needs --oob-size');
  if (options.badBlocks?.length && !(pages && eraseSize))
    throw usage('--bad-blocks needs --page-size and --erase-size');
  if (!pages) return;
  const { pageSize, oobSize } = pages;
  if (!isPowerOfTwo(pageSize) || pageSize < HAMMING_STEP || pageSize > LARGEST_PAGE)
    throw usage(`--page-size must be a power of two from ${HAMMING_STEP} to ${formatSize(LARGEST_PAGE)}`);
  if (oobSize >= pageSize) throw usage('--oob-size must be less than --page-size');
  if (eraseSize !== undefined && eraseSize % pageSize !== 0)
    throw usage(`--erase-size ${eraseSize} is not a whole number of pages of ${pageSize} bytes`);
}

function givenPages({ nand, pageSize, oobSize = 0 }: ChipOptions): PageShape | undefined {
  if (pageSize === undefined && !nand && oobSize > 0) throw usage('--oob-size needs --page-size');
  return pageSize !== undefined || nand ? { pageSize: pageSize ?? USUAL_PAGE, oobSize } : undefined;
}

/** The layout that the options ask for. This is the one place that chooses an ECC. */
function chosenLayout({ pageSize, oobSize }: PageShape, options: ChipOptions): PageLayout {
  const { dataEcc = 'hamming', dataEccOffset } = options;
  const shape = { pageSize, oobSize };
  if (oobSize === 0) return shape;
  if (options.ecc !== undefined) return layoutToWrite(options.ecc, shape);
  if (dataEcc === 'none') return { ...shape, badMark: unclaimedBadMark(shape, []) };
  const place = dataEccOffset === undefined ? linuxEccLayout(shape) : eccLayoutAt(shape, dataEccOffset);
  if (!place)
    throw usage(`the ECC does not fit an OOB of ${shape.oobSize} bytes; --data-ecc none leaves it out`);
  const ecc = hammingEcc(dataEcc === 'smartmedia' ? smartMediaOrder(place) : place);
  return { ...shape, ecc, badMark: unclaimedBadMark(shape, codeOffsets(ecc)) };
}

function describesDisk({ mtdparts = '' }: ChipOptions): boolean {
  const text = typeof mtdparts === 'string' ? mtdparts : fromBytes(mtdparts);
  return text.includes('blkdevparts=') && !text.includes('mtdparts=');
}

export function blankChip(options: ChipOptions): TargetChip {
  const { mtdparts, size, eraseSize } = options;
  if (mtdparts === undefined || !size) throw usage('assemble needs --mtdparts and --size, or --base');
  const pages = options.ecc === undefined ? givenPages(options) : layoutToWrite(options.ecc, options);
  requireSoundGeometry({ eraseSize, pages }, options);
  if (eraseSize !== undefined) blocksIn(size, eraseSize);
  if (pages && size % pages.pageSize !== 0) throw usage(`--size ${size} is not a whole number of pages`);
  const [table, ...others] = parseGivenTable(mtdparts, size);
  if (others.length > 0) throw usage(`--mtdparts describes ${others.length + 1} chips; give only one`);
  const flaw = flawOf(table, size);
  if (flaw) throw new FlashfsError('invalid', `--mtdparts does not fit: ${flaw}`);

  const blank = describesDisk(options) && !pages ? 0 : ERASED;
  const source = fillSource(pages ? (size / pages.pageSize) * strideOf(pages) : size, blank);
  const dump = new Dump(source, pages?.oobSize ? pages : undefined);
  const rows = listedEntries(table)
    .filter((entry) => endOf(entry) <= size)
    .map((entry): ChipRow => {
      const { number, name } = entry;
      return { ...plainRow(dump.inFile(entry), 'erased'), number, name, source: table.source };
    });
  const layout = pages && chosenLayout(pages, options);
  return { source, rows, blank, eraseSize, pages, layoutOf: () => layout };
}

/** Only a table says where a partition ends, so a base without one is refused. */
export function baseChip({ source, name }: ImageFile, options: ChipOptions): TargetChip {
  const { mtdparts, pageSize, oobSize } = options;
  const base = escapeControls(name);
  const outline = outlineChip(source, { mtdparts, eraseSize: options.eraseSize, pageSize, oobSize });
  const layout = layoutOf(outline);
  const { table } = layout;
  if (!table)
    throw new FlashfsError(
      'invalid',
      `cannot tell where the partitions of ${base} end: no table was found that fits it; give --mtdparts`,
    );
  const doubt = layout.findings.find(
    ({ code, severity }) => code === 'table-uncertain' || severity === 'error',
  );
  if (doubt)
    throw new FlashfsError('invalid', `cannot tell where the partitions of ${base} end: ${doubt.message}`);
  if (options.size !== undefined && options.size !== outline.dump.data.size)
    throw usage(
      `--size is ${options.size}, but ${base} has ${outline.dump.data.size} data bytes, and its size cannot change`,
    );
  const pages = layout.pages ?? givenPages(options);
  const contradicts =
    (pageSize ?? pages?.pageSize) !== pages?.pageSize ||
    (oobSize ?? pages?.oobSize ?? 0) !== (layout.pages?.oobSize ?? 0);
  if (contradicts) throw usage(`${base} does not have the pages that --page-size and --oob-size describe`);
  const eraseSize = options.eraseSize ?? eraseSizeShown(source, layout);
  requireSoundGeometry({ eraseSize, pages }, options);

  const choosesEcc = (options.ecc ?? options.dataEcc ?? options.dataEccOffset) !== undefined;
  return {
    source,
    rows:
      table.listed
        ?.filter((entry) => endOf(entry) <= outline.dump.data.size)
        .map((entry) => rowOf(outline, table, entry)) ??
      allRows(layout).filter((row) => row.source !== 'inferred'),
    blank: ['gpt', 'mbr', 'super'].includes(table.source) || describesDisk(options) ? 0 : ERASED,
    eraseSize,
    pages,
    doubtAbout: (row, wanted) => doubtAboutPlace(outline, row.number, wanted),
    layoutOf(row) {
      const own = pageLayoutOf(source, layout, row);
      if (!choosesEcc) requireSureEcc(own);
      if (own && !choosesEcc) return own;
      const chosen = pages && chosenLayout(pages, options);
      // Where the base keeps other bytes in the place of a bad-block mark, they must not be read as marks.
      return chosen && own && !own.data && !chosen.data ? { ...chosen, badMark: own.badMark } : chosen;
    },
  };
}

/** A name comes before a number, as with `--partition`. */
export function rowCalled({ rows, doubtAbout }: TargetChip, wanted: string): ChipRow {
  const named = rows.filter(({ name }) => name === wanted);
  const subject = `'${escapeControls(wanted)}'`;
  if (named.length > 1) {
    const numbers = named.map(({ number }) => number).join(' or ');
    throw new FlashfsError('invalid', `several partitions are named ${subject}; give the number: ${numbers}`);
  }
  const row = named[0] ?? rows.find(({ number }) => `${number}` === wanted);
  const doubt = row && doubtAbout?.(row, wanted);
  if (doubt) throw new FlashfsError('invalid', doubt);
  if (row) return row;
  const known = rows.map(({ name, number }) => escapeControls(name || `${number}`)).join(', ');
  throw new FlashfsError('invalid', `the chip has no partition ${subject}: it has ${known}`);
}
