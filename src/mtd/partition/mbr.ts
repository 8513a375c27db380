// The MBR: four primary partitions, of which an extended one holds a chain of logical partitions.
import { hex } from '../../base/numbers.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import type { ByteSource } from '../store/source.js';
import * as layout from './layout.js';
import {
  damagedTable,
  MAX_PARTITIONS,
  type PartitionTable,
  type TableEntry,
  type TableProblem,
} from './table.js';

const { MBR, MBR_ENTRY, SECTOR } = layout;

type MbrEntry = ValuesOf<typeof MBR_ENTRY>;

/** Empty if the sector holds no table. */
function entriesAt(source: ByteSource, sector: number): MbrEntry[] {
  if ((sector + 1) * SECTOR > source.size) return [];
  const { entries, magic } = MBR.read(source.read(sector * SECTOR, SECTOR), 'little');
  const table = Array.from({ length: entries.length / MBR_ENTRY.size }, (_, index) =>
    MBR_ENTRY.read(entries, 'little', index * MBR_ENTRY.size),
  );
  const isTable =
    magic === layout.MBR_MAGIC && table.every(({ status }) => layout.MBR_STATUSES.includes(status));
  return isTable ? table : [];
}

const isUsed = (entry: MbrEntry): boolean => entry.type !== 0 && entry.start > 0 && entry.sectors > 0;
const isExtended = (entry: MbrEntry): boolean => isUsed(entry) && layout.EXTENDED_TYPES.includes(entry.type);
const isProtective = ({ type }: MbrEntry): boolean => type === layout.PROTECTIVE_TYPE;
const holdsData = (entry: MbrEntry): boolean => isUsed(entry) && !isExtended(entry) && !isProtective(entry);

function partitionOf({ start, sectors }: MbrEntry, base: number, number: number): TableEntry {
  return { number, offset: (base + start) * SECTOR, size: sectors * SECTOR };
}

/** Adds the logical partitions to `found`. Each has a table of its own before it, which also points to the next. */
function followChain(source: ByteSource, extended: MbrEntry, found: TableEntry[]): TableProblem[] {
  const seen = new Set<number>();
  for (let sector = extended.start; ; ) {
    const broken = (reason: string): TableProblem[] => [
      damagedTable(
        sector * SECTOR,
        `the MBR's chain of logical partitions ${reason} at ${hex(sector * SECTOR)}`,
      ),
    ];
    if (seen.has(sector)) return broken('forms a loop');
    if (Math.max(seen.size, found.length) >= MAX_PARTITIONS)
      return broken(`passes ${MAX_PARTITIONS} entries`);
    const table = entriesAt(source, sector);
    // An extended partition that was never given a logical one may have no table at all.
    if (table.length === 0) return seen.size === 0 ? [] : broken('breaks off');
    seen.add(sector);
    for (const entry of table.filter(holdsData))
      found.push(partitionOf(entry, sector, layout.FIRST_LOGICAL + found.length));
    const next = table.find(isExtended);
    if (!next) return [];
    sector = extended.start + next.start;
  }
}

/** Whether the MBR says that the real table is a GPT. */
export function hasProtectiveMbr(source: ByteSource): boolean {
  return entriesAt(source, 0).some(isProtective);
}

/** Undefined if the disk has no MBR, or one that lists nothing. */
export function readMbrTable(source: ByteSource): PartitionTable | undefined {
  const table = entriesAt(source, 0);
  const primary = table.flatMap((entry, index) => (holdsData(entry) ? partitionOf(entry, 0, index + 1) : []));
  const logical: TableEntry[] = [];
  const problems = table.filter(isExtended).flatMap((extended) => followChain(source, extended, logical));
  const entries = [...primary, ...logical];
  return entries.length > 0 ? { source: 'mbr', foundAt: 0, entries, problems } : undefined;
}
