// Decodes inodes, and what they lead to: a directory's entries and a file's blocks. Throws `corrupt` on damage.
import { corrupt } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import { type FileType, PERMISSION_MASK, type Stat, unpackDevice } from '../../vfs/contract/inode.js';
import * as layout from './layout.js';
import { type Cursor, type StoredBlock, storedBlock, type Tables } from './tables.js';

const { LIMITS, NONE, REFERENCE_UNIT, TYPES, WORD } = layout;

export interface Inode {
  reference: number;
  stat: Stat;
  /** The number of its set of xattrs. */
  xattr: number;
  target?: ByteString;
  /** `index` follows the inode. `length` is that of the entries. */
  listing?: { reference: number; length: number; indexCount: number; index: Cursor };
  /** `lengths` follows the inode, and has a word for each block. */
  content?: { start: number; fragment: number; tailOffset: number; lengths: Cursor };
}

type Body = Omit<Inode, 'reference' | 'stat'> & { stat: Partial<Stat> };

function readBody(cursor: Cursor, type: FileType, isExtended: boolean): Body {
  const readXattr = (): number => (isExtended ? cursor.read(WORD).value : NONE);
  switch (type) {
    case 'dir': {
      const { nlink, size, block, offset, indexCount, xattr } = isExtended
        ? cursor.read(layout.EXTENDED_DIRECTORY)
        : { ...cursor.read(layout.DIRECTORY), indexCount: 0, xattr: NONE };
      const reference = block * REFERENCE_UNIT + offset;
      const length = size - layout.DIRECTORY_SIZE_BIAS;
      return { stat: { nlink }, xattr, listing: { reference, length, indexCount, index: cursor } };
    }
    case 'file': {
      const { nlink, size, xattr, start, fragment, tailOffset } = isExtended
        ? cursor.read(layout.EXTENDED_FILE)
        : { ...cursor.read(layout.FILE), nlink: 1, xattr: NONE };
      if (size > LIMITS.fileSize) throw corrupt('a file has an impossible size');
      return { stat: { nlink, size }, xattr, content: { start, fragment, tailOffset, lengths: cursor } };
    }
    case 'symlink': {
      const { nlink, size } = cursor.read(layout.SYMLINK);
      const target = cursor.text(size, LIMITS.targetLength, "a symlink's target");
      return { stat: { nlink, size }, target, xattr: readXattr() };
    }
    case 'block':
    case 'char': {
      const { nlink, device } = cursor.read(layout.DEVICE);
      return { stat: { nlink, device: unpackDevice(device) }, xattr: readXattr() };
    }
    default:
      return { stat: { nlink: cursor.read(WORD).value }, xattr: readXattr() };
  }
}

/** `idOf` turns the index of an owner or group into its number. */
export function readInode(tables: Tables, reference: number, idOf: (index: number) => number): Inode {
  const cursor = tables.cursor(tables.sb.inodeTable, reference);
  const { type: number, mode, uidIndex, gidIndex, mtime, ino } = cursor.read(layout.INODE);
  if (number < 1 || number > 2 * TYPES.length) throw corrupt(`an inode has the unknown type ${number}`);
  const type = TYPES[(number - 1) % TYPES.length];
  const body = readBody(cursor, type, number > TYPES.length);
  const stat: Stat = {
    ino,
    type,
    mode: mode & PERMISSION_MASK,
    uid: idOf(uidIndex),
    gid: idOf(gidIndex),
    atime: mtime,
    mtime,
    ctime: mtime,
    nlink: 1,
    size: 0,
    ...body.stat,
  };
  const { xattr, target, listing, content } = body;
  return { reference, stat, xattr, target, listing, content };
}

export interface Entry {
  name: ByteString;
  ino: number;
  reference: number;
  /** For the first entry of a run: where the run starts in the listing, and the offset of its block in the table. */
  run?: { position: number; block: number };
}

const toSigned16 = (value: number): number => (value << 16) >> 16;

export function* entriesOf(tables: Tables, { listing }: Inode): Generator<Entry> {
  if (!listing) return;
  const { directoryTable } = tables.sb;
  const cursor = tables.cursor(directoryTable, listing.reference);
  let position = 0;
  while (position < listing.length) {
    const run = { position, block: cursor.block - directoryTable };
    const header = cursor.read(layout.RUN);
    position += layout.RUN.size;
    if (header.last >= layout.MOST_ENTRIES_IN_RUN) throw corrupt('a run of directory entries is too long');
    for (let index = 0; index <= header.last; index++) {
      const { offset, inoDelta, lastByte } = cursor.read(layout.ENTRY);
      const name = cursor.text(lastByte + 1, LIMITS.nameLength, 'a name');
      position += layout.ENTRY.size + name.length;
      if (position > listing.length) throw corrupt('an entry reaches past the end of its directory');
      const reference = header.block * REFERENCE_UNIT + offset;
      yield { name, ino: header.ino + toSigned16(inoDelta), reference, run: index === 0 ? run : undefined };
    }
  }
}

/** A span of a file, and what holds it. The last may lie at `tailOffset` in a fragment, which several files share. */
export type Piece = Range & ({ block: StoredBlock } | { fragment: number; tailOffset: number });

export function* piecesOf(tables: Tables, { content, stat: { size } }: Inode): Generator<Piece> {
  if (!content) return;
  const { blockSize } = tables.sb;
  const { fragment, tailOffset } = content;
  const blocksEnd = fragment === NONE ? size : size - (size % blockSize);
  const lengths = content.lengths.copy();
  let offset = content.start;
  for (let start = 0; start < blocksEnd; start += blockSize) {
    const block = storedBlock(offset, lengths.read(WORD).value);
    if (block.length > blockSize) throw corrupt(`a block has the impossible length ${block.length}`);
    yield { start, end: Math.min(size, start + blockSize), block };
    offset += block.length;
  }
  if (blocksEnd < size) yield { start: blocksEnd, end: size, fragment, tailOffset };
}

export const isHole = (piece: Piece): boolean => 'block' in piece && piece.block.length === 0;

export function readPiece(tables: Tables, piece: Piece): Uint8Array {
  const length = piece.end - piece.start;
  const bytes =
    'block' in piece
      ? tables.readData(piece.block)
      : tables.fragment(piece.fragment).subarray(piece.tailOffset, piece.tailOffset + length);
  if (bytes.length !== length)
    throw corrupt(`a block holds ${bytes.length} bytes of the file, not ${length}`);
  return bytes;
}
