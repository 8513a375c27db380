// Settles the page layout of a whole file, once, for the survey and for the plugins.

import { FlashfsError } from '../../base/errors.js';
import { sum } from '../../base/numbers.js';
import { type DetectedLayout, detectNand } from '../../mtd/chip/detect/detect.js';
import { findFirstWritten } from '../../mtd/chip/detect/sample.js';
import { guessShapes } from '../../mtd/chip/detect/shapes.js';
import type { DeviceGeometry } from '../../mtd/chip/device.js';
import { chosenLayout, describedLayout, type EccChoice } from '../../mtd/chip/ecc-choice.js';
import { type PageLayout, type PageShape, strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { KnownNand } from '../../vfs/contract/format.js';
import { signatureOf } from '../foreign/signature.js';
import { type Located, type OpenOptions, type SearchOptions, scanFileSystems } from '../open/detect.js';
import { verifierFor, writtenPagesOf } from './sampled-pages.js';

type Options = Pick<OpenOptions<unknown>, 'ecc' | 'pageSize' | 'oobSize' | 'offset'>;

/** NAND's OOB would break up a file system that is read as NOR long before it filled this share of a dump. */
const LEAST_NOR_SHARE = 0.25;

/** The size of the pages, and where one of them starts, as a file system shows them. */
function pagesOfFileSystem(
  source: ByteSource,
  given: Partial<PageShape>,
): (PageShape & { start: number }) | undefined {
  for (const { device, offset } of scanFileSystems(source, given))
    if (device.kind === 'nand' && device.oobSize > 0)
      return { pageSize: device.pageSize, oobSize: device.oobSize, start: offset };
  return undefined;
}

function asGiven(layout: PageLayout, pageStart: number): KnownNand {
  return {
    layout,
    phase: pageStart % strideOf(layout),
    isGiven: true,
    pages: [],
    others: [],
    unexplained: [],
  };
}

/** A scheme's name does not say how large the pages are, or where the first starts, so those are still detected. */
function givenNand(source: ByteSource, ecc: EccChoice, options: Options): KnownNand | undefined {
  const described = describedLayout(ecc);
  const { pageSize = described?.pageSize, oobSize = described?.oobSize } = options;
  const sizes = { pageSize, oobSize };
  const known = pageSize && oobSize ? chosenLayout(ecc, sizes) : undefined;
  if (known && options.offset === undefined && source.size % strideOf(known) === 0) return asGiven(known, 0);
  const byCodes = detectNand(source, sizes);
  const found = byCodes ? { ...byCodes.layout, start: byCodes.phase } : pagesOfFileSystem(source, sizes);
  if (!found && (pageSize === undefined || oobSize === undefined)) {
    if (ecc === 'none') return undefined;
    throw new FlashfsError(
      'invalid',
      'cannot tell how large the NAND pages are; give --page-size and --oob-size with --ecc',
    );
  }
  const layout = chosenLayout(ecc, found ?? sizes);
  if (layout.oobSize === 0) return undefined;
  return asGiven(layout, found?.start ?? options.offset ?? 0);
}

/** The layout that the user gave, or else the one that the file's codes verify under. */
export function findNand(source: ByteSource, options: Options): KnownNand | undefined {
  return options.ecc === undefined ? detectNand(source, options) : givenNand(source, options.ecc, options);
}

/** Whether a file system accounts for its whole OOB, with the Hamming code or with none. */
function hasPlainOob({ device }: Located): boolean {
  if (device.kind !== 'nand' || device.oobSize === 0 || device.foreignOob || device.data) return false;
  return device.ecc === undefined || device.ecc.engine === 'hamming';
}

/**
 * The file systems of a whole file, and its page layout. A file system that fills the file has found its own layout.
 * The file is then not searched for another, which takes long where the OOB holds no code.
 */
export function scanWithNand(
  source: ByteSource,
  options: SearchOptions,
): { fileSystems: Located[]; nand?: KnownNand } {
  // UBIFS lies on a chip only inside UBI, so a file that starts with it, however damaged, has no OOB.
  const isKnown = options.nand || options.ecc !== undefined || signatureOf(source)?.type === 'ubifs';
  const firstWritten = isKnown ? undefined : findFirstWritten(source);
  const guesses = firstWritten === undefined ? [] : guessShapes(source, options, firstWritten);
  const mayHaveOob = guesses.length > 0;
  const atStart = mayHaveOob ? scanFileSystems(source, options, 0, 1) : [];
  if (atStart[0]?.size === source.size) return { fileSystems: atStart };
  // A file that is not whole pages may have them anywhere, which is slow to search. Its file systems may settle it.
  const isWholePages = guesses.some(({ shape, repeats }) => repeats && source.size % strideOf(shape) === 0);
  if (mayHaveOob && !isWholePages) {
    const fileSystems = scanFileSystems(source, options);
    // Nodes of one length repeat as pages do. If much of the file reads as NOR flash, that is all that they are.
    const onNor = sum(fileSystems, ({ device, size }) => (device.kind === 'nor' ? size : 0));
    const leastOnNor = guesses.some(({ repeats }) => repeats) ? LEAST_NOR_SHARE * source.size : 0;
    const isSettled = fileSystems.length > 0 && fileSystems.every(hasPlainOob);
    if (onNor > leastOnNor || isSettled) return { fileSystems };
  }
  const nand =
    options.nand ?? (mayHaveOob || options.ecc !== undefined ? findNand(source, options) : undefined);
  return { fileSystems: scanFileSystems(source, { ...options, nand }), nand };
}

const withDoubt = ({ layout, doubt }: DetectedLayout): PageLayout => ({ ...layout, doubt });

/**
 * The layout of one part of a dump, which starts with a page. A boot loader's often differs from the rest.
 * Undefined if the part has written pages, and no code of theirs verifies.
 */
export function layoutOfPart(part: ByteSource, nand: KnownNand): PageLayout | undefined {
  const pages = nand.isGiven ? [] : writtenPagesOf(part, nand.layout);
  if (pages.length === 0) return withDoubt(nand);
  const { pageSize, oobSize } = nand.layout;
  const known = [nand, ...nand.others].find(({ layout }) => pages.some(verifierFor(layout)));
  const found = known ?? detectNand(part, { pageSize, oobSize });
  return found && withDoubt(found);
}

/** Refuses to write pages while more than one way to write them fits those that are there. */
export function requireSureEcc(pages: DeviceGeometry | PageLayout | undefined): void {
  const doubt = pages && 'doubt' in pages ? pages.doubt : undefined;
  if (doubt === undefined) return;
  throw new FlashfsError('invalid', `cannot tell how to write this dump's pages: ${doubt}`);
}
