// The nodes of the index, a B+ tree. Those of level 0 have branches to leaves.
import { corrupt } from '../../../base/errors.js';
import { BRANCH, INDEX, KEY_TYPE, LE, MAX_LEVELS, NODE_ALIGNMENT, NODE_TYPE } from '../layout.js';
import { compareKeys, isHashedKey, type Key, packKey, unpackKey } from './key.js';
import { indexNodeSize, isPossibleLength, newNode, type Place } from './node.js';
import type { Superblock } from './superblock.js';

export interface Branch extends Place {
  key: Key;
}

export interface IndexNode {
  level: number;
  branches: Branch[];
}

/** The node has yet to be sealed. */
export function encodeIndex({ level, branches }: IndexNode): Uint8Array {
  const node = newNode(NODE_TYPE.index, indexNodeSize(branches.length));
  INDEX.write(node, LE, { childCnt: branches.length, level });
  for (const [slot, { key, lnum, offs, len }] of branches.entries()) {
    const { inum, rest } = packKey(key);
    BRANCH.write(node, LE, { lnum, offs, len, inum, rest }, indexNodeSize(slot));
  }
  return node;
}

/** Throws `corrupt` on what Linux would refuse. */
export function decodeIndex(node: Uint8Array, sb: Superblock): IndexNode {
  const { childCnt, level } = INDEX.read(node, LE);
  if (childCnt > sb.fanout || level > MAX_LEVELS || node.length !== indexNodeSize(childCnt, sb.hashLen))
    throw corrupt(`it claims ${childCnt} branches at level ${level}`);
  // An array that grows by `push` would reserve twice the room.
  const branches = new Array<Branch>(childCnt);
  for (let slot = 0; slot < childCnt; slot++) {
    const { lnum, offs, len, inum, rest } = BRANCH.read(node, LE, indexNodeSize(slot, sb.hashLen));
    const key = unpackKey(inum, rest);
    const branch = { key, lnum, offs, len };
    const childType = level === 0 ? key.type : NODE_TYPE.index;
    if (key.type > KEY_TYPE.xent || !isPossibleLength(childType, len) || !isInMainArea(branch, sb))
      throw corrupt(`its branch ${slot} is impossible`);
    const order = slot === 0 ? -1 : compareKeys(branches[slot - 1].key, key);
    if (order > 0 || (order === 0 && !isHashedKey(key))) throw corrupt('its keys are out of order');
    branches[slot] = branch;
  }
  return { level, branches };
}

export function isInMainArea({ lnum, offs, len }: Place, sb: Superblock): boolean {
  return lnum >= sb.mainFirst && lnum < sb.lebCnt && offs % NODE_ALIGNMENT === 0 && offs + len <= sb.lebSize;
}

/** Whether a child's keys lie between its branch's and the next. Only a hash can be shared with the next child. */
export function isWithinKeys(branches: readonly Branch[], low: Key, high: Key): boolean {
  const order = compareKeys(branches[branches.length - 1].key, high);
  return compareKeys(branches[0].key, low) >= 0 && (order < 0 || (order === 0 && isHashedKey(high)));
}
