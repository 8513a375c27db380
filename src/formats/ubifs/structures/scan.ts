// Walks through the nodes of one LEB, and tells a write that a power cut tore from damage.
import { ERASED, indexOfBytes, isFilled, skipFill } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import { HEADER, LE, MAGIC, NODE_ALIGNMENT, NODE_TYPE, PADDING, PADDING_BYTE } from '../layout.js';
import { alignNode, findNodeFault, NODE_FAULTS, type Place } from './node.js';

export const MAGIC_BYTES: Uint8Array = HEADER.encode(LE, { magic: MAGIC }).subarray(
  0,
  HEADER.fields.magic.size,
);

export interface ScannedNode extends Place {
  type: number;
  sqnum: number;
  group: number;
  /** A view of the LEB's bytes. */
  bytes: Uint8Array;
}

export interface Scan {
  /** Without padding nodes. */
  nodes: ScannedNode[];
  /** Where the valid nodes and their padding end. */
  end: number;
  /** Set unless all is erased from `end` on, and `end` starts an I/O unit. */
  fault?: {
    reason: string;
    /** Nothing follows the write in which the fault lies, so a power cut explains it. */
    isTorn: boolean;
  };
}

/**
 * A NOR chip programs a buffer of many bytes at once, and a power cut can tear all of it. Linux asks the chip for the
 * buffer's size. An image does not record it, so this is the largest that is common.
 */
const NOR_WRITE_BUFFER = 512;

/** How many bytes the chip programs at once. */
export const tearableSize = (minIoSize: number): number =>
  minIoSize > NODE_ALIGNMENT ? minIoSize : NOR_WRITE_BUFFER;

/** `leb` is the whole LEB, and `start` is where to begin. The scan ends at the first thing that is no valid node. */
export function scanLeb(leb: Uint8Array, lnum: number, start: number, minIoSize: number): Scan {
  const nodes: ScannedNode[] = [];
  let end = start;
  for (;;) {
    const node = nodeAt(leb, lnum, end);
    if (node && node.type !== NODE_TYPE.padding) {
      nodes.push(node);
      end += alignNode(node.len);
      continue;
    }
    const padding = paddingAt(leb, end, node);
    if (padding === 0) break;
    end += padding;
  }
  return { nodes, end, fault: faultAt(leb, end, minIoSize) };
}

/** `end` is where the valid nodes end. */
function faultAt(leb: Uint8Array, end: number, minIoSize: number): Scan['fault'] {
  if (isFilled(leb, ERASED, end)) {
    const reason = 'the nodes end in the middle of an I/O unit';
    return end % minIoSize === 0 ? undefined : { reason, isTorn: true };
  }
  const writeSize = tearableSize(minIoSize);
  const isLastWrite = (length: number): boolean => isFilled(leb, ERASED, alignUp(end + length, writeSize));
  const nodeFault = findNodeFault(leb, end);
  if (!nodeFault) return { reason: 'a padding node is impossible', isTorn: isLastWrite(1) };
  if (nodeFault === 'magic') {
    const reason = `the bytes at offset ${skipFill(leb, ERASED, end)} are neither a node nor erased`;
    return { reason, isTorn: isLastWrite(1) };
  }
  // The length of a node can be believed if only its CRC is wrong.
  const length = nodeFault === 'crc' ? HEADER.get('len', leb, LE, end) : HEADER.size;
  return { reason: `a node is damaged: ${NODE_FAULTS[nodeFault]}`, isTorn: isLastWrite(length) };
}

/** Bounds the work on a LEB that is full of headers which claim long nodes. */
const MAX_BAD_CRCS_PER_LEB = 1000;

/** Every valid node from `start` on, whatever damage lies between them. Padding nodes are left out. */
export function* salvageNodes(leb: Uint8Array, lnum: number, start = 0): Generator<ScannedNode> {
  let badCrcs = 0;
  let offs = indexOfBytes(leb, MAGIC_BYTES, start);
  while (offs >= 0 && badCrcs < MAX_BAD_CRCS_PER_LEB) {
    const isAligned = offs % NODE_ALIGNMENT === 0;
    const node = isAligned ? nodeAt(leb, lnum, offs) : undefined;
    if (node && node.type !== NODE_TYPE.padding) yield node;
    let next = offs + (node?.len ?? 1);
    if (isAligned && !node && findNodeFault(leb, offs) === 'crc') {
      badCrcs++;
      // A file may hold another UBIFS, whose nodes must not be taken for ours. So a length that proves right is used.
      const end = offs + alignNode(HEADER.get('len', leb, LE, offs));
      if (nodeAt(leb, lnum, end)) next = end;
    }
    offs = indexOfBytes(leb, MAGIC_BYTES, next);
  }
}

/** The node that starts at `offs`, if it is valid. */
export function nodeAt(leb: Uint8Array, lnum: number, offs: number): ScannedNode | undefined {
  if (findNodeFault(leb, offs)) return undefined;
  const { len, type, sqnum, group } = HEADER.read(leb, LE, offs);
  return { lnum, offs, len, type, sqnum, group, bytes: leb.subarray(offs, offs + len) };
}

/** The length of the padding at `offs`, or 0. `node` is the padding node there, if there is one. */
function paddingAt(leb: Uint8Array, offs: number, node?: ScannedNode): number {
  let length = 0;
  if (node) length = node.len + PADDING.get('padLen', node.bytes, LE);
  else while (length < PADDING.size && leb[offs + length] === PADDING_BYTE) length++;
  return length % NODE_ALIGNMENT === 0 && offs + length <= leb.length ? length : 0;
}
