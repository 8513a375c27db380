// Keys, which order the index: by inode number, then by type, then by block number or name hash.
import type { ByteString } from '../../../base/names.js';
import {
  KEY,
  KEY_OFFSET,
  KEY_TYPE,
  KEY_VALUE_BITS,
  type KeyHash,
  LE,
  MAX_KEY_VALUE,
  NODE_NAMES,
  RESERVED_HASHES,
} from '../layout.js';

export interface Key {
  readonly inum: number;
  /** One of `KEY_TYPE`. */
  readonly type: number;
  /** A block number or the hash of a name. It is 0 for an inode. */
  readonly value: number;
}

export const inodeKey = (inum: number): Key => ({ inum, type: KEY_TYPE.inode, value: 0 });
export const dataKey = (inum: number, block: number): Key => ({ inum, type: KEY_TYPE.data, value: block });

export function dentKey(directory: number, name: ByteString, hash: KeyHash): Key {
  return { inum: directory, type: KEY_TYPE.dent, value: hashName(name, hash) };
}

export function xentKey(host: number, name: ByteString, hash: KeyHash): Key {
  return { inum: host, type: KEY_TYPE.xent, value: hashName(name, hash) };
}

/** The first and the last key that an inode can have: of one type, or else of any. */
export function keysOf(inum: number, type?: number): [Key, Key] {
  return [
    { inum, type: type ?? KEY_TYPE.inode, value: 0 },
    { inum, type: type ?? KEY_TYPE.xent, value: MAX_KEY_VALUE },
  ];
}

export function compareKeys(a: Key, b: Key): number {
  return a.inum - b.inum || a.type - b.type || a.value - b.value;
}

/** Several entries may share such a key, and only their names tell them apart. */
export const isHashedKey = ({ type }: Key): boolean => type === KEY_TYPE.dent || type === KEY_TYPE.xent;

/** From the two words on flash. */
export function unpackKey(inum: number, rest: number): Key {
  return { inum, type: rest >>> KEY_VALUE_BITS, value: rest & MAX_KEY_VALUE };
}

export function packKey({ inum, type, value }: Key): { inum: number; rest: number } {
  return { inum, rest: ((type << KEY_VALUE_BITS) | value) >>> 0 };
}

/** Of an inode, a data node or an entry. */
export function keyOfNode(node: Uint8Array): Key {
  const { inum, rest } = KEY.read(node, LE, KEY_OFFSET);
  return unpackKey(inum, rest);
}

export function describeKey({ inum, type, value }: Key): string {
  if (type === KEY_TYPE.inode) return `inode ${inum}`;
  if (type === KEY_TYPE.data) return `block ${value} of inode ${inum}`;
  return `the ${NODE_NAMES[type]} with hash ${value} in inode ${inum}`;
}

export function hashName(name: ByteString, hash: KeyHash): number {
  const value = (hash === 'r5' ? r5Hash(name) : firstFourBytes(name)) & MAX_KEY_VALUE;
  return value < RESERVED_HASHES ? value + RESERVED_HASHES : value;
}

function r5Hash(name: ByteString): number {
  let hash = 0;
  for (let at = 0; at < name.length; at++) {
    const signedByte = (name.charCodeAt(at) << 24) >> 24;
    hash = Math.imul(hash + (signedByte << 4) + (signedByte >> 4), 11);
  }
  return hash;
}

function firstFourBytes(name: ByteString): number {
  let word = 0;
  for (let at = 0; at < Math.min(name.length, 4); at++) word |= name.charCodeAt(at) << (8 * at);
  return word;
}
