// Finds the partition tables in an image. Boot loaders also hold stale tables and those of other boards, so what the
// search returns are candidates, for the caller to test against the data.

import { indexOfBytes } from '../../base/bytes.js';
import { unlessCorrupt } from '../../base/errors.js';
import { type ByteString, toBytes } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { DEVICE_TREE_HEADER_SIZE, deviceTreeSize, readDeviceTree } from '../../codecs/structs/device-tree.js';
import { FIT_MAGIC } from '../boot/layout.js';
import { searchWindows } from '../store/blank-space.js';
import { type ByteSource, memorySource, peekAt } from '../store/source.js';
import { chipsOfDeviceTree } from './device-tree-table.js';
import { readGptTable } from './gpt.js';
import { chipsOfTextAt, TEXT_MARK } from './loose-text.js';
import { readMbrTable } from './mbr.js';
import type { ChipPartitions } from './mtdparts.js';
import { resolveNesting } from './nesting.js';
import { KERNEL_MARKS, unpackKernels } from './packed-kernel.js';
import { readSuperTable } from './super.js';
import { type PartitionTable, type TableSource, withoutRepeats } from './table.js';

/** Of each kind of mark. This bounds the work on an image that is full of them. */
const MAX_MATCHES = 1024;
/** A board's tree is far smaller. A larger blob is a FIT, whose trees the search finds by their own magic. */
const MAX_DEVICE_TREE_SIZE = MIB;
/** A FIT is a device tree, so the two have one magic. */
const TABLE_MARKS = [TEXT_MARK, FIT_MAGIC];

/** For each mark, the offsets at which it occurs. The source is read once. */
function findAll(source: ByteSource, marks: readonly string[]): number[][] {
  const patterns = marks.map((mark) => toBytes(mark as ByteString));
  const overlap = Math.max(...patterns.map(({ length }) => length)) - 1;
  const found = patterns.map((): number[] => []);
  for (const start of searchWindows(source, 0, source.size)) {
    const window = peekAt(source, start, Math.min(MIB + overlap, source.size - start));
    for (const [index, pattern] of patterns.entries()) {
      let at = indexOfBytes(window, pattern);
      while (at >= 0 && at < MIB && found[index].length < MAX_MATCHES) {
        found[index].push(start + at);
        at = indexOfBytes(window, pattern, at + 1);
      }
    }
  }
  return found;
}

function tablesOf(chips: ChipPartitions[], source: TableSource, foundAt: number): PartitionTable[] {
  return chips
    .filter(({ entries }) => entries.length > 0)
    .map(({ chip, entries, fault }) => ({
      source,
      foundAt,
      chip,
      ...resolveNesting(entries),
      ...(fault && { isCutOff: true }),
    }));
}

function chipsOfDeviceTreeAt(source: ByteSource, at: number, chipSize: number): ChipPartitions[] {
  const size = deviceTreeSize(source.read(at, DEVICE_TREE_HEADER_SIZE));
  if (size === undefined || size > MAX_DEVICE_TREE_SIZE) return [];
  const root = unlessCorrupt(() => readDeviceTree(source.read(at, size)));
  return root ? chipsOfDeviceTree(root, chipSize) : [];
}

/** `matches` are those of `TABLE_MARKS`. */
function tablesAt(source: ByteSource, matches: number[][], chipSize: number): PartitionTable[] {
  const [texts, trees] = matches;
  return [
    ...trees.flatMap((at) => tablesOf(chipsOfDeviceTreeAt(source, at, chipSize), 'device-tree', at)),
    ...texts.flatMap((at) => tablesOf(chipsOfTextAt(source, at, chipSize), 'mtdparts', at)),
  ];
}

/** The table at the start of a disk or a partition. This reads only a few sectors. */
export function findDiskTable(source: ByteSource): PartitionTable | undefined {
  return readGptTable(source) ?? readSuperTable(source) ?? readMbrTable(source);
}

/**
 * Every distinct table in an image of data bytes, with one table for each chip that a string or a device tree
 * describes. An image with a GPT or a super partition's table is not searched further.
 */
export function findTables(source: ByteSource, chipSize: number = source.size): PartitionTable[] {
  const disk = findDiskTable(source);
  if (disk && disk.source !== 'mbr') return [disk];
  const [texts, trees, ...kernels] = findAll(source, [...TABLE_MARKS, ...KERNEL_MARKS]);
  const tables = [...(disk ? [disk] : []), ...tablesAt(source, [texts, trees], chipSize)];
  for (const { offset, bytes } of unpackKernels(source, trees, kernels)) {
    const kernel = memorySource(bytes);
    for (const table of tablesAt(kernel, findAll(kernel, TABLE_MARKS), chipSize))
      tables.push({ ...table, foundAt: offset });
  }
  return withoutRepeats(tables);
}
