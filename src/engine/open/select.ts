// Chooses file systems in a file by `partition`, `volume`, `offset`, `length` and `type`, or with none of them.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex, plural } from '../../base/numbers.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { passesEnd, titleOf } from '../chip/choose-table.js';
import { endOf } from '../chip/dump.js';
import { allRows, type ChipLayout, type ChipRow } from '../chip/layout.js';
import { tryMounted } from '../chip/partition-contents.js';
import { doubtAboutName } from '../chip/rival-tables.js';
import { layoutOf, listedRowOf, type Outline, outlineChip, outlineDisk } from '../chip/survey.js';
import { hasMangledLineEndings, MANGLED_LINE_ENDINGS } from '../foreign/line-endings.js';
import { findNand } from '../nand/find-pages.js';
import { locateMerged } from '../openwrt/pair.js';
import { formatNamed } from '../registry.js';
import { defaultVolume, fileSystemsIn, noFileSystemIn } from '../ubi/choose.js';
import { isUbi } from '../ubi/format.js';
import {
  findAt,
  isOnFlash,
  isReadOnly,
  type Located,
  type OpenOptions,
  requireValidSelection,
  type SearchOptions,
  scanFileSystems,
  unrecognized,
} from './detect.js';

type Options = OpenOptions<unknown> & SearchOptions;

/** The file systems that the options allow, and the rows that they lie in, as far as those were needed. */
export interface Selection {
  fileSystems: Located[];
  rows: ChipRow[];
  /** Set if the whole file was surveyed. */
  layout?: ChipLayout;
  /** Each UBI that the options allow. The file systems in its volumes stand for it in `fileSystems`. */
  ubis?: Located[];
}

/** A UBI may hold any type, so it stays until its volumes are looked into. */
function ofType(fileSystems: Located[], { type }: Options): Located[] {
  if (type === undefined) return fileSystems;
  return fileSystems.filter((located) => located.format === formatNamed(type) || isUbi(located));
}

/** What starts at `offset`: a file system that the options allow, or a UBI that may hold one. */
function findChosenAt(
  source: ByteSource,
  offset: number,
  options: Options,
  bounded: boolean,
): Located | undefined {
  const asksForOther = options.type !== undefined && formatNamed(options.type).name !== 'ubi';
  const ubi = asksForOther ? findAt(source, offset, { ...options, type: 'ubi' }, false) : undefined;
  if (!ubi || fileSystemsIn(source, [ubi], options).length === 0)
    return findAt(source, offset, options, bounded);
  return bounded ? findAt(source, offset, { ...options, type: 'ubi' }, true) : ubi;
}

/** A name comes before a number, and a disk's own partitions before the logical ones in them. */
function matching<T extends { name?: string; number?: number }>(all: T[], wanted: string | number): T[] {
  const named = all.filter(({ name }) => name === wanted);
  return named.length > 0 ? named : all.filter(({ number }) => `${number}` === `${wanted}`).slice(0, 1);
}

export function rowNamed(outline: Outline, name: string, wanted: string | number): ChipRow {
  const { table } = outline;
  const entries = matching(table ? listedEntries(table) : [], wanted);
  const cutOff = entries.find((entry) => !entry.extents && endOf(entry) > outline.dump.data.size);
  if (cutOff)
    throw new FlashfsError(
      'invalid',
      `${escapeControls(name)}: ${passesEnd(cutOff, outline.dump.data.size)}`,
    );
  if (table && entries.length === 1) return listedRowOf(outline, table, entries[0]);
  const rows = allRows(layoutOf(outline)).filter(({ number }) => number !== undefined);
  const found = matching(rows, wanted);
  if (found.length === 1 && entries.length === 0) return found[0];
  const matches = entries.length > 1 ? entries : found;
  const subject = `'${escapeControls(String(wanted))}'`;
  if (matches.length > 1) {
    const numbers = matches.map(({ number }) => number).join(' or ');
    throw new FlashfsError('invalid', `several partitions are named ${subject}; give the number: ${numbers}`);
  }
  const known = table
    ? `it has ${(table.listed ?? rows).map((row) => escapeControls(row.name || `${row.number}`)).join(', ')}`
    : "no partition table was found that fits it; give one with --mtdparts, or a number that 'flashfs info' shows";
  throw new FlashfsError('invalid', `${escapeControls(name)} has no partition ${subject}: ${known}`);
}

/** A blank partition shows no geometry, but it has that of its neighbours, as far as they prove theirs. */
function chipGeometry({ contents = [], dump }: Outline): Options {
  const provenEraseSize = (volume: Volume): number | undefined => {
    const { geometry, geometrySources } = volume.describe();
    return geometrySources?.eraseSize === 'assumed' ? undefined : geometry.eraseSize;
  };
  const sizes = new Set<number | undefined>();
  for (const { located } of contents)
    if (located && isOnFlash(located)) sizes.add(tryMounted(dump.source, located, provenEraseSize));
  sizes.delete(undefined);
  const { pageSize, oobSize } = dump.pages ?? {};
  return { pageSize, oobSize, eraseSize: sizes.size === 1 ? [...sizes][0] : undefined };
}

/** The file system that starts at `start` and ends at `end` at the latest. */
function findBetween(source: ByteSource, start: number, end: number, options: Options): Located[] {
  const found = findChosenAt(sliceSource(source, 0, end), start, options, true);
  return found ? [{ ...found, partitionEnd: end }] : [];
}

function endGiven(start: number, length: number, limit: number, what: string): number {
  if (start + length <= limit) return start + length;
  const room = `${limit - start} bytes from ${hex(start)} on`;
  throw new FlashfsError('invalid', `--length ${length} passes the end of ${what}, which has ${room}`);
}

function selectInRow(outline: Outline, row: ChipRow, options: Options): Located[] {
  const { dump } = outline;
  const { offset = row.offset, length } = options;
  if (row.logical)
    return ofType(
      row.logical.flatMap(({ fileSystems }) => fileSystems),
      options,
    );
  if (row.extents && (offset !== row.offset || length !== undefined))
    throw new FlashfsError(
      'usage',
      `${titleOf(row)} lies in several pieces, so it takes no --offset or --length`,
    );
  if (offset < row.offset || offset > endOf(row))
    throw new FlashfsError('invalid', `--offset ${hex(offset)} lies outside ${titleOf(row)}`);
  if (length !== undefined) {
    const end = endGiven(offset, length, endOf(row), titleOf(row));
    // A length alone does not settle where the partition starts.
    const disputed =
      options.offset === undefined ? row.disputed?.filter(({ start }) => start === offset) : [];
    return findBetween(dump.source, offset, end, options).map((each) => ({ ...each, disputed }));
  }
  const known = ofType(row.fileSystems, options).filter(
    (each) => (options.offset ?? each.offset) === each.offset,
  );
  if (known.length > 0 || row.extents) return known;
  // Other contents of the partition stay outside, so that naming a type or an offset never lays claim to them.
  if (row.contents.some((content) => content.offset === offset && !content.located)) return [];
  if (options.offset === undefined && (options.type === undefined || row.contents.length > 0)) return [];
  const end = row.contents.find((content) => content.offset > offset)?.offset;
  const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
  const found = findBetween(dump.source, offset, end ?? endOf(row), {
    ...(row.type === 'erased' && chipGeometry(outline)),
    ...given,
  });
  return found.map((each) => ({ ...each, isEndGuessed: row.source === 'inferred', disputed: row.disputed }));
}

/** A partition is only as sure as the table that names it. */
function withTableProblems(located: Located, outline: Outline, wanted: string | number): Located {
  const doubt = doubtAboutName(outline, wanted);
  const problems = (outline.table?.problems ?? []).map(({ code, severity, message }) => ({
    code,
    severity,
    message,
  }));
  return { ...located, findings: [...(located.findings ?? []), ...problems, ...(doubt ? [doubt] : [])] };
}

function selectAtOffset(source: ByteSource, offset: number, options: Options): Selection {
  const found = findChosenAt(source, offset, options, false);
  const isPlain = found && options.mtdparts === undefined && found.offset === 0 && found.size === source.size;
  if (isPlain) return { fileSystems: [found], rows: [] };
  // A file system that stores its size needs no search of the whole file for a table.
  const knowsSize = found && !isOnFlash(found) && !isReadOnly(found) && options.mtdparts === undefined;
  const outline = knowsSize ? outlineDisk(source, options) : outlineChip(source, options);
  const rows = outline ? allRows(layoutOf(outline)) : [];
  const holds = (row: ChipRow): boolean =>
    row.extents ? row.offset === offset : row.offset <= offset && offset < endOf(row);
  const row = rows.filter((each) => holds(each) && !each.logical).at(-1);
  if (outline && row && row.source !== 'inferred')
    return { fileSystems: selectInRow(outline, row, options), rows };
  if (!found || !outline) return { fileSystems: found ? [found] : [], rows };
  const next = rows.find((each) => each.source !== 'inferred' && each.offset > offset);
  const bounded = next ? findChosenAt(sliceSource(source, 0, next.offset), offset, options, false) : found;
  const isEndGuessed = row?.fileSystems.some((each) => each.isEndGuessed) ?? false;
  const fileSystems = bounded ? [{ ...bounded, isEndGuessed }] : [];
  return { fileSystems, rows };
}

function selectAnywhere(source: ByteSource, options: Options): Selection {
  // A named type is sought first by itself, as weak signs are then enough.
  const isNamed =
    options.type !== undefined && options.mtdparts === undefined && !outlineDisk(source, options);
  const named = isNamed ? scanFileSystems(source, options) : undefined;
  if (named?.length === 1 && named[0].size === source.size) return { fileSystems: named, rows: [] };
  const outline = outlineChip(source, options);
  const layout = layoutOf(outline);
  const rows = allRows(layout);
  const fileSystems = ofType(
    rows.flatMap((row) => row.fileSystems),
    options,
  );
  if (fileSystemsIn(source, fileSystems, options).length > 0) return { fileSystems, rows, layout };
  // A disk's partitions were looked into only at their starts. The pieces of a super partition make no sense in a row.
  const isUnsearched = !outline.contents && !rows.some((row) => row.source === 'super');
  const weak = layout.table ? undefined : named;
  const found = weak ?? (isUnsearched ? scanFileSystems(source, options) : []);
  return { fileSystems: found.length > 0 ? found : fileSystems, rows, layout };
}

/** All that the options allow, which may be none. One file system that is stored inside another does not count. */
export function select(source: ByteSource, name: string, given: Options): Selection {
  requireValidSelection(given);
  const isUnsettled = given.ecc !== undefined && !given.nand;
  const options = isUnsettled ? { ...given, nand: findNand(source, given) } : given;
  if (options.overlay) {
    const merged = locateMerged(source, name, options, (part, each) => select(part, name, each));
    return { fileSystems: [merged], rows: [] };
  }
  const selection = selectPlaces(source, name, options);
  const fileSystems = fileSystemsIn(source, selection.fileSystems, options);
  return { ...selection, fileSystems, ubis: selection.fileSystems.filter(isUbi) };
}

/** As `select`, but a UBI counts as one file system. */
function selectPlaces(source: ByteSource, name: string, options: Options): Selection {
  const { partition, offset, length, mtdparts } = options;
  if (offset !== undefined && offset > source.size) {
    const sizes = `${offset} is past the end of ${escapeControls(name)}, which has ${source.size} bytes`;
    throw new FlashfsError('invalid', `--offset ${sizes}`);
  }
  if (partition !== undefined) {
    const outline = outlineChip(source, options);
    const row = rowNamed(outline, name, partition);
    const fileSystems = selectInRow(outline, row, options).map((each) =>
      withTableProblems(each, outline, partition),
    );
    return { fileSystems, rows: allRows({ rows: [row] }) };
  }
  if (length !== undefined && mtdparts === undefined) {
    const end = endGiven(offset ?? 0, length, source.size, escapeControls(name));
    return { fileSystems: findBetween(source, offset ?? 0, end, options), rows: [] };
  }
  if (offset === undefined && length === undefined) return selectAnywhere(source, options);
  return selectAtOffset(source, offset ?? 0, { ...options, offset: offset ?? 0 });
}

/** The error for a selection with no file system. */
export function nothingFound(
  source: ByteSource,
  name: string,
  options: Options,
  { rows, ubis = [] }: Selection,
): FlashfsError {
  if (ubis.length > 0 || options.volume !== undefined) return noFileSystemIn(source, name, ubis, options);
  if (options.partition === undefined) {
    const listed = rows.filter(({ source }) => !['inferred', 'gpt', 'mbr'].includes(source));
    if (listed.length === 0 || options.offset !== undefined) return unrecognized(source, name, options);
    const list = listed
      .map((row) => `${escapeControls(row.name || `${row.number}`)} (${row.type})`)
      .join(', ');
    const what = options.type === undefined ? 'file system' : escapeControls(options.type);
    return new FlashfsError(
      'unrecognized',
      `no ${what} found in ${escapeControls(name)}: its partitions are ${list}`,
    );
  }
  const [row] = rows;
  const advice =
    row.type === 'erased' && options.type === undefined ? '; -t jffs2 opens it as an empty one' : '';
  const what = options.type === undefined ? 'file system' : escapeControls(options.type);
  const place = `${titleOf(row)} of ${escapeControls(name)}`;
  return new FlashfsError('unrecognized', `no ${what} found in ${place}: its type is ${row.type}${advice}`);
}

/** Every file system that the options allow, in order; at least one. */
export function locateAll(source: ByteSource, name: string, options: Options): Located[] {
  const selection = select(source, name, options);
  if (selection.fileSystems.length === 0) throw nothingFound(source, name, options, selection);
  return selection.fileSystems;
}

/** Such as `--partition data (jffs2 at 0x80000)`, or `--offset 0x80000 (jffs2)` if no name singles it out. */
function choiceOf(located: Located, rows: ChipRow[]): string {
  const { format, offset, volume } = located;
  const isOnlyOneIn = ({ fileSystems }: ChipRow): boolean =>
    fileSystems.length === 1 && fileSystems[0].offset === offset;
  const name = rows.find(isOnlyOneIn)?.name;
  const place = name ? `${escapeControls(name)} at ${hex(offset)}` : hex(offset);
  if (!volume) return `${place} (${format.name})`;
  return `volume ${escapeControls(volume.name)} ${name ? 'of' : 'at'} ${place} (${format.name})`;
}

function adviceFor(fileSystems: Located[], rows: ChipRow[]): string {
  const hasNames = rows.some((row) => row.name && row.fileSystems.length === 1);
  const choices = fileSystems.map((located) => choiceOf(located, rows)).join(', ');
  const ofPlace = hasNames ? '--partition or --offset' : '--offset';
  const isOneUbi = fileSystems.every(({ volume, offset }) => volume && offset === fileSystems[0].offset);
  if (isOneUbi) return `with --volume: ${choices}`;
  return `with ${ofPlace}${fileSystems.some(({ volume }) => volume) ? ', and --volume' : ''}: ${choices}`;
}

/**
 * The file system that is meant if none is chosen: the only one that is not a read-only root. Formatted but empty
 * flash straight after it does not count either, since without a table it would be a part of it. One in UBI is meant
 * only if there is none outside.
 */
function defaultAmong(source: ByteSource, fileSystems: Located[]): Located | undefined {
  const notInUbi = fileSystems.filter((located) => !located.volume && !isUbi(located));
  // A bare UBIFS is a volume's contents too, and gives way to other file systems as a volume does.
  const withoutUbifs = notInUbi.filter(({ device }) => device.kind !== 'leb');
  const outsideUbi = withoutUbifs.length > 0 ? withoutUbifs : notInUbi;
  if (outsideUbi.length === 0) return defaultVolume(fileSystems);
  if (outsideUbi.length === 1) return outsideUbi[0];
  const [first, ...others] = outsideUbi.filter((located) => !isReadOnly(located));
  const isEmptyNeighbour = (located: Located, index: number): boolean =>
    isOnFlash(located) &&
    located.format === first.format &&
    located.offset === endOf(others[index - 1] ?? first) &&
    tryMounted(source, located, (volume) => volume.list(volume.root).length) === 0;
  return others.every(isEmptyNeighbour) ? first : undefined;
}

export function locateOne(
  source: ByteSource,
  name: string,
  options: Options,
  selection: Selection = select(source, name, options),
): Located {
  const { fileSystems: all, rows } = selection;
  if (all.length === 0) throw nothingFound(source, name, options, selection);
  if (all.length === 1) return all[0];
  const chosen = defaultAmong(source, all);
  if (chosen) {
    const others = all.filter((located) => located !== chosen);
    const count = plural(others.length, 'other file system');
    const message = `using ${choiceOf(chosen, rows)}; the image holds ${count}, which you can choose ${adviceFor(others, rows)}`;
    const note: Finding = { code: 'other-file-systems', severity: 'note', message };
    return { ...chosen, findings: [...(chosen.findings ?? []), note] };
  }
  const reason = hasMangledLineEndings(source) ? MANGLED_LINE_ENDINGS : all[0].explainPieces?.();
  if (reason) {
    const advice = `--offset opens one of the pieces: ${all.map((each) => choiceOf(each, [])).join(', ')}`;
    throw new FlashfsError('invalid', `cannot read ${escapeControls(name)}: ${reason}; ${advice}`);
  }
  const message = `${escapeControls(name)} holds ${all.length} file systems; choose one ${adviceFor(all, rows)}`;
  throw new FlashfsError('invalid', message);
}
