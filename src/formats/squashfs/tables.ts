// Reads blocks and tables. Every method throws `corrupt` on damage.
//
// Inodes, directories and the small tables are each a stream of bytes, cut into metadata blocks that are compressed
// one by one. A record may run from one block into the next. A table of fixed-size records also has an index, which
// gives the offset of each of its blocks.
import { concat, type Endian } from '../../base/bytes.js';
import { corrupt } from '../../base/errors.js';
import { type ByteString, fromBytes } from '../../base/names.js';
import { hex, MIB } from '../../base/numbers.js';
import type { Unpack } from '../../codecs/compression/bounded.js';
import { UNPACKERS } from './compression.js';
import * as layout from './layout.js';
import type { Storage } from './storage.js';
import { compressorOf, hasTable, type Superblock } from './superblock.js';

const { LE, LONG, METADATA_HEADER, METADATA_SIZE, REFERENCE_UNIT, WORD } = layout;

/** What a cursor needs of a `Struct`. */
interface RecordType<Values> {
  size: number;
  read(bytes: Uint8Array, endian: Endian): Values;
}

/** For each of the two caches of unpacked blocks. */
const CACHE_SIZE = 16 * MIB;

/** Keeps what `load` returns, and forgets the oldest beyond `capacity` items. */
function cached<T>(capacity: number, load: (key: number) => T): (key: number) => T {
  const items = new Map<number, T>();
  return (key) => {
    const item = items.get(key) ?? load(key);
    items.set(key, item);
    if (items.size > capacity) items.delete(items.keys().next().value as number);
    return item;
  };
}

/** A data block or fragment as it is stored. A length of 0 is a hole. */
export interface StoredBlock {
  offset: number;
  length: number;
  isCompressed: boolean;
}

export function storedBlock(offset: number, word: number): StoredBlock {
  const isCompressed = word < layout.DATA_UNCOMPRESSED;
  return { offset, length: isCompressed ? word : word - layout.DATA_UNCOMPRESSED, isCompressed };
}

/** A place in a stream of metadata blocks, which moves on as it is read. */
export class Cursor {
  private readonly tables: Tables;
  /** The image offset of the present block. */
  block: number;
  private offset: number;

  constructor(tables: Tables, block: number, offset: number) {
    this.tables = tables;
    this.block = block;
    this.offset = offset;
  }

  copy(): Cursor {
    return new Cursor(this.tables, this.block, this.offset);
  }

  /** The caller has put a limit on `length`. */
  bytes(length: number): Uint8Array {
    const pieces: Uint8Array[] = [];
    for (let left = length; left > 0; ) {
      const { bytes, next } = this.tables.metadata(this.block);
      if (this.offset >= bytes.length) throw corrupt('a reference points past the end of a metadata block');
      const piece = bytes.subarray(this.offset, this.offset + left);
      pieces.push(piece);
      left -= piece.length;
      this.offset += piece.length;
      if (this.offset < bytes.length) continue;
      this.block = next;
      this.offset = 0;
    }
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  }

  read<Values>(struct: RecordType<Values>): Values {
    return struct.read(this.bytes(struct.size), LE);
  }

  text(length: number, most: number, what: string): ByteString {
    if (length > most) throw corrupt(`${what} has ${length} bytes, and the limit is ${most}`);
    return fromBytes(this.bytes(length));
  }
}

/** The content of a data block or fragment, if it has been read ahead. */
type UnpackedAhead = (block: StoredBlock) => Uint8Array | undefined;

export class Tables {
  readonly sb: Superblock;
  readonly storage: Storage;
  /** The unpacked block at this offset, and the offset of the next. */
  readonly metadata: (offset: number) => { bytes: Uint8Array; next: number };
  /** The unpacked fragment of this number. */
  readonly fragment: (index: number) => Uint8Array;
  private readonly unpack: Unpack;
  private readonly unpackedAhead?: UnpackedAhead;

  constructor(storage: Storage, sb: Superblock, unpackedAhead?: UnpackedAhead) {
    this.unpackedAhead = unpackedAhead;
    this.sb = sb;
    this.storage = storage;
    this.unpack = UNPACKERS[compressorOf(sb) as layout.Compressor];
    this.metadata = cached(CACHE_SIZE / METADATA_SIZE, (offset) => this.readMetadata(offset));
    this.fragment = cached(CACHE_SIZE / sb.blockSize, (index) => this.readData(this.fragmentBlock(index)));
  }

  /** The content of a data block or fragment. */
  readData(block: StoredBlock): Uint8Array {
    return this.unpackedAhead?.(block) ?? this.readBlock(block, this.sb.blockSize);
  }

  /** The bytes of a block that unpacks to at most `limit`. */
  stored({ offset, length }: StoredBlock, limit: number): Uint8Array {
    if (length === 0 || length > limit) throw corrupt(`a block has the impossible length ${length}`);
    return this.bytes(offset, length);
  }

  /** The block's content, which may have at most `limit` bytes. */
  readBlock(block: StoredBlock, limit: number): Uint8Array {
    const stored = this.stored(block, limit);
    return block.isCompressed ? this.unpack(stored, limit) : stored;
  }

  cursor(table: number, reference: number): Cursor {
    return new Cursor(this, table + Math.floor(reference / REFERENCE_UNIT), reference % REFERENCE_UNIT);
  }

  id(index: number): number {
    return this.record(this.sb.idTable, WORD, index, this.sb.idCount, 'owner').value;
  }

  fragmentBlock(index: number): StoredBlock {
    const { fragmentTable, fragmentCount } = this.sb;
    const { start, word } = this.record(fragmentTable, layout.FRAGMENT, index, fragmentCount, 'fragment');
    return storedBlock(start, word);
  }

  /** The reference by which NFS finds an inode. */
  exported(ino: number): number {
    return this.record(this.sb.exportTable, LONG, ino - 1, this.sb.inodeCount, 'inode').value;
  }

  /** Without an xattr table, Linux ignores the inodes' numbers. It also hides a prefix that it does not know. */
  xattrs(index: number): Map<ByteString, Uint8Array> {
    const { XATTR_LIMIT, XATTR_SHARED_VALUE, XATTR_TABLE } = layout;
    const { xattrTable } = this.sb;
    const xattrs = new Map<ByteString, Uint8Array>();
    if (index === layout.NONE || !hasTable(xattrTable)) return xattrs;
    const { start, count } = XATTR_TABLE.read(this.bytes(xattrTable, XATTR_TABLE.size), LE);
    const set = this.record(xattrTable + XATTR_TABLE.size, layout.XATTR_SET, index, count, 'xattr set');
    const cursor = this.cursor(start, set.reference);
    const readValue = (from: Cursor): Uint8Array => {
      const { value: length } = from.read(WORD);
      if (length > XATTR_LIMIT) throw corrupt(`an xattr has the impossible length ${length}`);
      return from.bytes(length);
    };
    let roomForNames = XATTR_LIMIT;
    let valueBytes = 0;
    for (let done = 0; done < set.count; done++) {
      const { type, nameLength } = cursor.read(layout.XATTR);
      const name = cursor.text(nameLength, roomForNames, "an xattr's name");
      roomForNames -= nameLength + 1;
      let value = readValue(cursor);
      if (type & XATTR_SHARED_VALUE) value = readValue(this.cursor(start, LONG.get('value', value, LE)));
      valueBytes += value.length;
      if (valueBytes > CACHE_SIZE) throw corrupt('the xattrs of one file are impossibly large');
      const prefix = layout.XATTR_PREFIXES[type % XATTR_SHARED_VALUE];
      if (prefix) xattrs.set((prefix + name) as ByteString, value);
    }
    return xattrs;
  }

  private bytes(offset: number, length: number): Uint8Array {
    if (offset + length > this.sb.bytesUsed) throw corrupt('a block lies outside the file system');
    if (offset + length > this.storage.size)
      throw corrupt(`the image ends before the block at ${hex(offset)}`);
    return this.storage.read(offset, length);
  }

  private readMetadata(at: number): { bytes: Uint8Array; next: number } {
    const word = METADATA_HEADER.get('word', this.bytes(at, METADATA_HEADER.size), LE);
    const offset = at + METADATA_HEADER.size;
    const length = word % layout.METADATA_UNCOMPRESSED;
    const isCompressed = word < layout.METADATA_UNCOMPRESSED;
    return { bytes: this.readBlock({ offset, length, isCompressed }, METADATA_SIZE), next: offset + length };
  }

  /** One record of a table that has its index at `table`. */
  private record<Values>(
    table: number,
    struct: RecordType<Values>,
    index: number,
    count: number,
    what: string,
  ): Values {
    if (index < 0 || index >= count) throw corrupt(`there is no ${what} number ${index}`);
    const position = index * struct.size;
    const pointer = this.bytes(table + Math.floor(position / METADATA_SIZE) * LONG.size, LONG.size);
    return new Cursor(this, LONG.get('value', pointer, LE), position % METADATA_SIZE).read(struct);
  }
}
