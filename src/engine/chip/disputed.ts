// Where a table is uncertain, the bytes of a partition that may really be another's.
import type { Range } from '../../base/numbers.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import type { PartitionTable, TableEntry } from '../../mtd/partition/table.js';
import { type Dump, endOf, type Span } from './dump.js';
import type { Content } from './layout.js';

interface Readings {
  dump: Dump;
  table?: PartitionTable;
  rivals: PartitionTable[];
  /** What was found without a table. */
  contents?: Content[];
}

/**
 * A table of sizes alone may have its unlisted bytes before any partition, which then begins that much later. They lie
 * after this one if a content bears out its start or a later one.
 */
function unlistedBefore({ dump, table, contents = [] }: Readings, entry: TableEntry): Span[] {
  if (!table?.problems?.some(({ code }) => code === 'table-uncertain')) return [];
  const isBorneOut = table.entries.some(
    ({ offset }) =>
      offset >= entry.offset && contents.some((content) => content.offset === dump.fileOffset(offset)),
  );
  const unlisted = dump.data.size - Math.max(...table.entries.map(endOf));
  return isBorneOut ? [] : [{ offset: entry.offset, size: unlisted }];
}

/** The partitions of the rival tables that bound `entry` otherwise, but for the one of each that stands for `entry`. */
function rivalNeighbours({ rivals }: Readings, entry: TableEntry): Span[] {
  const holdsStart = (other: Span): boolean => other.offset <= entry.offset && entry.offset < endOf(other);
  const isSamePlace = (other: Span): boolean => other.offset === entry.offset && other.size === entry.size;
  const dissenting = rivals.filter((rival) => !listedEntries(rival).some(isSamePlace));
  return dissenting.flatMap(({ entries }) => {
    const namesake = entries.find(({ name }) => name !== undefined && name === entry.name);
    const own = namesake ?? entries.find(holdsStart);
    return entries.filter((other) => other !== own);
  });
}

/** In bytes of the file. */
export function disputedIn(readings: Readings, entry: TableEntry): Range[] {
  const { dump } = readings;
  return [...unlistedBefore(readings, entry), ...rivalNeighbours(readings, entry)]
    .map((span) => ({
      start: dump.fileOffset(Math.max(span.offset, entry.offset)),
      end: dump.fileOffset(Math.min(endOf(span), endOf(entry))),
    }))
    .filter(({ start, end }) => start < end);
}
