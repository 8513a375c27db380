// The GPT: a header and an array of entries at the start of the disk, and a backup of both at its end.
import { copyOf, isFilled } from '../../base/bytes.js';
import { decodeUtf16le, fromBytes } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { zlibCrc32 } from '../../codecs/checksums/crc32.js';
import type { ByteSource } from '../store/source.js';
import * as layout from './layout.js';
import { hasProtectiveMbr } from './mbr.js';
import {
  damagedCopy,
  damagedTable,
  MAX_PARTITIONS,
  type PartitionTable,
  type TableEntry,
  type TableProblem,
} from './table.js';

const { GPT, GPT_ENTRY } = layout;
const PRIMARY_SECTOR = 1;
/** The usual array has 16 KiB. */
const MAX_ARRAY_SIZE = MIB;

/** The primary table or the backup. */
interface GptCopy {
  offset: number;
  otherSector: number;
  entries: TableEntry[];
  /** Whether both CRCs are right. */
  isSound: boolean;
}

function entriesOf(array: Uint8Array, entrySize: number, sectorSize: number): TableEntry[] {
  const entries: TableEntry[] = [];
  for (let at = 0; at + entrySize <= array.length && entries.length <= MAX_PARTITIONS; at += entrySize) {
    const { type, first, last, name } = GPT_ENTRY.read(array, 'little', at);
    const end = (last + 1) * sectorSize;
    if (isFilled(type, 0) || last < first || !Number.isSafeInteger(end)) continue;
    const offset = first * sectorSize;
    entries.push({ number: at / entrySize + 1, offset, size: end - offset, name: decodeUtf16le(name) });
  }
  return entries;
}

/** Undefined if the sector lacks the magic. */
function readCopy(source: ByteSource, sector: number, sectorSize: number): GptCopy | undefined {
  const offset = sector * sectorSize;
  if (offset < 0 || offset + GPT.size > source.size) return undefined;
  const bytes = copyOf(source.read(offset, sectorSize));
  const header = GPT.read(bytes, 'little');
  if (fromBytes(header.magic) !== layout.GPT_MAGIC) return undefined;
  const { otherSector, entrySize } = header;

  const arrayAt = header.entriesAt * sectorSize;
  const arraySize = header.count * entrySize;
  if (entrySize < GPT_ENTRY.size || arraySize > MAX_ARRAY_SIZE || arrayAt >= source.size)
    return { offset, otherSector, entries: [], isSound: false };
  const array = source.read(arrayAt, arraySize);
  GPT.set('headerCrc', bytes, 'little', 0);
  const isSound =
    header.headerSize >= GPT.size &&
    header.ownSector === sector &&
    zlibCrc32(bytes.subarray(0, header.headerSize)) === header.headerCrc &&
    zlibCrc32(array) === header.entriesCrc;
  return { offset, otherSector, entries: entriesOf(array, entrySize, sectorSize), isSound };
}

function tableOf({ offset, entries }: GptCopy, problems: TableProblem[]): PartitionTable {
  const excess =
    entries.length > MAX_PARTITIONS
      ? [damagedTable(offset, `the GPT has more than ${MAX_PARTITIONS} partitions`)]
      : [];
  return {
    source: 'gpt',
    foundAt: offset,
    entries: entries.slice(0, MAX_PARTITIONS),
    problems: [...problems, ...excess],
  };
}

function backupProblems(source: ByteSource, primary: GptCopy, sectorSize: number): TableProblem[] {
  const offset = primary.otherSector * sectorSize;
  // Dumps and firmware files often end before the disk does.
  if (offset >= source.size || primary.otherSector <= PRIMARY_SECTOR) return [];
  const backup = readCopy(source, primary.otherSector, sectorSize);
  if (!backup?.isSound)
    return [damagedCopy(offset, 'the backup GPT is damaged or missing; the primary one is intact')];
  if (JSON.stringify(backup.entries) === JSON.stringify(primary.entries)) return [];
  return [damagedCopy(offset, 'the backup GPT lists other partitions than the primary one, which is used')];
}

function readWithSectorSize(source: ByteSource, sectorSize: number): PartitionTable | undefined {
  const primary = readCopy(source, PRIMARY_SECTOR, sectorSize);
  if (primary?.isSound) return tableOf(primary, backupProblems(source, primary, sectorSize));
  // A backup with no sign of a GPT at the start is left over from an earlier use of the disk.
  if (!primary && !hasProtectiveMbr(source)) return undefined;

  const lastSector = Math.floor(source.size / sectorSize) - 1;
  for (const sector of new Set([primary?.otherSector ?? lastSector, lastSector])) {
    const backup = readCopy(source, sector, sectorSize);
    if (backup?.isSound)
      return tableOf(backup, [damagedCopy(sectorSize, 'the primary GPT is damaged; its backup is used')]);
  }
  const message =
    'the GPT fails its CRC and has no intact backup, so the partitions that it lists may be wrong';
  return primary && tableOf(primary, [damagedTable(primary.offset, message)]);
}

/** Undefined if the disk has no GPT. */
export function readGptTable(source: ByteSource): PartitionTable | undefined {
  for (const sectorSize of layout.GPT_SECTORS) {
    const table = readWithSectorSize(source, sectorSize);
    if (table) return table;
  }
  return undefined;
}
