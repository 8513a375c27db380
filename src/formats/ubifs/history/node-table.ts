// The surviving nodes, one row for each sequence number. A leaf becomes an object only when it is asked for.
import { corrupt } from '../../../base/errors.js';
import type { StaleCopy } from '../../../mtd/ubi/leb-device.js';
import { Column } from '../../shared/column.js';
import { memoize } from '../../shared/history/memoize.js';
import { HEADER, INODE_FLAG, LE, NODE_TYPE } from '../layout.js';
import { type Key, keyOfNode, packKey, unpackKey } from '../structures/key.js';
import {
  decodeData,
  decodeEntry,
  decodeInode,
  type EntryNode,
  type InodeNode,
  isLeafType,
} from '../structures/leaves.js';
import type { Place } from '../structures/node.js';
import type { ScannedNode } from '../structures/scan.js';
import type { OldIndex, OldLeaf } from './commits.js';

interface InodeFields
  extends Pick<InodeNode, 'size' | 'nlink' | 'creatSqnum' | 'mode' | 'uid' | 'gid' | 'mtime'> {
  kind: 'inode';
  isEncrypted: boolean;
}

interface BlockFields {
  kind: 'data';
  size: number;
  isEncrypted: boolean;
}

type EntryFields = Pick<EntryNode, 'name' | 'inum' | 'cookie'>;
type Fields = InodeFields | BlockFields | EntryFields;

export interface OldInode extends OldLeaf, InodeFields {
  read(): Uint8Array;
}

export interface OldBlock extends OldLeaf, BlockFields {
  block: number;
  read(): Uint8Array;
}

/** A directory entry or an xattr entry. */
export interface OldEntry extends OldLeaf, EntryFields {}

export type FileNode = OldInode | OldBlock;

/** Stands for the place of a node that is only in a stale erase block. */
const NO_LEB = -1;

/** There are few sizes, so blocks share these. */
const plainBlock = memoize((size: number): BlockFields => ({ kind: 'data', size, isEncrypted: false }));

function decodeFields({ type, bytes }: ScannedNode): Fields {
  if (type === NODE_TYPE.inode) {
    const { size, nlink, creatSqnum, mode, uid, gid, mtime, flags } = decodeInode(bytes);
    const isEncrypted = (flags & INODE_FLAG.encrypted) !== 0;
    return { kind: 'inode', size, nlink, creatSqnum, mode, uid, gid, mtime, isEncrypted };
  }
  if (type === NODE_TYPE.data) {
    const { size, comprSize } = decodeData(bytes);
    return comprSize === 0 ? plainBlock(size) : { kind: 'data', size, isEncrypted: true };
  }
  const { name, inum, cookie } = decodeEntry(bytes);
  return { name, inum, cookie };
}

export class NodeTable {
  readonly sqnum: Column = new Column(Float64Array);
  readonly len: Column = new Column(Uint32Array);
  /** These two are as in `OldLeaf`. */
  readonly liveUntil: Column = new Column(Float64Array);
  readonly commit: (OldIndex | undefined)[] = [];
  /** Where the first copy was found. */
  private readonly sources: StaleCopy[] = [];
  private readonly sourceIndex = new Column(Uint32Array);
  private readonly sourceOffs = new Column(Uint32Array);
  /** The copy that is a leaf's `place`. */
  private readonly lnum = new Column(Int32Array);
  private readonly offs = new Column(Uint32Array);
  /** The two words of a leaf's key. */
  private readonly inum = new Column(Uint32Array);
  private readonly keyRest = new Column(Uint32Array);
  /** Only leaves have any. */
  private readonly fields: (Fields | undefined)[] = [];
  private readonly crc = new Column(Uint32Array);

  /** Returns the row. Throws `corrupt` on a leaf that Linux would refuse. */
  add(node: ScannedNode, source: StaleCopy): number {
    const key = isLeafType(node.type) ? keyOfNode(node.bytes) : undefined;
    if (key && key.type !== node.type) throw corrupt('its key is of another type');
    this.fields.push(key && decodeFields(node));
    const { inum, rest } = key ? packKey(key) : { inum: 0, rest: 0 };
    this.inum.push(inum);
    this.keyRest.push(rest);
    this.sqnum.push(node.sqnum);
    this.len.push(node.len);
    this.crc.push(HEADER.get('crc', node.bytes, LE));
    this.liveUntil.push(node.sqnum);
    this.commit.push(undefined);
    if (this.sources.at(-1) !== source) this.sources.push(source);
    this.sourceIndex.push(this.sources.length - 1);
    this.sourceOffs.push(node.offs);
    this.lnum.push(NO_LEB);
    this.offs.push(0);
    return this.sqnum.length - 1;
  }

  isCopyOf(row: number, { bytes }: ScannedNode): boolean {
    return this.crc.get(row) === HEADER.get('crc', bytes, LE);
  }

  isLeaf(row: number): boolean {
    return this.fields[row] !== undefined;
  }

  startsLeb(row: number): boolean {
    return this.sourceOffs.get(row) === 0;
  }

  keyOf(row: number): Key {
    return unpackKey(this.inum.get(row), this.keyRest.get(row));
  }

  noteLiveUntil(row: number, sqnum: number): void {
    this.liveUntil.set(row, Math.max(this.liveUntil.get(row), sqnum));
  }

  placeOf(row: number): Place | undefined {
    const lnum = this.lnum.get(row);
    return lnum === NO_LEB ? undefined : { lnum, offs: this.offs.get(row), len: this.len.get(row) };
  }

  setPlace(row: number, { lnum, offs }: Place): void {
    this.lnum.set(row, lnum);
    this.offs.set(row, offs);
  }

  fileNode(row: number): FileNode {
    const fields = this.fields[row] as InodeFields | BlockFields;
    const source = this.sources[this.sourceIndex.get(row)];
    const read = readerOf(source, this.sourceOffs.get(row), this.len.get(row));
    const leaf = this.leaf(row);
    if (fields.kind === 'inode') return Object.assign(leaf, fields, { read });
    return Object.assign(leaf, fields, { block: leaf.key.value, read });
  }

  entry(row: number): OldEntry {
    return Object.assign(this.leaf(row), this.fields[row] as EntryFields);
  }

  private leaf(row: number): OldLeaf {
    return {
      key: this.keyOf(row),
      sqnum: this.sqnum.get(row),
      place: this.placeOf(row),
      liveUntil: this.liveUntil.get(row),
      commit: this.commit[row],
    };
  }
}

function readerOf(source: StaleCopy, offs: number, len: number): () => Uint8Array {
  return () => source.read(offs, len);
}
