// What all nodes share: the common header, its CRC, and the padding between nodes.
import { filled } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import {
  BLOCK_SIZE,
  BRANCH,
  COMMIT_START,
  CRC_SEED,
  CRC_START,
  DATA,
  ENTRY,
  GROUP,
  HEADER,
  INDEX,
  INODE,
  LE,
  MAGIC,
  MASTER,
  MAX_HMAC_LEN,
  MAX_NAME_LENGTH,
  MAX_NODE_SIZE,
  NODE_ALIGNMENT,
  NODE_TYPE,
  ORPHAN,
  ORPHAN_INUM,
  PADDING,
  PADDING_BYTE,
  REFERENCE,
  SIGNATURE,
  SUPERBLOCK,
  TRUNCATION,
} from '../layout.js';

/** Where a node lies. */
export interface Place {
  lnum: number;
  offs: number;
  len: number;
}

export const describePlace = ({ lnum, offs }: Omit<Place, 'len'>): string => `LEB ${lnum}:${offs}`;

/** The space that a node of this length takes. */
export const alignNode = (len: number): number => alignUp(len, NODE_ALIGNMENT);

/** `hashLen` is 0 unless the image is authenticated. */
export function indexNodeSize(childCount: number, hashLen = 0): number {
  return INDEX.size + childCount * (BRANCH.size + hashLen);
}

const ENTRY_LENGTHS = { least: ENTRY.size, most: ENTRY.size + MAX_NAME_LENGTH + 1 };
const exactly = (size: number): { least: number; most: number } => ({ least: size, most: size });

const LENGTHS: Readonly<Record<number, { least: number; most: number } | undefined>> = {
  [NODE_TYPE.inode]: { least: INODE.size, most: MAX_NODE_SIZE },
  [NODE_TYPE.data]: { least: DATA.size, most: DATA.size + BLOCK_SIZE },
  [NODE_TYPE.dent]: ENTRY_LENGTHS,
  [NODE_TYPE.xent]: ENTRY_LENGTHS,
  [NODE_TYPE.truncation]: exactly(TRUNCATION.size),
  [NODE_TYPE.padding]: exactly(PADDING.size),
  [NODE_TYPE.superblock]: exactly(SUPERBLOCK.size),
  [NODE_TYPE.master]: exactly(MASTER.size),
  [NODE_TYPE.reference]: exactly(REFERENCE.size),
  [NODE_TYPE.index]: { least: INDEX.size + BRANCH.size, most: Infinity },
  [NODE_TYPE.commitStart]: exactly(COMMIT_START.size),
  [NODE_TYPE.orphan]: { least: ORPHAN.size + ORPHAN_INUM.size, most: Infinity },
  [NODE_TYPE.auth]: { least: HEADER.size, most: HEADER.size + MAX_HMAC_LEN },
  [NODE_TYPE.signature]: { least: SIGNATURE.size, most: Infinity },
};

export function isPossibleLength(type: number, len: number): boolean {
  const range = LENGTHS[type];
  return range !== undefined && len >= range.least && len <= range.most;
}

export const nodeCrc = (node: Uint8Array): number => crc32(node.subarray(CRC_START), CRC_SEED);

export const NODE_FAULTS = {
  magic: 'no node starts there',
  header: 'its type or length is impossible',
  crc: 'its CRC is wrong',
} as const;
export type NodeFault = keyof typeof NODE_FAULTS;

/** What is wrong with the node that starts at `at`, if anything is. It must end within `bytes`. */
export function findNodeFault(bytes: Uint8Array, at = 0): NodeFault | undefined {
  if (at + HEADER.size > bytes.length) return 'magic';
  const { magic, crc, len, type } = HEADER.read(bytes, LE, at);
  if (magic !== MAGIC) return 'magic';
  if (!isPossibleLength(type, len) || at + len > bytes.length) return 'header';
  return crc32(bytes.subarray(at + CRC_START, at + len), CRC_SEED) === crc ? undefined : 'crc';
}

/** A node of zeros with its header begun. Once its fields are written, `sealNode` completes it. */
export function newNode(type: number, len: number): Uint8Array {
  const node = filled(len, 0);
  HEADER.write(node, LE, { magic: MAGIC, len, type });
  return node;
}

/** Gives a node its sequence number, its place in a group and its CRC, and returns it. */
export function sealNode(node: Uint8Array, sqnum: number, group: number = GROUP.none): Uint8Array {
  HEADER.write(node, LE, { sqnum, group });
  HEADER.set('crc', node, LE, nodeCrc(node));
  return node;
}

/** The bytes that fill a gap, whose length is a multiple of 8. They need no sealing. */
export function encodePadding(length: number): Uint8Array {
  if (length < PADDING.size) return filled(length, PADDING_BYTE);
  const node = newNode(NODE_TYPE.padding, PADDING.size);
  PADDING.write(node, LE, { padLen: length - PADDING.size });
  const gap = filled(length, 0);
  gap.set(sealNode(node, 0));
  return gap;
}
