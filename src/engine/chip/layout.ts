// What a survey of a whole chip yields. Offsets and sizes count the bytes of the file, OOB included.
import type { Range } from '../../base/numbers.js';
import type { PageLayout } from '../../mtd/chip/page-layout.js';
import type { Extent, PartitionTable } from '../../mtd/partition/table.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { KnownNand } from '../../vfs/contract/format.js';
import type { Located } from '../open/detect.js';

/** Something recognised in a dump: a file system, a kernel, an environment. */
export interface Content {
  /** A format's name, or `uimage`, `fit`, `uboot-env`, `device-tree`, `ubi` and the like. */
  type: string;
  offset: number;
  /** 0 if only its start is known. */
  size: number;
  /** Set if it is a file system that flashfs reads. */
  located?: Located;
}

/** A partition of a table, or a stretch that no table names. */
export interface ChipRow {
  /** As `--partition` takes it. What lies between the partitions of a table has none. */
  number?: number;
  name?: string;
  offset: number;
  size: number;
  /** The pieces of a logical partition that is split. `offset` is then where the first begins. */
  extents?: Extent[];
  /** That of its first content, or else `erased` or `data`. */
  type: string;
  source: PartitionTable['source'] | 'inferred';
  /** In order. One may lie inside another, as a file system does in a uImage. */
  contents: Content[];
  fileSystems: Located[];
  /** Spans of the file that are a neighbour's by another reading of the table. */
  disputed?: Range[];
  /** The logical partitions inside it, if it is a disk's Android super partition. */
  logical?: ChipRow[];
}

export interface ChipLayout {
  /** They cover the file, in order, with no gap and no overlap. */
  rows: ChipRow[];
  /** The table that the rows follow, in data bytes. */
  table?: PartitionTable;
  /** Set if the dump has OOB bytes. */
  pages?: PageLayout;
  /** Set as well if codes show the layout of the pages, or the user gave it. */
  nand?: KnownNand;
  /** Tables that were passed over, and doubts about the chosen one. Offsets count from the start of the file. */
  findings: Finding[];
}

/** The rows, each followed by its logical partitions. */
export function allRows({ rows }: Pick<ChipLayout, 'rows'>): ChipRow[] {
  return rows.flatMap((row) => [row, ...(row.logical ?? [])]);
}
