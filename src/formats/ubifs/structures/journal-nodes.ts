// The nodes that only recovery reads. As in leaves.ts, an encoder's node has yet to be sealed.
import { corrupt } from '../../../base/errors.js';
import { type ValuesOf, WORD_RANGE } from '../../../codecs/structs/struct.js';
import {
  COMMIT_START,
  LE,
  LIMITS,
  NODE_TYPE,
  ORPHAN,
  ORPHAN_INUM,
  ORPHAN_LAST_FLAG,
  REFERENCE,
  TRUNCATION,
} from '../layout.js';
import { newNode } from './node.js';

export type TruncationNode = ValuesOf<typeof TRUNCATION>;
export type ReferenceNode = ValuesOf<typeof REFERENCE>;

export interface OrphanNode {
  cmtNo: number;
  /** No further orphan node belongs to that commit. */
  isLast: boolean;
  inums: number[];
}

export function encodeTruncation(truncation: TruncationNode): Uint8Array {
  const node = newNode(NODE_TYPE.truncation, TRUNCATION.size);
  TRUNCATION.write(node, LE, truncation);
  return node;
}

export function decodeTruncation(node: Uint8Array): TruncationNode {
  const truncation = TRUNCATION.read(node, LE);
  const { oldSize, newSize } = truncation;
  if (oldSize > LIMITS.fileSize || newSize >= oldSize)
    throw corrupt(`it cuts a file from ${oldSize} bytes to ${newSize}`);
  return truncation;
}

export function encodeReference(reference: ReferenceNode): Uint8Array {
  const node = newNode(NODE_TYPE.reference, REFERENCE.size);
  REFERENCE.write(node, LE, reference);
  return node;
}

export function encodeCommitStart(cmtNo: number): Uint8Array {
  const node = newNode(NODE_TYPE.commitStart, COMMIT_START.size);
  COMMIT_START.write(node, LE, { cmtNo });
  return node;
}

export function decodeOrphans(node: Uint8Array): OrphanNode {
  const { cmtNoLow, cmtNoHigh } = ORPHAN.read(node, LE);
  const inums: number[] = [];
  for (let at = ORPHAN.size; at + ORPHAN_INUM.size <= node.length; at += ORPHAN_INUM.size)
    inums.push(ORPHAN_INUM.get('inum', node, LE, at));
  const cmtNo = (cmtNoHigh % ORPHAN_LAST_FLAG) * WORD_RANGE + cmtNoLow;
  return { cmtNo, isLast: cmtNoHigh >= ORPHAN_LAST_FLAG, inums };
}
