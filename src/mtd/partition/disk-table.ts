import { isFilled } from '../../base/bytes.js';
import { decodeUtf16le, fromBytes } from '../../base/names.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import type { ByteSource } from '../store/source.js';
import * as layout from './layout.js';

const { GPT, GPT_ENTRY, MBR, MBR_ENTRY, SECTOR } = layout;
const MAX_PARTITIONS = 256;

/** A partition as a table lists it. */
export interface TableEntry {
  number: number;
  offset: number;
  size: number;
  /** Only a GPT names its partitions. */
  name?: string;
}

function readGptWith(source: ByteSource, sector: number): TableEntry[] | undefined {
  const bytes = source.read(sector, GPT.size);
  if (bytes.length < GPT.size) return undefined;
  const { magic, entriesAt, count, entrySize } = GPT.read(bytes, 'little');
  if (fromBytes(magic) !== layout.GPT_MAGIC || entrySize < GPT_ENTRY.size) return undefined;
  const partitions: TableEntry[] = [];
  for (let index = 0; index < Math.min(count, MAX_PARTITIONS); index++) {
    const at = entriesAt * sector + index * entrySize;
    if (at + GPT_ENTRY.size > source.size) break;
    const { type, first, last, name } = GPT_ENTRY.read(source.read(at, GPT_ENTRY.size), 'little');
    if (isFilled(type, 0) || last < first) continue;
    const place = { offset: first * sector, size: (last + 1 - first) * sector };
    partitions.push({ number: index + 1, ...place, name: decodeUtf16le(name) });
  }
  return partitions;
}

type MbrEntry = ValuesOf<typeof MBR_ENTRY>;

function mbrEntriesAt(source: ByteSource, sector: number): MbrEntry[] {
  if ((sector + 1) * SECTOR > source.size) return [];
  const { entries, magic } = MBR.read(source.read(sector * SECTOR, SECTOR), 'little');
  const table = Array.from({ length: entries.length / MBR_ENTRY.size }, (_, index) =>
    MBR_ENTRY.read(entries, 'little', index * MBR_ENTRY.size),
  );
  const isTable =
    magic === layout.MBR_MAGIC && table.every(({ status }) => layout.MBR_STATUSES.includes(status));
  return isTable ? table : [];
}

const isUsed = (entry?: MbrEntry): entry is MbrEntry =>
  !!entry && entry.type !== 0 && entry.start > 0 && entry.sectors > 0;
const isExtended = ({ type }: MbrEntry): boolean => layout.EXTENDED_TYPES.includes(type);

function partitionOf({ start, sectors }: MbrEntry, base: number, number: number): TableEntry {
  return { number, offset: (base + start) * SECTOR, size: sectors * SECTOR };
}

/** Each has a table of its own before it, which also points to the next. */
function logicalPartitions(source: ByteSource, extended: MbrEntry): TableEntry[] {
  const partitions = [] as TableEntry[];
  const seen = new Set<number>();
  for (let at = extended.start; !seen.has(at) && seen.size < MAX_PARTITIONS; ) {
    seen.add(at);
    const [own, next] = mbrEntriesAt(source, at);
    if (isUsed(own)) partitions.push(partitionOf(own, at, layout.FIRST_LOGICAL + partitions.length));
    if (isUsed(next)) at = extended.start + next.start;
  }
  return partitions;
}

/** Empty if the disk has no MBR. */
export function readMbr(source: ByteSource): TableEntry[] {
  const table = mbrEntriesAt(source, 0);
  const primary = table.flatMap((entry, index) =>
    isUsed(entry) && !isExtended(entry) ? partitionOf(entry, 0, index + 1) : [],
  );
  const extended = table.filter(isUsed).find(isExtended);
  return [...primary, ...(extended ? logicalPartitions(source, extended) : [])];
}

/** Undefined if the disk has no GPT. */
export function readGpt(source: ByteSource): TableEntry[] | undefined {
  return layout.GPT_SECTORS.map((sector) => readGptWith(source, sector)).find((table) => table);
}
