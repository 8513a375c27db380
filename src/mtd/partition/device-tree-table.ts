// The partitions that a device tree gives its flash chips, by the rules of Linux's drivers/mtd/parsers/ofpart_core.c.

import {
  childNamed,
  type DeviceTreeNode,
  numberOfCells,
  numberProperty,
  textProperty,
} from '../../codecs/structs/device-tree.js';
import { CELL_SIZE } from '../../codecs/structs/device-tree-layout.js';
import { type ChipPartitions, parseMtdparts } from './mtdparts.js';
import { MAX_PARTITIONS, type TableEntry } from './table.js';

/** In the old binding nothing marks a node as a flash chip, so we go by its name or its `compatible`. */
const FLASH_NODE = /flash|nand|\bnor\b|m25p|[ms]x?25[a-z]|w25[qx]|n25q|at45|mtd-r[ao]m/i;
const BOOT_ARGUMENTS = ['bootargs', 'bootargs-override', 'bootargs-append'];

type Placed = Omit<TableEntry, 'number'>;

const isDisabled = (node: DeviceTreeNode): boolean => textProperty(node, 'status') === 'disabled';

/** Where a child lies in its parent. `#address-cells` splits `reg` into the offset and the size. */
function placeOf(node: DeviceTreeNode, addressCells: number): { offset: number; size: number } | undefined {
  const reg = node.properties.get('reg')?.value;
  if (!reg) return undefined;
  const offset = numberOfCells(reg.subarray(0, addressCells * CELL_SIZE));
  const size = numberOfCells(reg.subarray(addressCells * CELL_SIZE));
  if (offset === undefined || size === undefined || !Number.isSafeInteger(offset + size)) return undefined;
  return { offset, size };
}

/**
 * The partitions below a chip or a partition, which spans `offset` and `size`. Each is followed by its own, as Linux
 * numbers them. The new binding keeps them in a node called `partitions`; the old one has them as direct children.
 */
function partitionsBelow(owner: DeviceTreeNode, span: Placed, isChip: boolean): Placed[] {
  const dedicated = childNamed(owner, 'partitions');
  const list = dedicated ?? owner;
  const compatible = textProperty(list, 'compatible');
  const isMarked = dedicated !== undefined || compatible?.endsWith('-partitions') === true;
  // A partition's other children are cells, such as a MAC address.
  if (!isMarked && !isChip) return [];
  // If `#address-cells` is inherited, the two halves of `reg` are all but always equally long.
  const addressCells = numberProperty(list, '#address-cells');

  return list.children.flatMap((node) => {
    if (!isMarked && node.properties.has('compatible')) return [];
    const cells = (node.properties.get('reg')?.value.length ?? 0) / CELL_SIZE;
    const place = placeOf(node, addressCells ?? Math.ceil(cells / 2));
    if (!place) return [];
    const partition = {
      name: textProperty(node, 'label') ?? node.name.split('@')[0],
      offset: span.offset + place.offset,
      // To Linux, the size 0 means all that is left.
      size: place.size || Math.max(0, span.size - place.offset),
    };
    return [partition, ...partitionsBelow(node, partition, false)];
  });
}

function isFlashChip(node: DeviceTreeNode): boolean {
  if (childNamed(node, 'partitions')) return true;
  if (node.children.some(({ name }) => name.startsWith('partition@'))) return true;
  const hasLabels = node.children.some(({ properties }) => properties.has('label'));
  return hasLabels && FLASH_NODE.test(`${node.name} ${textProperty(node, 'compatible') ?? ''}`);
}

function* chipsBelow(node: DeviceTreeNode, chipSize: number): Generator<ChipPartitions> {
  if (isDisabled(node)) return;
  const partitions = isFlashChip(node) ? partitionsBelow(node, { offset: 0, size: chipSize }, true) : [];
  if (partitions.length === 0) {
    for (const child of node.children) yield* chipsBelow(child, chipSize);
  } else if (partitions.length <= MAX_PARTITIONS) {
    yield { chip: node.name, entries: partitions.map((partition, number) => ({ number, ...partition })) };
  }
}

/** Those of the kernel's command line come first, because Linux prefers them. */
export function chipsOfDeviceTree(root: DeviceTreeNode, chipSize: number): ChipPartitions[] {
  const chosen = childNamed(root, 'chosen');
  const commandLine = BOOT_ARGUMENTS.map((name) => (chosen && textProperty(chosen, name)) ?? '').join(' ');
  const start = commandLine.search(/(?:mtd|blkdev)parts=/);
  const fromCommandLine = start < 0 ? [] : parseMtdparts(commandLine.slice(start), chipSize).chips;
  return [...fromCommandLine.filter(({ entries }) => entries.length > 0), ...chipsBelow(root, chipSize)];
}
