// What every parser of partition tables returns. Offsets and sizes count data bytes only, never OOB bytes.

export type TableSource = 'given' | 'mtdparts' | 'device-tree' | 'gpt' | 'mbr' | 'super';

/** A run of a partition's bytes. */
export interface Extent {
  /** Absent for a run that is stored nowhere and reads as zeros. */
  offset?: number;
  size: number;
}

/** A partition as a table lists it. It may overlap others, or pass the end of the image. */
export interface TableEntry {
  /** As Linux numbers it: from 0 on a flash chip (`mtd0`), and from 1 on a disk. */
  number: number;
  name?: string;
  offset: number;
  size: number;
  /** Only if it is not one stored run. Then `offset` is that of the first stored run, and `size` is their sum. */
  extents?: Extent[];
}

/** Damage to a table itself, or a doubt about it. */
export interface TableProblem {
  code: 'partition-table-damaged' | 'partition-table-copy' | 'table-uncertain';
  severity: 'error' | 'warning';
  offset: number;
  message: string;
}

/** The partitions of one chip or disk. */
export interface PartitionTable {
  source: TableSource;
  /** Where the table lies in the image, or the compressed kernel that holds it. 0 for a given one. */
  foundAt: number;
  /** An entry with others inside it is cut down here to a stretch that they leave free, or is left out. */
  entries: TableEntry[];
  /** Only if some entries lie inside others: all of them, each with its whole size. */
  listed?: TableEntry[];
  /** What the table calls the chip, such as `spi0.0`. */
  chip?: string;
  /** The text breaks off, so further partitions may follow the last entry. */
  isCutOff?: boolean;
  problems?: TableProblem[];
}

/** Real tables have a few dozen at most. */
export const MAX_PARTITIONS = 256;

/** For a given table that passes the end of the image. */
export const CUT_OFF_ADVICE =
  'The dump may be cut off: if so, leave out the partitions that it lacks, or open one with --offset and --length';

/** Keeps the first of each set of tables that list the same partitions. */
export function withoutRepeats(tables: PartitionTable[]): PartitionTable[] {
  const byEntries = new Map<string, PartitionTable>();
  for (const table of tables) {
    const key = JSON.stringify([table.isCutOff, table.listed ?? table.entries]);
    if (!byEntries.has(key)) byEntries.set(key, table);
  }
  return [...byEntries.values()];
}

/** Partitions may be missing or wrong. */
export function damagedTable(offset: number, message: string): TableProblem {
  return { code: 'partition-table-damaged', severity: 'error', offset, message };
}

/** One copy of the table is bad, and another one serves. */
export function damagedCopy(offset: number, message: string): TableProblem {
  return { code: 'partition-table-copy', severity: 'warning', offset, message };
}
