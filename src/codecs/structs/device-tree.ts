// Reads a flattened device tree: a board's description for Linux, or one of U-Boot's FIT images.
import { corrupt } from '../../base/errors.js';
import { fromBytes, fromCString, toText } from '../../base/names.js';
import { alignUp } from '../../base/numbers.js';
import * as layout from './device-tree-layout.js';
import { readU32, WORD_RANGE } from './struct.js';

const { CELL_SIZE, HEADER, PROPERTY_HEADER } = layout;

export const DEVICE_TREE_MAGIC: Uint8Array = layout.MAGIC_BYTES;
export const DEVICE_TREE_HEADER_SIZE: number = HEADER.size;

/** Linux has the same limit. */
const MAX_DEPTH = 64;
/** Nodes and properties together. The largest trees in Linux have about a tenth of this. */
const MAX_ITEMS = 200_000;
const MAX_NAME_LENGTH = 256;

export interface DeviceTreeProperty {
  /** A view of the blob, not a copy. */
  value: Uint8Array;
  /** Where the value lies in the blob. */
  offset: number;
}

export interface DeviceTreeNode {
  /** With its unit address, as in `partition@40000`. The root's is empty. */
  name: string;
  properties: Map<string, DeviceTreeProperty>;
  children: DeviceTreeNode[];
}

/** The length of the blob that starts with these bytes, or undefined if they are not a device tree's header. */
export function deviceTreeSize(head: Uint8Array): number | undefined {
  if (head.length < HEADER.size) return undefined;
  const header = HEADER.read(head, 'big');
  const isSound =
    header.magic === layout.MAGIC &&
    header.version >= layout.FIRST_VERSION &&
    header.oldestCompatibleVersion <= layout.LAST_VERSION &&
    header.structureAt >= HEADER.size &&
    header.structureAt < header.totalSize &&
    header.stringsAt + header.stringsSize <= header.totalSize;
  return isSound ? header.totalSize : undefined;
}

function nameAt(bytes: Uint8Array, at: number): string {
  const length = bytes.subarray(at, at + MAX_NAME_LENGTH).indexOf(0);
  if (length < 0) throw corrupt('a name in the device tree has no end');
  return fromBytes(bytes, at, at + length);
}

/** The root node of the blob that starts at the first byte. Throws `corrupt` if it is damaged or cut off. */
export function readDeviceTree(blob: Uint8Array): DeviceTreeNode {
  const size = deviceTreeSize(blob);
  if (size === undefined) throw corrupt('the device tree has no valid header');
  if (size > blob.length) throw corrupt(`the device tree is cut off after ${blob.length} of ${size} bytes`);
  const { structureAt, stringsAt, stringsSize } = HEADER.read(blob, 'big');
  const strings = blob.subarray(stringsAt, stringsAt + stringsSize);

  const openNodes: DeviceTreeNode[] = [];
  let items = 0;
  for (let at = structureAt; at + CELL_SIZE <= size; ) {
    const token = readU32(blob, at, 'big');
    at += CELL_SIZE;
    if (token === layout.NOP) continue;
    if (++items > MAX_ITEMS) throw corrupt(`the device tree has more than ${MAX_ITEMS} items`);
    const current = openNodes.at(-1);
    if (token === layout.BEGIN_NODE) {
      if (openNodes.length === MAX_DEPTH) throw corrupt(`the device tree is over ${MAX_DEPTH} levels deep`);
      const node: DeviceTreeNode = { name: nameAt(blob, at), properties: new Map(), children: [] };
      current?.children.push(node);
      openNodes.push(node);
      at += alignUp(node.name.length + 1, CELL_SIZE);
    } else if (token === layout.PROPERTY && current) {
      const property = PROPERTY_HEADER.read(blob, 'big', at);
      const offset = at + PROPERTY_HEADER.size;
      const value = blob.subarray(offset, offset + property.length);
      current.properties.set(nameAt(strings, property.nameAt), { value, offset });
      at = offset + alignUp(property.length, CELL_SIZE);
    } else if (token === layout.END_NODE && current) {
      openNodes.pop();
      if (openNodes.length === 0) return current;
    } else {
      throw corrupt(`the device tree is damaged at its byte ${at - CELL_SIZE}`);
    }
  }
  throw corrupt('the device tree ends inside a node');
}

export function childNamed(node: DeviceTreeNode, name: string): DeviceTreeNode | undefined {
  return node.children.find((child) => child.name === name);
}

/** A property as text. Of a list of strings, this is the first. */
export function textProperty(node: DeviceTreeNode, name: string): string | undefined {
  const property = node.properties.get(name);
  return property && toText(fromCString(property.value));
}

/** A number of one or two cells. */
export function numberOfCells(cells: Uint8Array): number | undefined {
  if (cells.length === CELL_SIZE) return readU32(cells, 0, 'big');
  if (cells.length !== 2 * CELL_SIZE) return undefined;
  return readU32(cells, 0, 'big') * WORD_RANGE + readU32(cells, CELL_SIZE, 'big');
}

export function numberProperty(node: DeviceTreeNode, name: string): number | undefined {
  const property = node.properties.get(name);
  return property && numberOfCells(property.value);
}
