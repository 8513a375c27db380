// Finds the first node in a file, and where the file system that it belongs to starts.

import {
  type Endian,
  ERASED,
  indexOfBytes,
  isFilled,
  lengthWithoutFill,
  sameBytes,
} from '../../../base/bytes.js';
import { alignDown, KIB, MIB } from '../../../base/numbers.js';
import { searchWindows } from '../../../mtd/store/blank-space.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import { ACCURATE, FIRST_VERSION, HEADER, MAGIC, MIN_ERASE_SIZE, ROOT_INO, WORD } from '../layout.js';
import type { Scanner } from '../read/scan.js';
import { endOf, type Node } from '../structures/items.js';

/** How many bytes without a valid node may lie inside a file system, erased ones apart. */
export const LONGEST_DAMAGE: number = 256 * KIB;
/** Fewer erased bytes than this before garbage are no sign of a half-erased block. */
const SHORTEST_ERASE = 64;

interface FirstNode {
  node: Node;
  scanner: Scanner;
}

/** Byte sums are weak evidence, so the fields must make sense too. */
function isConvincing({ header }: Node): boolean {
  const { accurate, ino, mode } = header;
  return accurate === ACCURATE && ino >= ROOT_INO && typeOfMode(mode) !== undefined;
}

/** The node that every build begins with. */
export function isFirstRoot({ header }: Node): boolean {
  return header.ino === ROOT_INO && header.version === FIRST_VERSION;
}

function magicBytes(endian: Endian): Uint8Array {
  return HEADER.encode(endian, { magic: MAGIC }).subarray(0, WORD);
}

/** The first node that starts before `limit`, at any alignment. */
export function findFirstNode(source: ByteSource, scanners: Scanner[], limit: number): FirstNode | undefined {
  for (const base of searchWindows(source, 0, Math.min(limit, source.size))) {
    const window = source.read(base, Math.min(MIB, limit - base) + WORD - 1);
    let first: FirstNode | undefined;
    for (const scanner of scanners) {
      const magic = magicBytes(scanner.endian);
      const end = first ? first.node.at - base : window.length;
      for (let at = indexOfBytes(window, magic); at >= 0 && at < end; ) {
        const item = scanner.itemAt(base + at);
        if (item.kind === 'node' && isConvincing(item)) {
          first = { node: item, scanner };
          break;
        }
        // Data that has been summed once is not searched again.
        const isSummed = item.kind === 'node' || (item.kind === 'damage' && item.problem === 'data-checksum');
        at = indexOfBytes(window, magic, at + (isSummed ? item.length : 1));
      }
    }
    if (first) return first;
  }
  return undefined;
}

/** The first node, if all before it is what a device can start with: free space, zeros, or a broken node. */
export function firstNodeFromStart(scanner: Scanner): Node | undefined {
  let budget = LONGEST_DAMAGE;
  let expectsGarbage = false;
  for (let at = 0; at < scanner.source.size && budget > 0; ) {
    const item = scanner.itemAt(at, at + (expectsGarbage ? budget : MIN_ERASE_SIZE));
    if (item.kind === 'node' && isConvincing(item)) return item;
    const { kind, length } = item;
    const isGarbage = kind === 'damage' && !startsLikeNode(scanner, at);
    if (isGarbage && !expectsGarbage && length > WORD) return undefined;
    // Pieces of nodes may follow a half-erased stretch, or a broken node.
    if (kind === 'erased' && length >= SHORTEST_ERASE) expectsGarbage = true;
    if (kind === 'damage' && !isGarbage) expectsGarbage = true;
    // Void nodes come in any number.
    if (kind === 'damage' || kind === 'zeros') budget -= length;
    at = endOf(item);
  }
  return undefined;
}

export function startsLikeNode(scanner: Scanner, at: number): boolean {
  return sameBytes(scanner.source.read(at, WORD), magicBytes(scanner.endian)) || scanner.hasDamagedMagic(at);
}

/** Where a file system starts whose first valid node follows other data. */
export function startBefore({ node, scanner }: FirstNode): number {
  const { source } = scanner;
  if (isFirstRoot(node) || node.at % MIN_ERASE_SIZE === 0) return node.at;
  const from = Math.max(0, node.at - LONGEST_DAMAGE);
  const before = source.read(from, node.at - from);
  const zerosStart = node.at - alignDown(before.length - lengthWithoutFill(before, 0), WORD);
  if (zerosStart < node.at && isPrecededByErased(source, zerosStart)) return zerosStart;

  // In a dump of whole blocks, a little garbage before a node in mid-log is a damaged start.
  const isDump = source.size % MIN_ERASE_SIZE === 0 && node.at % WORD === 0;
  return isDump && from === 0 ? 0 : node.at;
}

function isPrecededByErased(source: ByteSource, at: number): boolean {
  return at >= MIN_ERASE_SIZE && isFilled(source.read(at - MIN_ERASE_SIZE, MIN_ERASE_SIZE), ERASED);
}
