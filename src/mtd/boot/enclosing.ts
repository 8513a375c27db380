// The checksums that cover a span of an image from outside it: those of a uImage or a FIT that holds it, and vendors'.
// After a change to the span, each that was right before is made right again. One that was wrong stays wrong, because a
// fresh checksum would hide the damage that it shows.
import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, printable } from '../../base/names.js';
import { MIB, type Range } from '../../base/numbers.js';
import { type ByteSource, piecesOf } from '../store/source.js';
import type { Store } from '../store/store.js';
import type { BootFinding } from './boot-finding.js';
import {
  asksTooMuchHashing,
  checkFit,
  type Fit,
  findFits,
  isHashRight,
  recognizeFit,
  updateFitImage,
} from './fit.js';
import { checkUImage, filesOf, findUImages, recognizeUImage, type UImage, updateUImage } from './uimage.js';
import { vendorChecksumsOver } from './vendor.js';

/** A header is looked for at the start of the image, and this far before the span. */
const LOOK_BACK = 64 * MIB;
/** Real firmware nests two or three deep. Each level costs a pass over the data. */
const MAX_NESTING = 8;

export interface SpanChange {
  before: ByteSource;
  /** The changed image, in which the checksums are updated. */
  after: Store;
  /** Where the changed thing lay before. */
  span: Range;
  /** By how much the span has grown. */
  growth: number;
}

const holds = ({ start, end }: Range, offset: number): boolean => start <= offset && offset < end;
const searchedFor = (offset: number): Range => ({ start: Math.max(0, offset - LOOK_BACK), end: offset });

/** The uImages and FITs in which `offset` lies, innermost first. */
function imagesAround(source: ByteSource, offset: number): (UImage | Fit)[] {
  const searched = searchedFor(offset);
  const first = searched.start > 0 ? (recognizeUImage(source, 0) ?? recognizeFit(source, 0) ?? []) : [];
  return [first, [...findUImages(source, searched)], [...findFits(source, searched)]]
    .flat()
    .filter((image) => offset < image.offset + image.size)
    .sort((a, b) => b.offset - a.offset)
    .slice(0, MAX_NESTING);
}

/** Verifies the uImages and FITs in which `offset` lies. */
export function checkImagesAround(source: ByteSource, offset: number): BootFinding[] {
  return imagesAround(source, offset).flatMap((image) =>
    image.kind === 'uimage' ? checkUImage(source, image) : checkFit(source, image),
  );
}

function isSame({ before, after }: SpanChange, range: Range): boolean {
  for (const { offset, bytes } of piecesOf(before, range))
    if (!sameBytes(bytes, after.read(offset, bytes.length))) return false;
  return true;
}

/** By how much a file in which the span starts must grow to hold all of the change. */
function growthOf(file: Range, change: SpanChange): number {
  const { before, after, span, growth } = change;
  if (file.end === before.size) return after.size - before.size;
  if (span.end <= file.end) return growth;
  // A file system takes in the blank flash after its file. If it has written there, the file must take that in too.
  const staysInside = growth === 0 && isSame(change, { start: file.end, end: span.end });
  return staysInside ? 0 : span.end + growth - file.end;
}

function stale(what: string, offset: number): BootFinding {
  const message = `this change is covered by ${what}, which cannot be updated, so a device may refuse the image`;
  return { code: 'checksum-not-updated', severity: 'warning', message, offset };
}

function leftWrong(what: string, offset: number): BootFinding {
  const message = `${what} did not verify before this change, and is not updated`;
  return { code: 'checksum-not-updated', severity: 'warning', message, offset };
}

const cannotGrow = (what: string): FlashfsError =>
  new FlashfsError('no-space', `the file system lies in ${what}, where its size cannot change`);

function updateAroundUImage(image: UImage, change: SpanChange): BootFinding[] {
  const name = `the uImage '${printable(image.name)}'`;
  if (checkUImage(change.before, image).length > 0) return [leftWrong(name, image.offset)];
  const files = filesOf(change.before, image) ?? [];
  const index = files.findIndex((file) => holds(file, change.span.start));
  const growth = growthOf(files[index] ?? image.data, change);
  if (growth !== 0 && (index < 0 || index < files.length - 1))
    throw cannotGrow(`${name}, before another file`);
  updateUImage(change.after, image, index, growth);
  return [];
}

function* updateAroundFit(fit: Fit, change: SpanChange): Generator<BootFinding> {
  const { before, after, span } = change;
  if (fit.damage !== undefined || asksTooMuchHashing(fit)) {
    yield leftWrong('the FIT', fit.offset);
    return;
  }
  const holders = fit.images.filter(({ data }) => holds(data, span.start));
  for (const image of holders) {
    const name = `the FIT image '${printable(image.name)}'`;
    const growth = growthOf(image.data, change);
    const isLast = image.sizeAt !== undefined && image.data.end === fit.offset + fit.size;
    if (growth !== 0 && !isLast) throw cannotGrow(name);
    const verdicts = image.hashes.map((hash) => isHashRight(before, image.data, hash));
    for (const [index, { algorithm }] of image.hashes.entries()) {
      const what = `the ${escapeControls(algorithm)} of ${name}`;
      if (verdicts[index] === undefined) yield stale(what, fit.offset);
      else if (!verdicts[index]) yield leftWrong(what, fit.offset);
    }
    const right = image.hashes.filter((_, index) => verdicts[index]);
    updateFitImage(after, image, right, growth);
  }
  if (fit.hasSignedConfiguration || holders.some(({ isSigned }) => isSigned))
    yield stale("a FIT's signature", fit.offset);
}

/** Updates the sizes and checksums that it can, and returns a warning for each of the others. */
export function updateChecksumsAround(change: SpanChange): BootFinding[] {
  const { before, span } = change;
  const findings = imagesAround(before, span.start).flatMap((image) =>
    image.kind === 'uimage' ? updateAroundUImage(image, change) : [...updateAroundFit(image, change)],
  );
  for (const { name, offset } of vendorChecksumsOver(before, span, searchedFor(span.start)))
    findings.push(stale(name, offset));
  return findings;
}

export function hasChecksumsAround(source: ByteSource, span: Range): boolean {
  const vendors = [...vendorChecksumsOver(source, span, searchedFor(span.start))];
  return vendors.length > 0 || imagesAround(source, span.start).length > 0;
}
