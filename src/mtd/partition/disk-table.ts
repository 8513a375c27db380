import { isFilled } from '../../base/bytes.js';
import { decodeUtf16le, fromBytes } from '../../base/names.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import * as layout from '../../engine/foreign/layout.js';
import { signatureOf } from '../../engine/foreign/signature.js';
import type { ByteSource } from '../store/source.js';

const { GPT, GPT_ENTRY, MBR, MBR_ENTRY, SECTOR } = layout;
const MAX_PARTITIONS = 256;

export interface Partition {
  number: number;
  offset: number;
  size: number;
  /** Only a GPT names its partitions. */
  name?: string;
}

function readGpt(source: ByteSource, sector: number): Partition[] | undefined {
  const bytes = source.read(sector, GPT.size);
  if (bytes.length < GPT.size) return undefined;
  const { magic, entriesAt, count, entrySize } = GPT.read(bytes, 'little');
  if (fromBytes(magic) !== layout.GPT_MAGIC || entrySize < GPT_ENTRY.size) return undefined;
  const partitions: Partition[] = [];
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

type Slot = ValuesOf<typeof MBR_ENTRY>;

function slotsAt(source: ByteSource, sector: number): Slot[] {
  if ((sector + 1) * SECTOR > source.size) return [];
  const { entries, magic } = MBR.read(source.read(sector * SECTOR, SECTOR), 'little');
  const slots = Array.from({ length: entries.length / MBR_ENTRY.size }, (_, index) =>
    MBR_ENTRY.read(entries, 'little', index * MBR_ENTRY.size),
  );
  const isTable =
    magic === layout.MBR_MAGIC && slots.every(({ status }) => layout.MBR_STATUSES.includes(status));
  return isTable ? slots : [];
}

const isUsed = (slot?: Slot): slot is Slot => !!slot && slot.type !== 0 && slot.start > 0 && slot.sectors > 0;
const isExtended = ({ type }: Slot): boolean => layout.EXTENDED_TYPES.includes(type);

function partitionOf({ start, sectors }: Slot, base: number, number: number): Partition {
  return { number, offset: (base + start) * SECTOR, size: sectors * SECTOR };
}

/** Each has a table of its own before it, which also points to the next. */
function logicalPartitions(source: ByteSource, extended: Slot): Partition[] {
  const partitions = [] as Partition[];
  const seen = new Set<number>();
  for (let at = extended.start; !seen.has(at) && seen.size < MAX_PARTITIONS; ) {
    seen.add(at);
    const [own, next] = slotsAt(source, at);
    if (isUsed(own)) partitions.push(partitionOf(own, at, layout.FIRST_LOGICAL + partitions.length));
    if (isUsed(next)) at = extended.start + next.start;
  }
  return partitions;
}

function readMbr(source: ByteSource): Partition[] {
  const slots = slotsAt(source, 0);
  const primary = slots.flatMap((slot, index) =>
    isUsed(slot) && !isExtended(slot) ? partitionOf(slot, 0, index + 1) : [],
  );
  const extended = slots.filter(isUsed).find(isExtended);
  return [...primary, ...(extended ? logicalPartitions(source, extended) : [])];
}

/** What a disk's GPT or MBR lists; empty if it has neither. */
export function partitionsOf(source: ByteSource): Partition[] {
  const gpt = layout.GPT_SECTORS.map((sector) => readGpt(source, sector)).find((table) => table);
  // A FAT or NTFS boot sector ends as an MBR does.
  return gpt ?? (signatureOf(source) ? [] : readMbr(source));
}
