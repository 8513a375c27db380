// The LPT's four kinds of node. Each is a CRC-16, a type, and fields packed from the lowest bit with no gaps.
import { corrupt } from '../../../base/errors.js';
import { alignUp, MAX_U16 } from '../../../base/numbers.js';
import { crc16 } from '../../../codecs/checksums/crc16.js';
import type { LptGeometry } from './geometry.js';
import { LPT_CRC_BITS, LPT_FANOUT, LPT_NODE, LPT_TYPE_BITS } from './layout.js';
import type { LebProperties } from './properties.js';

export interface LptPlace {
  lnum: number;
  offs: number;
}

/** The space in one LEB of the LPT area itself. */
export interface LptLeb {
  free: number;
  dirty: number;
}

type Kind = keyof typeof LPT_NODE;

/** A pnode counts space in units of this many bytes. */
const SPACE_UNIT = 8;

const crcOf = (node: Uint8Array): number => crc16(node.subarray(LPT_CRC_BITS / 8), MAX_U16);

/** A cursor over the bits of one node. */
class Fields {
  private readonly bytes: Uint8Array;
  private at: number;

  constructor(bytes: Uint8Array, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  get(width: number): number {
    let value = 0;
    for (let bit = 0; bit < width; bit++, this.at++)
      value |= ((this.bytes[this.at >> 3] >> (this.at & 7)) & 1) << bit;
    return value >>> 0;
  }

  put(value: number, width: number): void {
    for (let bit = 0; bit < width; bit++, this.at++)
      this.bytes[this.at >> 3] |= ((value >>> bit) & 1) << (this.at & 7);
  }
}

function pack(kind: Kind, size: number, putFields: (fields: Fields) => void): Uint8Array {
  const node = new Uint8Array(size);
  const fields = new Fields(node, LPT_CRC_BITS);
  fields.put(LPT_NODE[kind], LPT_TYPE_BITS);
  putFields(fields);
  new Fields(node).put(crcOf(node), LPT_CRC_BITS);
  return node;
}

function open(kind: Kind, node: Uint8Array): Fields {
  const fields = new Fields(node);
  if (fields.get(LPT_CRC_BITS) !== crcOf(node)) throw corrupt('fails its checksum');
  if (fields.get(LPT_TYPE_BITS) !== LPT_NODE[kind]) throw corrupt('is a node of another type');
  return fields;
}

/**
 * In the big model each node carries a number, by which garbage collection finds its place in the tree. A pnode's is
 * its column. An nnode's is the path from the root in base 4, with the first step lowest and a 1 above the last.
 */
function numberOf({ levelSizes }: LptGeometry, level: number, column: number): number {
  if (level === 0) return column;
  let number = 1;
  let path = column;
  for (let above = level + 1; above < levelSizes.length; above++) {
    number = number * LPT_FANOUT + (path % LPT_FANOUT);
    path = Math.floor(path / LPT_FANOUT);
  }
  return number;
}

function requireNumber(fields: Fields, geometry: LptGeometry, level: number, column: number): void {
  if (geometry.bigLpt && fields.get(geometry.bits.number) !== numberOf(geometry, level, column))
    throw corrupt('belongs elsewhere in the tree');
}

export function encodePnode(
  geometry: LptGeometry,
  column: number,
  lebs: readonly LebProperties[],
): Uint8Array {
  const { bits } = geometry;
  return pack('pnode', geometry.pnodeSize, (fields) => {
    fields.put(column, bits.number);
    for (const { free, dirty, isIndex } of lebs) {
      fields.put(free / SPACE_UNIT, bits.space);
      fields.put(dirty / SPACE_UNIT, bits.space);
      fields.put(isIndex ? 1 : 0, 1);
    }
  });
}

export function decodePnode(geometry: LptGeometry, column: number, node: Uint8Array): LebProperties[] {
  const { bits, lebSize, minIoSize } = geometry;
  const fields = open('pnode', node);
  requireNumber(fields, geometry, 0, column);
  return Array.from({ length: LPT_FANOUT }, () => {
    const free = fields.get(bits.space) * SPACE_UNIT;
    const dirty = fields.get(bits.space) * SPACE_UNIT;
    if (free + dirty > lebSize || free % minIoSize !== 0)
      throw corrupt(`gives a LEB ${free} free and ${dirty} dirty bytes, which is impossible`);
    return { free, dirty, isIndex: fields.get(1) === 1 };
  });
}

/** A branch is undefined where nothing was written, because all the LEBs below it are empty. */
export function encodeNnode(
  geometry: LptGeometry,
  level: number,
  column: number,
  branches: readonly (LptPlace | undefined)[],
): Uint8Array {
  const { bits, lptFirst, lptLebs } = geometry;
  return pack('nnode', geometry.nnodeSize, (fields) => {
    fields.put(numberOf(geometry, level, column), bits.number);
    for (let slot = 0; slot < LPT_FANOUT; slot++) {
      const branch = branches[slot];
      fields.put(branch ? branch.lnum - lptFirst : lptLebs, bits.lptLnum);
      fields.put(branch?.offs ?? 0, bits.lptOffset);
    }
  });
}

export function decodeNnode(
  geometry: LptGeometry,
  level: number,
  column: number,
  node: Uint8Array,
): (LptPlace | undefined)[] {
  const { bits, lptFirst, lptLebs } = geometry;
  const fields = open('nnode', node);
  requireNumber(fields, geometry, level, column);
  return Array.from({ length: LPT_FANOUT }, () => {
    const leb = fields.get(bits.lptLnum);
    const offs = fields.get(bits.lptOffset);
    return leb === lptLebs && offs === 0 ? undefined : { lnum: lptFirst + leb, offs };
  });
}

export function encodeLtab({ bits, ltabSize }: LptGeometry, ltab: readonly LptLeb[]): Uint8Array {
  return pack('ltab', ltabSize, (fields) => {
    for (const { free, dirty } of ltab) {
      fields.put(free, bits.lptSpace);
      fields.put(dirty, bits.lptSpace);
    }
  });
}

export function decodeLtab({ bits, lptLebs, lebSize }: LptGeometry, node: Uint8Array): LptLeb[] {
  const fields = open('ltab', node);
  return Array.from({ length: lptLebs }, () => {
    const free = fields.get(bits.lptSpace);
    const dirty = fields.get(bits.lptSpace);
    if (free + dirty > lebSize)
      throw corrupt(`gives a LEB ${free} free and ${dirty} dirty bytes, which is impossible`);
    return { free, dirty };
  });
}

export function encodeLsave({ bits, lsaveSize }: LptGeometry, lnums: readonly number[]): Uint8Array {
  return pack('lsave', lsaveSize, (fields) => {
    for (const lnum of lnums) fields.put(lnum, bits.lnum);
  });
}

export function decodeLsave({ bits, lsaveCnt }: LptGeometry, node: Uint8Array): number[] {
  const fields = open('lsave', node);
  return Array.from({ length: lsaveCnt }, () => fields.get(bits.lnum));
}

/** The node that `bytes` start with, if a valid one does. */
function identify(geometry: LptGeometry, bytes: Uint8Array): { kind: Kind; len: number } | undefined {
  const fields = new Fields(bytes);
  const crc = fields.get(LPT_CRC_BITS);
  const type = fields.get(LPT_TYPE_BITS);
  const kind = (Object.keys(LPT_NODE) as Kind[]).find((kind) => LPT_NODE[kind] === type);
  const len = kind ? geometry[`${kind}Size`] : 0;
  return kind && len > 0 && len <= bytes.length && crcOf(bytes.subarray(0, len)) === crc
    ? { kind, len }
    : undefined;
}

/** The nodes of one LEB, obsolete ones included, up to the first fault. Each commit starts at a new I/O unit. */
export function scanLptLeb(
  geometry: LptGeometry,
  leb: Uint8Array,
): { nodes: { kind: Kind; offs: number; len: number }[]; end: number } {
  const nodes = [];
  for (let end = 0; ; ) {
    const node = identify(geometry, leb.subarray(end));
    if (node) nodes.push({ ...node, offs: end });
    else if (end % geometry.minIoSize === 0) return { nodes, end };
    end = node ? end + node.len : alignUp(end, geometry.minIoSize);
  }
}
