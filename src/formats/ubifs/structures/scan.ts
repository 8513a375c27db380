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

/** `leb` is the whole LEB, and `start` is where to begin. The scan ends at the first thing that is no valid node. */
export function scanLeb(leb: Uint8Array, lnum: number, start: number, minIoSize: number): Scan {
  const nodes: ScannedNode[] = [];
  let end = start;
  for (;;) {
    const node = nodeAt(leb, lnum, end);
    const length = node && node.type !== NODE_TYPE.padding ? alignNode(node.len) : paddingAt(leb, end, node);
    if (length === 0) break;
    if (node && node.type !== NODE_TYPE.padding) nodes.push(node);
    end += length;
  }
  const isErased = isFilled(leb, ERASED, end);
  if (isErased && end % minIoSize === 0) return { nodes, end };

  const nodeFault = findNodeFault(leb, end);
  // The length of a node can be believed if only its CRC is wrong.
  const written = { crc: () => HEADER.get('len', leb, LE, end), header: () => HEADER.size, magic: () => 1 };
  const writeSize = minIoSize > NODE_ALIGNMENT ? minIoSize : NOR_WRITE_BUFFER;
  const isTorn = isFilled(leb, ERASED, alignUp(end + written[nodeFault ?? 'magic'](), writeSize));
  let reason = nodeFault ? `a node is damaged: ${NODE_FAULTS[nodeFault]}` : 'a padding node is impossible';
  if (nodeFault === 'magic') {
    reason = isErased
      ? 'the nodes end in the middle of an I/O unit'
      : `the bytes at offset ${skipFill(leb, ERASED, end)} are neither a node nor erased`;
  }
  return { nodes, end, fault: { reason, isTorn } };
}

/** Every valid node from `start` on, whatever damage lies between them. Padding nodes are left out. */
export function* salvageNodes(leb: Uint8Array, lnum: number, start = 0): Generator<ScannedNode> {
  for (let offs = indexOfBytes(leb, MAGIC_BYTES, start); offs >= 0; ) {
    const node = offs % NODE_ALIGNMENT === 0 ? nodeAt(leb, lnum, offs) : undefined;
    if (node && node.type !== NODE_TYPE.padding) yield node;
    offs = indexOfBytes(leb, MAGIC_BYTES, offs + (node?.len ?? 1));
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
