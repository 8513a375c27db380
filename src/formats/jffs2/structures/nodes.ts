import type { ByteString } from '../../../base/names.js';
import { COMPRESSION, NODE_ALIGNMENT, XREF_DELETED } from '../layout.js';
import type { InodeNode } from './inode-node.js';

export type { InodeNode, InodeState } from './inode-node.js';

interface Placed {
  /** In data bytes from the device's start. */
  offset: number;
  /** The header's `totlen`, not rounded up. */
  length: number;
  /** Whether the mounted tree depends on it. */
  live: boolean;
  /** Marked obsolete in place. */
  marked: boolean;
}

/** With `ino` 0 it is a deletion entry. */
export interface DirentNode extends Placed {
  kind: 'dirent';
  pino: number;
  version: number;
  ino: number;
  mctime: number;
  dtype: number;
  name: ByteString;
}

export interface XattrNode extends Placed {
  kind: 'xattr';
  xid: number;
  version: number;
  prefix: number;
  /** Without the prefix. */
  name: ByteString;
  value: Uint8Array;
}

export interface XrefNode extends Placed {
  kind: 'xref';
  ino: number;
  xid: number;
  /** The `xseqno` field. */
  version: number;
}

export interface BareNode extends Placed {
  kind: 'cleanmarker' | 'padding' | 'summary' | 'unknown';
  type: number;
}

/** A node that says something about the tree. */
export type LogNode = InodeNode | DirentNode | XattrNode | XrefNode;
export type Node = LogNode | BareNode;

export type Problem = 'garbage' | 'overrun' | 'node-crc' | 'data-crc' | 'malformed';

/** Bytes that are neither erased nor a valid node. */
export interface Damage extends Placed {
  kind: 'damage';
  problem: Problem;
  /** The node's type, if its header is valid. */
  type?: number;
  /** It looks like a write that stopped half way. */
  torn: boolean;
  /** One flipped bit explains it. */
  flipped: boolean;
  /** What it most likely was. */
  suspect?: LogNode;
}

export type Item = Node | Damage;

/** The space that a node of this length takes. */
export function padded(length: number): number {
  return Math.ceil(length / NODE_ALIGNMENT) * NODE_ALIGNMENT;
}

export function bareNode(kind: BareNode['kind'], type: number, offset: number, length: number): BareNode {
  return { kind, type, offset, length, live: false, marked: false };
}

export function isLogNode(item: Item): item is LogNode {
  return item.kind === 'inode' || item.kind === 'dirent' || item.kind === 'xattr' || item.kind === 'xref';
}

/** Only a hole may, or Linux's garbage collector turns the data into zeros. */
export function spansPages({ start, dsize, compr }: InodeNode, page: number): boolean {
  return compr !== COMPRESSION.zero && (start % page) + dsize > page;
}

export function isRemoval(node: DirentNode | XrefNode): boolean {
  return node.kind === 'dirent' ? node.ino === 0 : (node.version & XREF_DELETED) !== 0;
}
