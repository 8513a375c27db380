// Finds the one environment in a file that the options ask for.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex, type Range } from '../../base/numbers.js';
import {
  type EnvironmentCopy,
  findEnvironments,
  MAX_ENVIRONMENT_SIZE,
  recognizeEnvironment,
} from '../../mtd/boot/environment.js';
import { pairCopies, type StoredEnvironment } from '../../mtd/boot/redundancy.js';
import { strideOf } from '../../mtd/chip/page-layout.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { type KnownNand, PARTITION_AMBIGUOUS } from '../../vfs/contract/format.js';
import { titleOf } from '../chip/choose-table.js';
import { allRows } from '../chip/layout.js';
import { doubtAboutName } from '../chip/rival-tables.js';
import { outlineChip, surveyChip } from '../chip/survey.js';
import { ubiEnd } from '../foreign/enclosure.js';
import { findNand } from '../nand/find-pages.js';
import { type OpenOptions, requireValidSelection } from '../open/detect.js';
import type { ImageFile } from '../open/image-file.js';
import { rowNamed, select } from '../open/select.js';
import { type DumpView, knownNandView, nandViews, plainView } from './dump-view.js';
import { environmentsIn, tooManyInUbi } from './in-ubi.js';

/** Everything is detected unless it is given here. */
export interface EnvironmentOptions extends Pick<OpenOptions, 'partition' | 'volume' | 'mtdparts' | 'ecc'> {
  /** Where a copy of the environment starts in the image. */
  offset?: number;
  /** Nothing further than this from `offset` is read or written. */
  length?: number;
  /** Of a NAND dump. An `oobSize` of 0 says that it has no OOB. */
  pageSize?: number;
  oobSize?: number;
}

export interface ChosenEnvironment extends StoredEnvironment {
  /** The part of the file that was searched. The view is of that part. */
  bounds: Range;
  view: DumpView;
  /** Set if the name of the partition may mean another place. */
  doubt?: Finding;
  /** Set if it lies in volumes of UBI: what is wrong with those. */
  ubiFindings?: Finding[];
}

/** A chip has one or two. A file with more than this holds something else. */
const MAX_COPIES = 64;

const isSound = ({ endian }: EnvironmentCopy): boolean => endian !== undefined;

function copiesIn(view: DumpView, start: number): EnvironmentCopy[] {
  const copies: EnvironmentCopy[] = [];
  for (const copy of findEnvironments(view.data)) {
    if (copies.length === MAX_COPIES)
      throw new FlashfsError(
        'limit',
        `there are over ${MAX_COPIES} environments; give --offset and --length`,
      );
    copies.push(copy);
  }
  // The search passes over odd offsets.
  const isFound = copies.some(({ offset }) => offset === start);
  const given = isFound || view.pageSize ? undefined : recognizeEnvironment(view.data, start);
  if (given) copies.push(given);
  return copies
    .filter(({ offset }) => offset % (view.pageSize ?? 1) === 0)
    .map((copy) => {
      if (isSound(copy) || !view.pageSize) return copy;
      const corrected = view.corrected({ start: copy.offset, end: copy.offset + MAX_ENVIRONMENT_SIZE });
      return recognizeEnvironment(corrected, copy.offset) ?? copy;
    })
    .sort((a, b) => a.offset - b.offset);
}

interface Reading {
  view: DumpView;
  copies: EnvironmentCopy[];
}

/**
 * The view with the most sound copies. An OOB and padding can pass for each other, so several views may have as many.
 * Then a NAND view wins if the dump shows an OOB there, and otherwise the plain one.
 */
function readBestView(
  source: ByteSource,
  start: number,
  options: EnvironmentOptions,
  nand?: KnownNand,
): Reading {
  if (nand) {
    const view = knownNandView(source, nand);
    return { view, copies: copiesIn(view, start) };
  }
  const paged = nandViews(source, options);
  const plain = options.oobSize && paged.length > 0 ? [] : [plainView(source)];
  const likely = paged.filter((view) => view.showsOob());
  const views = [...likely, ...plain, ...paged.filter((view) => !likely.includes(view))];
  const readings = views.map((view) => ({ view, copies: copiesIn(view, start) }));
  const soundCount = ({ copies }: Reading): number => copies.filter(isSound).length;
  const best = readings.reduce((a, b) => (soundCount(b) > soundCount(a) ? b : a));
  return soundCount(best) > 0 ? best : (readings.find(({ copies }) => copies.length > 0) ?? best);
}

function partitionBounds(
  { source, name }: ImageFile,
  options: EnvironmentOptions,
): Range & { doubt?: Finding } {
  if (options.partition === undefined) return { start: 0, end: source.size };
  const outline = outlineChip(source, options);
  const row = rowNamed(outline, name, options.partition);
  if (row.extents)
    throw new FlashfsError('unsupported', `${titleOf(row)} lies in several pieces, which env does not read`);
  return { start: row.offset, end: row.offset + row.size, doubt: doubtAboutName(outline, options.partition) };
}

function boundsOf(file: ImageFile, outer: Range, options: EnvironmentOptions): Range {
  const { offset = outer.start, length } = options;
  if (offset < outer.start || offset + (length ?? 0) > outer.end) {
    const what = options.partition === undefined ? escapeControls(file.name) : 'the partition';
    throw new FlashfsError(
      'invalid',
      `--offset and --length must stay inside ${what}, from ${hex(outer.start)} to ${hex(outer.end)}`,
    );
  }
  return length === undefined ? outer : { start: offset, end: offset + length };
}

/** Gives a test of whether an offset lies in a file system. An environment there is a stored file, such as a backup. */
export function fileSystemTest(file: ImageFile, options: EnvironmentOptions): (offset: number) => boolean {
  const contents = allRows(surveyChip(file, options)).flatMap((row) => row.contents);
  return (offset) =>
    contents.some(
      (content) => content.located && content.offset < offset && offset < content.offset + content.size,
    );
}

/** Searches the bytes as they lie in the file. */
function chooseOnFlash(file: ImageFile, bounds: Range, options: EnvironmentOptions): ChosenEnvironment {
  const source = sliceSource(file.source, bounds.start, bounds.end - bounds.start);
  const found = findNand(file.source, options);
  const nand = found && bounds.start % strideOf(found.layout) === found.phase ? found : undefined;
  const { view, copies } = readBestView(
    source,
    (options.offset ?? bounds.start) - bounds.start,
    options,
    nand,
  );
  const placeOf = ({ offset }: EnvironmentCopy): number => bounds.start + view.fileOffset(offset);

  const isAskedFor = ({ current, other = current }: StoredEnvironment): boolean =>
    options.offset === undefined || [current, other].map(placeOf).includes(options.offset);
  let choices = pairCopies(view.data, copies).filter(isAskedFor);
  if (choices.length > 1) {
    const isStored = fileSystemTest(file, options);
    const own = copies.filter((copy) => !isStored(placeOf(copy)));
    if (own.length > 0) choices = pairCopies(view.data, own).filter(isAskedFor);
  }
  if (choices.length === 1) return { ...choices[0], bounds, view };
  const name = escapeControls(file.name);
  if (choices.length === 0) {
    const place = options.offset === undefined ? '' : ` at offset ${hex(options.offset)}`;
    throw new FlashfsError('unrecognized', `no U-Boot environment found in ${name}${place}`);
  }
  const list = choices
    .map(({ current }) => hex(placeOf(current)) + (isSound(current) ? '' : ' (bad CRC)'))
    .join(', ');
  throw new FlashfsError(
    'invalid',
    `${name} holds ${choices.length} environments; choose one with --partition or --offset: ${list}`,
  );
}

/** Undefined if no volume that the options allow holds an environment. */
function chooseInUbi(file: ImageFile, options: EnvironmentOptions): ChosenEnvironment | undefined {
  const { source, name } = file;
  const { ubis = [], rows } = select(source, name, options);
  const found = ubis.flatMap((ubi) => environmentsIn(source, ubi, options.volume));
  const hasOneOutside = rows.some((row) => row.contents.some(({ type }) => type === 'uboot-env'));
  if (found.length === 0 || (hasOneOutside && options.volume === undefined)) return undefined;
  if (found.length > 1) throw tooManyInUbi(name, found);
  const [{ ubi, volumes, ...chosen }] = found;
  return {
    ...chosen,
    bounds: { start: ubi.offset, end: ubi.offset + ubi.size },
    doubt: ubi.findings?.find(({ code }) => code === PARTITION_AMBIGUOUS),
    ubiFindings: volumes[0].findings().filter(({ severity }) => severity !== 'note'),
  };
}

/** A search of the bytes is quick, and settles most files. In UBI it would also meet blocks that are out of date. */
export function chooseEnvironment(file: ImageFile, options: EnvironmentOptions): ChosenEnvironment {
  requireValidSelection(options);
  if (options.volume !== undefined) {
    const chosen = chooseInUbi(file, options);
    if (chosen) return chosen;
    const place = `a UBI volume '${escapeControls(String(options.volume))}' of ${escapeControls(file.name)}`;
    throw new FlashfsError('unrecognized', `no U-Boot environment found in ${place}`);
  }
  const { doubt, ...outer } = partitionBounds(file, options);
  const bounds = boundsOf(file, outer, options);
  let chosen: ChosenEnvironment;
  try {
    chosen = { ...chooseOnFlash(file, bounds, options), doubt };
  } catch (error) {
    const inUbi = hasCode(error, 'unrecognized', 'invalid', 'limit') ? chooseInUbi(file, options) : undefined;
    if (inUbi) return inUbi;
    throw error;
  }
  const place = chosen.bounds.start + chosen.view.fileOffset(chosen.current.offset);
  return (ubiEnd(file.source, place) === undefined ? undefined : chooseInUbi(file, options)) ?? chosen;
}
