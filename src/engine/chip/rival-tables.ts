// A device with two firmware banks keeps a table for booting each, with the same boundaries and the names swapped. The
// data cannot tell which is in use, so such a name is no safe way to choose a partition.
import { hex } from '../../base/numbers.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import type { TableEntry } from '../../mtd/partition/table.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { PARTITION_AMBIGUOUS } from '../../vfs/contract/format.js';
import { titleOf } from './choose-table.js';
import { endOf } from './dump.js';
import type { Outline } from './survey.js';

const isSamePlace = (a: TableEntry, b: TableEntry): boolean => a.offset === b.offset && a.size === b.size;

/**
 * A warning, if a table that fits the data as well as the chosen one starts this name elsewhere.
 * One that only ends it elsewhere limits which bytes an edit may change instead.
 */
export function doubtAboutName({ table, rivals, dump }: Outline, name: string | number): Finding | undefined {
  const own = table ? listedEntries(table) : [];
  const entry = own.find((each) => each.name === name);
  const other =
    entry && rivals.flatMap(listedEntries).find((each) => each.name === name && each.offset !== entry.offset);
  if (!entry || !other) return undefined;
  const places = [entry, other].map((place) => {
    const span = dump.inFile(place);
    const number = own.find((each) => isSamePlace(each, place))?.number;
    return `${hex(span.offset)}-${hex(endOf(span))}${number === undefined ? '' : ` (number ${number})`}`;
  });
  const doubt = `several partition tables fit the data equally well, and put ${titleOf(entry)} at ${places.join(' and at ')}`;
  const message = `${doubt}; choose it by its number or --offset, or give the device's table with --mtdparts`;
  return { code: PARTITION_AMBIGUOUS, severity: 'warning', message };
}

/** Why the partition that a name or number chooses may lie elsewhere, or end elsewhere, than the chosen table says. */
export function doubtAboutPlace(
  outline: Outline,
  number: number | undefined,
  wanted: string,
): string | undefined {
  const entry = outline.table && listedEntries(outline.table).find((each) => each.number === number);
  if (!entry) return undefined;
  const isAgreed = outline.rivals.every((rival) =>
    listedEntries(rival).some((each) => isSamePlace(each, entry)),
  );
  const disagreement = `several partition tables fit the data equally well, and disagree on where ${titleOf(entry)} starts or ends; give --mtdparts`;
  return doubtAboutName(outline, wanted)?.message ?? (isAgreed ? undefined : disagreement);
}
