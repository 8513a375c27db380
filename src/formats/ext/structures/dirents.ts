// The entries in one block of a directory, or in one part of an inline one.
//
// Each entry stores its length, which leads to the next, and the last reaches the end of the block. An entry may be
// longer than its name needs. That slack is where a new entry goes, and what a removed one becomes.

import { corrupt } from '../../../base/errors.js';
import { type ByteString, fromBytes } from '../../../base/names.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import type { NameHashes } from '../../../codecs/checksums/name-hash.js';
import { readU16, readU32, writeU16 } from '../../../codecs/structs/struct.js';
import {
  DIRENT,
  DIRENT_ALIGN,
  DIRENT_HASHES,
  DIRENT_TAIL,
  DIRENT_TAIL_TYPE,
  LE,
  MAX_BLOCK,
} from '../layout.js';
import type { Inode } from './inode.js';

export interface NewDirent {
  ino: number;
  name: ByteString;
  /** Zero without the `filetype` feature. */
  type: number;
  /** Only in a directory that `storesHashes`. */
  hashes?: NameHashes;
}

export interface Dirent extends NewDirent {
  at: number;
}

/** Adding a name reads these fields of every entry in its block, so they are read directly. */
const INO_AT = DIRENT.offsetOf('ino');
const LENGTH_AT = DIRENT.offsetOf('length');
const NAME_LENGTH_AT = DIRENT.offsetOf('nameLength');

export const DOT = '.' as ByteString;
export const DOT_DOT = '..' as ByteString;
export const isDot = (name: string): boolean => name === DOT || name === DOT_DOT;

export const direntSize = (nameLength: number): number =>
  (DIRENT.size + nameLength + DIRENT_ALIGN - 1) & -DIRENT_ALIGN;

export const sizeOfDirent = ({ name, hashes }: NewDirent): number =>
  direntSize(name.length) + (hashes ? DIRENT_HASHES.size : 0);

const IMPOSSIBLE_LENGTH = 'a directory entry has an impossible length';

/** How far the entry at `at` reaches, its slack included. */
export function lengthAt(area: Uint8Array, at: number): number {
  if (at + DIRENT.size > area.length) throw corrupt(IMPOSSIBLE_LENGTH);
  const stored = readU16(area, at + LENGTH_AT, LE);
  // A length of 64 KiB does not fit in 16 bits, and has two special forms.
  const length = area.length === MAX_BLOCK && (stored === MAX_U16 || stored === 0) ? MAX_BLOCK : stored;
  const least = direntSize(area[at + NAME_LENGTH_AT] || 1);
  if (length < least || length % DIRENT_ALIGN !== 0 || at + length > area.length)
    throw corrupt(IMPOSSIBLE_LENGTH);
  return length;
}

const setLength = (area: Uint8Array, at: number, length: number): void =>
  writeU16(area, at + LENGTH_AT, LE, Math.min(length, MAX_U16));

function direntAt(area: Uint8Array, at: number): Dirent {
  const { ino, nameLength, type } = DIRENT.read(area, LE, at);
  return { ino, type, at, name: fromBytes(area, at + DIRENT.size, at + DIRENT.size + nameLength) };
}

/** Whether each entry stores the hashes of its name, as they take the key to compute. */
export const storesHashes = (directory: Inode): boolean =>
  directory.is('encrypted') && directory.is('casefold');

function withHashes(dirent: Dirent, area: Uint8Array, length: number): Dirent {
  const size = direntSize(dirent.name.length);
  if (isDot(dirent.name)) return dirent;
  if (size + DIRENT_HASHES.size > length) throw corrupt('a directory entry has no room for its hashes');
  return { ...dirent, hashes: DIRENT_HASHES.read(area, LE, dirent.at + size) };
}

/** The entries that are in use. */
export function* direntsIn(area: Uint8Array, hasHashes = false): Generator<Dirent> {
  for (let at = 0; at < area.length; ) {
    const length = lengthAt(area, at);
    if (DIRENT.get('ino', area, LE, at) !== 0)
      yield hasHashes ? withHashes(direntAt(area, at), area, length) : direntAt(area, at);
    at += length;
  }
}

/** Compares in place, since making a string of every name would be most of the cost of a lookup. */
function hasName(area: Uint8Array, at: number, name: ByteString): boolean {
  if (area[at + NAME_LENGTH_AT] !== name.length) return false;
  for (let index = name.length - 1; index >= 0; index--) {
    if (area[at + DIRENT.size + index] !== name.charCodeAt(index)) return false;
  }
  return true;
}

export function findDirent(area: Uint8Array, name: ByteString): Dirent | undefined {
  for (let at = 0; at < area.length; ) {
    const length = lengthAt(area, at);
    if (hasName(area, at, name) && DIRENT.get('ino', area, LE, at) !== 0) return direntAt(area, at);
    at += length;
  }
  return undefined;
}

function putDirent(area: Uint8Array, at: number, length: number, entry: NewDirent): void {
  const { ino, name, type, hashes } = entry;
  area.fill(0, at, at + direntSize(name.length));
  if (hashes) DIRENT_HASHES.write(area, LE, hashes, at + direntSize(name.length));
  for (let index = 0; index < name.length; index++) area[at + DIRENT.size + index] = name.charCodeAt(index);
  DIRENT.write(area, LE, { ino, nameLength: name.length, type }, at);
  setLength(area, at, length);
}

/** How many bytes the entry at `at` needs. It has hashes if its new neighbour has. */
function usedAt(area: Uint8Array, at: number, { hashes }: NewDirent): number {
  if (readU32(area, at + INO_AT, LE) === 0) return 0;
  return direntSize(area[at + NAME_LENGTH_AT]) + (hashes ? DIRENT_HASHES.size : 0);
}

/** The entry whose slack has room for the new one. */
export function roomFor(area: Uint8Array, entry: NewDirent): number | undefined {
  const size = sizeOfDirent(entry);
  for (let at = 0; at < area.length; ) {
    const length = lengthAt(area, at);
    if (length >= size && length - usedAt(area, at, entry) >= size) return at;
    at += length;
  }
  return undefined;
}

export function insertDirent(area: Uint8Array, at: number, entry: NewDirent): void {
  const length = lengthAt(area, at);
  const used = usedAt(area, at, entry);
  if (used > 0) setLength(area, at, used);
  putDirent(area, at + used, length - used, entry);
}

/** The entry before takes over its room, and the name is wiped, as Linux does. */
export function removeDirent(area: Uint8Array, at: number): void {
  const length = lengthAt(area, at);
  let previous = 0;
  while (at > 0 && previous + lengthAt(area, previous) < at) previous += lengthAt(area, previous);
  area.fill(0, at, at + length);
  setLength(area, previous, at + length - previous);
}

/** Zeroes all but the entries in use, and the lengths of the others. */
export function clearSlack(area: Uint8Array, hasHashes: boolean): void {
  for (let at = 0; at < area.length; ) {
    const length = lengthAt(area, at);
    const { ino, nameLength } = DIRENT.read(area, LE, at);
    const hashes = ino !== 0 && hasHashes ? withHashes(direntAt(area, at), area, length).hashes : undefined;
    area.fill(0, ino === 0 ? at : at + DIRENT.size + nameLength, at + length);
    if (hashes) DIRENT_HASHES.write(area, LE, hashes, at + direntSize(nameLength));
    setLength(area, at, length);
    at += length;
  }
}

/** Fills a block with just these entries, which fit. */
export function packDirents(area: Uint8Array, entries: readonly NewDirent[]): void {
  area.fill(0);
  setLength(area, 0, area.length);
  let at = 0;
  for (const [index, entry] of entries.entries()) {
    const length = index === entries.length - 1 ? area.length - at : sizeOfDirent(entry);
    putDirent(area, at, length, entry);
    at += length;
  }
}

export function leafChecksumOk(directory: Inode, bytes: Uint8Array): boolean {
  const at = bytes.length - DIRENT_TAIL.size;
  const { type, checksum } = DIRENT_TAIL.read(bytes, LE, at);
  return type === DIRENT_TAIL_TYPE && checksum === crc32c(bytes.subarray(0, at), directory.checksumSeed);
}

export function updateLeafChecksum(directory: Inode, bytes: Uint8Array): void {
  const at = bytes.length - DIRENT_TAIL.size;
  const checksum = crc32c(bytes.subarray(0, at), directory.checksumSeed);
  const tail = { ino: 0, length: DIRENT_TAIL.size, nameLength: 0, type: DIRENT_TAIL_TYPE, checksum };
  DIRENT_TAIL.write(bytes, LE, tail, at);
}
