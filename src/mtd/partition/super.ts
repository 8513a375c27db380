// Android's super partition, which holds `system`, `vendor` and others as lists of extents.
//
// It has one set of metadata for each boot slot, and a backup of each. An update rewrites only the metadata of the slot
// that it installs. So a partition called `NAME_b` is taken from the second slot, and any other from the first.
import { copyOf, NO_BYTES, sameBytes } from '../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../base/errors.js';
import { escapeControls, fromCString, toText } from '../../base/names.js';
import { MIB, sum } from '../../base/numbers.js';
import { createSha256 } from '../../codecs/checksums/sha256.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import type { ByteSource } from '../store/source.js';
import * as layout from './super-layout.js';
import {
  damagedCopy,
  damagedTable,
  type Extent,
  MAX_PARTITIONS,
  type PartitionTable,
  type TableEntry,
  type TableProblem,
} from './table.js';

const { EXTENT, GEOMETRY, HEADER, PARTITION, SECTOR, SLOT_SUFFIXES } = layout;

/** Devices reserve 64 KiB for a slot's metadata. */
const MAX_METADATA_SIZE = MIB;
const MAX_EXTENTS = 4096;

type Geometry = ValuesOf<typeof GEOMETRY>;

interface LogicalPartition {
  name: string;
  /** Undefined if some of them are on another block device. */
  extents?: Extent[];
}

const sha256 = (bytes: Uint8Array): Uint8Array => createSha256().update(bytes).digest();

function hasRightChecksum(struct: typeof GEOMETRY | typeof HEADER, bytes: Uint8Array): boolean {
  const { checksum } = struct.fields;
  const zeroed = copyOf(bytes);
  checksum.write(zeroed, checksum.offset, 'little', NO_BYTES);
  return sameBytes(sha256(zeroed), checksum.read(bytes, checksum.offset, 'little'));
}

/** The records of one table of the metadata. */
function recordsOf(
  tables: Uint8Array,
  descriptor: Uint8Array,
  recordSize: number,
  limit: number,
): Uint8Array[] {
  const { offset, count, entrySize } = layout.TABLE_DESCRIPTOR.read(descriptor, 'little');
  if (count > limit) throw corrupt(`has a table of more than ${limit} entries`);
  if (entrySize < recordSize || offset + count * entrySize > tables.length)
    throw corrupt('has a table that does not fit in it');
  return Array.from({ length: count }, (_, index) => tables.subarray(offset + index * entrySize));
}

/** Joins extents that follow each other on the disk. */
function extentsOf(records: Uint8Array[]): Extent[] | undefined {
  const extents: Extent[] = [];
  for (const record of records) {
    const { sectors, type, firstSector, device } = EXTENT.read(record, 'little');
    const size = sectors * SECTOR;
    const offset = firstSector * SECTOR;
    const last = extents.at(-1);
    if (!Number.isSafeInteger((offset + size) * records.length))
      throw corrupt('has an extent that is too large');
    if (type === layout.ZERO_EXTENT) extents.push({ size });
    else if (type !== layout.LINEAR_EXTENT) throw corrupt(`has an extent of the unknown type ${type}`);
    else if (device !== 0) return undefined;
    else if (last?.offset !== undefined && last.offset + last.size === offset) last.size += size;
    else extents.push({ offset, size });
  }
  return extents;
}

/** Throws `corrupt` with what is wrong with this copy of the metadata. */
function readMetadata(source: ByteSource, at: number, slotSize: number, suffix: string): LogicalPartition[] {
  if (at + HEADER.size > source.size) throw corrupt('lies past the end of the image');
  const header = HEADER.read(source.read(at, HEADER.size), 'little');
  const { headerSize, tablesSize } = header;
  if (header.magic !== layout.HEADER_MAGIC) throw corrupt('has no magic');
  if (header.majorVersion !== layout.MAJOR_VERSION)
    throw corrupt(`has the unknown version ${header.majorVersion}`);
  if (headerSize < HEADER.size || headerSize + tablesSize > Math.min(slotSize, MAX_METADATA_SIZE))
    throw corrupt('states an impossible size');
  const bytes = source.read(at, headerSize + tablesSize);
  const tables = bytes.subarray(headerSize);
  if (
    !hasRightChecksum(HEADER, bytes.subarray(0, headerSize)) ||
    !sameBytes(sha256(tables), header.tablesChecksum)
  )
    throw corrupt('fails its checksum');

  const extents = recordsOf(tables, header.extents, EXTENT.size, MAX_EXTENTS);
  return recordsOf(tables, header.partitions, PARTITION.size, MAX_PARTITIONS).map((record) => {
    const { name, attributes, firstExtent, extentCount } = PARTITION.read(record, 'little');
    if (firstExtent + extentCount > extents.length) throw corrupt('refers to an extent that it lacks');
    return {
      name: toText(fromCString(name)) + (attributes & layout.SLOT_SUFFIXED ? suffix : ''),
      extents: extentsOf(extents.slice(firstExtent, firstExtent + extentCount)),
    };
  });
}

/** A slot's partitions, from its backup if need be. Undefined if both copies are damaged. */
function readSlot(
  source: ByteSource,
  { slotSize, slotCount }: Geometry,
  slot: number,
  problems: TableProblem[],
): LogicalPartition[] | undefined {
  const faults: { offset: number; message: string }[] = [];
  const readCopy = (copy: string, index: number): LogicalPartition[] | undefined => {
    const offset = layout.METADATA_OFFSET + (index * slotCount + slot) * slotSize;
    return unlessCorrupt(
      () => readMetadata(source, offset, slotSize, SLOT_SUFFIXES[slot]),
      (reason) => faults.push({ offset, message: `the super partition's ${copy} of slot ${slot} ${reason}` }),
    );
  };
  const primary = readCopy('metadata', 0);
  const backup = readCopy('backup metadata', 1);
  const partitions = primary ?? backup;
  for (const { offset, message } of faults)
    problems.push(
      partitions ? damagedCopy(offset, `${message}; the other copy is used`) : damagedTable(offset, message),
    );
  return partitions;
}

function partitionsOfAllSlots(
  source: ByteSource,
  geometry: Geometry,
  problems: TableProblem[],
): LogicalPartition[] {
  const first = readSlot(source, geometry, 0, problems);
  const second = geometry.slotCount > 1 ? readSlot(source, geometry, 1, problems) : undefined;
  if (!first || !second) return first ?? second ?? [];
  const isOfSecondSlot = ({ name }: LogicalPartition): boolean => name.endsWith(SLOT_SUFFIXES[1]);
  const byName = new Map(
    [...first, ...second.filter(isOfSecondSlot)].map((partition) => [partition.name, partition]),
  );
  return [...byName.values()];
}

/** Undefined if the source is no super partition. Partitions that store nothing are left out. */
export function readSuperTable(source: ByteSource): PartitionTable | undefined {
  if (source.size < layout.METADATA_OFFSET) return undefined;
  const copies = layout.GEOMETRY_OFFSETS.map((offset) => {
    const bytes = source.read(offset, GEOMETRY.size);
    const geometry = GEOMETRY.read(bytes, 'little');
    const hasMagic = geometry.magic === layout.GEOMETRY_MAGIC;
    return { offset, geometry, hasMagic, isSound: hasMagic && hasRightChecksum(GEOMETRY, bytes) };
  });
  if (!copies.some(({ hasMagic }) => hasMagic)) return undefined;
  const sound = copies.find(({ isSound }) => isSound);
  const problems = copies
    .filter(({ isSound }) => !isSound)
    .map(({ offset }) =>
      (sound ? damagedCopy : damagedTable)(offset, "a copy of the super partition's geometry is damaged"),
    );

  const entries: TableEntry[] = [];
  const partitions = sound ? partitionsOfAllSlots(source, sound.geometry, problems) : [];
  for (const [index, { name, extents }] of partitions.entries()) {
    const offset = extents?.find((extent) => extent.offset !== undefined)?.offset;
    if (!extents) {
      const message = `${escapeControls(name)} has extents on another block device, so it cannot be read from this image`;
      problems.push(damagedTable(layout.METADATA_OFFSET, message));
    } else if (offset !== undefined) {
      const size = sum(extents, (extent) => extent.size);
      entries.push({ number: index + 1, name, offset, size, ...(extents.length > 1 && { extents }) });
    }
  }
  return { source: 'super', foundAt: (sound ?? copies[0]).offset, entries, problems };
}
