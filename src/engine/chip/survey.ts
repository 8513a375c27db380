// Works out the table of a whole dump.
//
// A disk says where its partitions are in its first sectors, and each is then looked at only where it starts. A flash
// chip has no fixed place for a table. It is searched from end to end for contents, the bytes outside its file systems
// are searched for tables, and the table that fits the contents is chosen (choose-table.ts). What no table covers is
// divided by its contents (inferred-rows.ts).
import { FlashfsError } from '../../base/errors.js';
import { hex, KIB } from '../../base/numbers.js';
import { findDiskTable, findTables } from '../../mtd/partition/find-tables.js';
import { parseGivenTable } from '../../mtd/partition/given-table.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import { Partition } from '../../mtd/partition/partition.js';
import {
  CUT_OFF_ADVICE,
  type PartitionTable,
  type TableEntry,
  withoutRepeats,
} from '../../mtd/partition/table.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { signatureOf } from '../foreign/signature.js';
import { scanWithNand } from '../nand/find-pages.js';
import {
  findAt,
  isOnFlash,
  type Located,
  type OpenOptions,
  requireValidSelection,
  type SearchOptions,
  scanFileSystems,
} from '../open/detect.js';
import {
  type Choice,
  chooseTable,
  flawOf,
  passedOver,
  passesEnd,
  storedSpans,
  titleOf,
} from './choose-table.js';
import { contentOf, contentsAround } from './contents.js';
import { disputedIn } from './disputed.js';
import { Dump, endOf, gapsBetween, pagesOf, type Span } from './dump.js';
import { inferRows, plainRow, plainType } from './inferred-rows.js';
import type { ChipLayout, ChipRow, Content } from './layout.js';
import { diskContents, flashContents } from './partition-contents.js';

/** The table of a dump, before its partitions are looked into. */
export interface Outline extends Choice {
  dump: Dump;
  options: SearchOptions;
  /** All that the dump holds, found without a table. A disk is not searched. */
  contents?: Content[];
}

/** Less than this before a file system is a header, and no partition. */
const SMALLEST_LOADER = 16 * KIB;

const wholeOf = (source: ByteSource): Span => ({ offset: 0, size: source.size });

function isWithin(entry: TableEntry, source: ByteSource): boolean {
  return storedSpans(entry).every((span) => endOf(span) <= source.size);
}

/** A GPT, MBR or super table that can be used. Those that cannot are noted in `findings`. */
function diskTableOf(source: ByteSource, findings: Finding[], base = 0): PartitionTable | undefined {
  const table = findDiskTable(source);
  if (!table) return undefined;
  // A FAT or NTFS boot sector ends as an MBR does, and ext leaves an old MBR in place.
  if (table.source === 'mbr' && (signatureOf(source) || scanFileSystems(source, {}, 0, 1).length > 0))
    return undefined;
  findings.push(...(table.problems ?? []).map((problem) => ({ ...problem, offset: base + problem.offset })));
  const cutOff = table.entries.find((entry) => !isWithin(entry, source));
  // A dump of a disk often stops early. Its table still holds for the partitions that it does have.
  const mayBeCutOff = table.source === 'gpt' || table.entries.some((entry) => isWithin(entry, source));
  const flaw = flawOf(
    table,
    mayBeCutOff && table.source !== 'super' ? Number.POSITIVE_INFINITY : source.size,
  );
  if (flaw) findings.push(passedOver(table, flaw, base + table.foundAt));
  else if (cutOff)
    findings.push({
      code: 'partition-cut-off',
      severity: 'warning',
      message: passesEnd(cutOff, source.size),
    });
  return flaw || table.entries.length === 0 ? undefined : table;
}

/** A table in a file of some file system describes another chip, as often as not, so those bytes are left out. */
function tablesOutside(dump: Dump, fileSystems: readonly Span[]): PartitionTable[] {
  const tables = gapsBetween(fileSystems, wholeOf(dump.source)).flatMap((gap) => {
    const start = dump.dataOffset(gap.offset);
    const data = sliceSource(dump.data, start, dump.dataOffset(endOf(gap)) - start);
    return findTables(data, dump.data.size)
      .filter(({ source }) => source === 'mtdparts' || source === 'device-tree')
      .map((table) => ({ ...table, foundAt: start + table.foundAt }));
  });
  return withoutRepeats(tables);
}

function misfit(table: PartitionTable, size: number): FlashfsError {
  const isOnlyTooLong = flawOf(table, Number.POSITIVE_INFINITY) === undefined;
  const advice = isOnlyTooLong ? `. ${CUT_OFF_ADVICE}` : '';
  return new FlashfsError('invalid', `--mtdparts does not fit: ${flawOf(table, size)}${advice}`);
}

/** The user's word is not tested against the data, except to choose among the chips that it describes. */
function givenChoice(
  given: string | Uint8Array,
  dump: Dump,
  contents: Content[],
  options: SearchOptions,
): Choice {
  const tables = parseGivenTable(given, dump.data.size);
  const possible = tables.filter((table) => !flawOf(table, dump.data.size));
  if (possible.length === 0) throw misfit(tables[0], dump.data.size);
  if (possible.length === 1) return { table: possible[0], rivals: [], findings: possible[0].problems ?? [] };
  const { table, rivals } = chooseTable(possible, dump, contents, options);
  if (table && rivals.length === 0) return { table, rivals, findings: [] };
  const message = `--mtdparts describes ${possible.length} chips, and the data does not tell which this is; give only one`;
  throw new FlashfsError('invalid', message);
}

function searchOptionsOf(options: OpenOptions<unknown>): SearchOptions {
  const { endian, eraseSize, pageSize, oobSize, ecc, tagsOffset, inbandTags } = options;
  return { endian, eraseSize, pageSize, oobSize, ecc, tagsOffset, inbandTags };
}

/** Undefined unless the file starts with the table of a disk. This reads only a few sectors. */
export function outlineDisk(
  source: ByteSource,
  options: OpenOptions<unknown>,
  findings: Finding[] = [],
): Outline | undefined {
  const table = options.mtdparts === undefined ? diskTableOf(source, findings) : undefined;
  return table && { dump: new Dump(source), options: searchOptionsOf(options), table, rivals: [], findings };
}

export function outlineChip(source: ByteSource, given: OpenOptions<unknown> & SearchOptions): Outline {
  const findings: Finding[] = [];
  const disk = outlineDisk(source, given, findings);
  if (disk) return disk;
  const { mtdparts } = given;
  // A table that is too large even for the file with its OOB is refused before the file is searched.
  if (mtdparts !== undefined) {
    const tables = parseGivenTable(mtdparts, source.size);
    if (tables.every((table) => flawOf(table, source.size))) throw misfit(tables[0], source.size);
  }
  const { fileSystems, nand } = scanWithNand(source, { ...searchOptionsOf(given), nand: given.nand });
  const options = { ...searchOptionsOf(given), nand };
  const dump = new Dump(source, pagesOf(source, fileSystems, options));
  const contents = contentsAround(dump, wholeOf(source), fileSystems);
  const choice =
    mtdparts === undefined
      ? chooseTable(tablesOutside(dump, fileSystems), dump, contents, options)
      : givenChoice(mtdparts, dump, contents, options);
  return { ...choice, findings: [...findings, ...choice.findings], dump, options, contents };
}

/** A warning, if a table that fits the data just as well ends this partition elsewhere. */
function doubtsAbout(entry: TableEntry, { rivals, dump }: Outline): Finding[] {
  const rival = rivals.find(
    (table) =>
      ![...table.entries, ...listedEntries(table)].some(
        (e) => e.offset === entry.offset && e.size === entry.size,
      ),
  );
  if (!rival) return [];
  const other = `the table at ${hex(dump.fileOffset(rival.foundAt))}`;
  const message = `${other} fits the data as well, and gives ${titleOf(entry)} another start or end; give the device's table with --mtdparts`;
  return [{ code: 'table-uncertain', severity: 'warning', message }];
}

/** Only a file system that starts a split partition is found. Its `extents` are those of the partition. */
function splitContents({ dump, options }: Outline, entry: TableEntry): Content[] {
  const joined = new Partition(dump.source, undefined, entry).overlay;
  const found = findAt(joined, 0, options, true);
  if (found) return [contentOf({ ...found, offset: entry.offset, extents: entry.extents })];
  const type = signatureOf(joined)?.type;
  return type === undefined ? [] : [{ type, offset: entry.offset, size: 0 }];
}

/** The table of the logical partitions in a disk's partition, with offsets from the start of the disk. */
function logicalTableOf(outline: Outline, entry: TableEntry): PartitionTable | undefined {
  if (outline.contents || outline.table?.source === 'super') return undefined;
  const findings: Finding[] = [];
  const inner = sliceSource(outline.dump.source, entry.offset, entry.size);
  if (findDiskTable(inner)?.source !== 'super') return undefined;
  const table = diskTableOf(inner, findings, entry.offset);
  outline.findings.push(...findings);
  const moved = <T extends { offset?: number }>(run: T): T =>
    run.offset === undefined ? run : { ...run, offset: entry.offset + run.offset };
  const entries = table?.entries.map((each) => ({ ...moved(each), extents: each.extents?.map(moved) }));
  return table && entries && { ...table, entries };
}

/** Looks into one partition of a table. */
export function rowOf(outline: Outline, table: PartitionTable, entry: TableEntry): ChipRow {
  const { dump, options } = outline;
  const { number, name, extents } = entry;
  const span = extents ? { offset: entry.offset, size: entry.size } : dump.inFile(entry);
  const row: ChipRow = { ...plainRow(span, 'data'), number, name, extents, source: table.source };
  const logical = table === outline.table ? logicalTableOf(outline, entry) : undefined;
  if (logical)
    return { ...row, type: 'super', logical: logical.entries.map((each) => rowOf(outline, logical, each)) };

  const isDisk = !outline.contents;
  const look = isDisk ? diskContents : flashContents;
  const doubts = doubtsAbout(entry, outline);
  row.disputed = disputedIn(outline, entry);
  for (const content of extents ? splitContents(outline, entry) : look(dump, span, options)) {
    const located = content.located && {
      ...content.located,
      findings: [...(content.located.findings ?? []), ...doubts],
      partitionEnd: endOf(span),
      disputed: row.disputed,
    };
    row.contents.push({ ...content, located });
    if (located) row.fileSystems.push(located);
  }
  const [first] = row.contents;
  // A boot loader holds a device tree or a default environment somewhere inside it, and is neither.
  const isNamedByFirst = first && (first.offset === span.offset || first.located);
  if (isNamedByFirst) row.type = first.type;
  else if (!extents) row.type = plainType(dump.source, span, isDisk);
  return row;
}

/** Whether more than one thing is known to lie in the file, so that blank flash in it may be anybody's. */
function isWholeChip(contents: readonly Content[], located: Located): boolean {
  const holds = (outer: Content): boolean => outer.offset <= located.offset && endOf(outer) > located.offset;
  const followsLoader = located.offset >= SMALLEST_LOADER;
  return followsLoader || contents.some((content) => !holds(content));
}

/** The contents of a span that no partition covers. */
function unlistedContents({ dump, options, contents, table }: Outline, span: Span): Content[] {
  if (!contents) return [];
  const source = sliceSource(dump.source, 0, endOf(span));
  const inSpan = table ? contentsAround(dump, span, scanFileSystems(source, options, span.offset)) : contents;
  return inSpan.map((content) => {
    const { located } = content;
    if (!located || !isOnFlash(located) || !isWholeChip(contents, located)) return content;
    return contentOf({ ...located, isEndGuessed: true });
  });
}

/** A note for each file system that shares unused blocks with the next one. */
function uncertainEnds({ fileSystems }: ChipRow): Finding[] {
  return fileSystems.flatMap(({ format, offset, ownSize, size }): Finding[] => {
    if (ownSize === undefined) return [];
    const range = `from ${hex(offset + ownSize)} to ${hex(offset + size)}`;
    const message = `the ${format.name} at ${hex(offset)} may end anywhere ${range}, as the unused blocks there may belong to the next file system; give --length or --mtdparts to set its end`;
    return [{ code: 'end-uncertain', severity: 'note', message, offset: offset + ownSize }];
  });
}

export function layoutOf(outline: Outline): ChipLayout {
  const { dump, table } = outline;
  const rows =
    table?.entries
      .filter(({ offset }) => offset < dump.data.size)
      .map((entry) => rowOf(outline, table, entry)) ?? [];
  for (const gap of gapsBetween(rows.flatMap(storedSpans), wholeOf(dump.source))) {
    if (outline.contents) rows.push(...inferRows(dump, gap, unlistedContents(outline, gap)));
    else rows.push(plainRow(gap, gap.offset === 0 ? 'partition-table' : plainType(dump.source, gap, true)));
  }
  rows.sort((a, b) => a.offset - b.offset);
  if (!table) for (const [number, row] of rows.entries()) row.number = number;
  return {
    rows,
    table,
    pages: dump.pages,
    nand: dump.pages && outline.options.nand,
    findings: [...outline.findings, ...rows.flatMap(uncertainEnds)],
  };
}

/**
 * Looks into an entry as it is listed. One that has others inside it stands for the file system that it starts with, as
 * in Linux. If it starts with none, it holds what they hold, each within its own bounds.
 */
export function listedRowOf(outline: Outline, table: PartitionTable, entry: TableEntry): ChipRow {
  const row = rowOf(outline, table, entry);
  if (table.entries.includes(entry)) return row;
  const [first] = row.fileSystems;
  if (first?.offset === row.offset) return { ...row, fileSystems: [first] };
  const contents = layoutOf(outline)
    .rows.flatMap((inner) => inner.contents)
    .filter((content) => content.offset >= row.offset && endOf(content) <= endOf(row));
  return { ...row, contents, fileSystems: contents.flatMap(({ located }) => located ?? []) };
}

/** The table of a whole file. Of the options, it heeds `mtdparts` and the geometry. */
export function surveyChip(file: { source: ByteSource }, options: OpenOptions<unknown> = {}): ChipLayout {
  requireValidSelection(options);
  return layoutOf(outlineChip(file.source, options));
}
