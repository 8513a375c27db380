import { concat, copyOf, type Endian, ERASED, filled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, fromBytes, fromCString, printable, toBytes } from '../../../base/names.js';
import { MAX_U16, MAX_U32 } from '../../../base/numbers.js';
import { type Field, WORD_RANGE } from '../../../codecs/structs/struct.js';
import {
  type Attributes,
  fullMode,
  type NewInode,
  packDevice,
  type Xattrs,
} from '../../../vfs/contract/inode.js';
import { EXTRA_SIZE_END, HEADER, ID, LIMITS, OBJECT_TYPE, XATTR } from '../layout.js';
import { chunkSizeOf, type TagLayout } from './geometry.js';
import { isObjectType } from './tags.js';

const NO_XATTRS: Xattrs = new Map();
const NO_NAME = '' as ByteString;

/**
 * An object's chunk 0. Its `mode` may have type bits, which count only for a special file.
 *
 * A mount keeps one for each object. The numbers have no initial value here, so that V8 stores small ones in place.
 * A field that has only ever held numbers is boxed in every header once a single header has a large value in it.
 */
export class Header implements Attributes {
  type: number;
  parent: number;
  name: ByteString;
  mode: number;
  uid: number;
  gid: number;
  atime: number;
  mtime: number;
  ctime: number;
  size: number;
  /** The object that a hard link stands for. */
  equivalent: number;
  target: ByteString = NO_NAME;
  device: number;
  /** The object that this one has replaced by a rename, or 0. */
  shadows: number;
  /** Older data past `size` is dead, even if a later header states a larger size. */
  shrink = false;
  xattrs: Xattrs = NO_XATTRS;

  constructor(type: number, parent: number, name: ByteString, mode: number) {
    this.type = type;
    this.parent = parent;
    this.name = name;
    this.mode = mode;
    this.uid = 0;
    this.gid = 0;
    this.atime = 0;
    this.mtime = 0;
    this.ctime = 0;
    this.size = 0;
    this.equivalent = 0;
    this.device = 0;
    this.shadows = 0;
  }
}

/** The header that an object has until one is written for it. */
export function impliedHeader(type: number, parent: number, name: ByteString, mode: number): Header {
  return new Header(type, parent, name, mode);
}

export function headerFor(inode: NewInode, parent: number, name: ByteString): Header {
  const { type } = inode;
  const objectType = type in OBJECT_TYPE ? OBJECT_TYPE[type as 'file'] : OBJECT_TYPE.special;
  const header = new Header(objectType, parent, name, fullMode(type, inode.mode));
  header.uid = inode.uid;
  header.gid = inode.gid;
  header.atime = inode.atime;
  header.mtime = inode.mtime;
  header.ctime = inode.ctime;
  header.target = inode.target ?? NO_NAME;
  if (inode.device) header.device = packDevice(inode.device);
  return header;
}

/** Whether these bytes begin as every header does. File data rarely does. */
export function resemblesHeader(bytes: Uint8Array, endian: Endian, at = 0): boolean {
  return (
    at + HEADER.offsetOf('name') <= bytes.length &&
    HEADER.get('obsoleteSum', bytes, endian, at) === MAX_U16 &&
    isObjectType(HEADER.get('type', bytes, endian, at)) &&
    HEADER.get('parent', bytes, endian, at) <= ID.last
  );
}

function decodeXattrs(page: Uint8Array, chunkSize: number, endian: Endian): Xattrs {
  let xattrs: Map<ByteString, Uint8Array> | undefined;
  for (let at = HEADER.size; at + XATTR.size <= chunkSize; ) {
    const length = XATTR.get('length', page, endian, at);
    if (length <= XATTR.size || at + length >= chunkSize) break;
    const record = page.subarray(at + XATTR.size, at + length);
    const name = fromCString(record);
    // A record with no name, or no end to it, holds nothing that Yaffs could give.
    const isSound = name !== '' && name.length < record.length;
    if (isSound && !xattrs?.has(name)) {
      xattrs ??= new Map();
      xattrs.set(name, copyOf(record.subarray(name.length + 1)));
    }
    at += length;
  }
  return xattrs ?? NO_XATTRS;
}

const { fields: FIELD } = HEADER;
/** A header is copied here to be decoded, so that one view serves them all. */
const scratch = new Uint8Array(HEADER.size);
const view = new DataView(scratch.buffer);

/** A 64-bit value. Older writers leave the high word erased, and then the 32-bit `fallback` counts. */
function readWide(
  low: Field<number>,
  high: Field<number>,
  fallback: Field<number>,
  isLittle: boolean,
): number {
  const highWord = view.getUint32(high.offset, isLittle);
  if (highWord === MAX_U32) return view.getUint32(fallback.offset, isLittle);
  const lowWord = view.getUint32(low.offset, isLittle);
  // The product would make a small number a boxed one.
  return highWord === 0 ? lowWord : lowWord + highWord * WORD_RANGE;
}

function readText({ offset }: Field<Uint8Array>, longest: number): ByteString {
  let end = offset;
  while (end < offset + longest && scratch[end] !== 0) end++;
  return fromBytes(scratch, offset, end);
}

export function decodeHeader(page: Uint8Array, geometry: TagLayout): Header {
  const chunkSize = Math.min(page.length, chunkSizeOf(geometry));
  // On the smallest pages, inband tags take the place of the header's last fields.
  if (chunkSize < HEADER.size) scratch.fill(ERASED);
  scratch.set(page.subarray(0, Math.min(chunkSize, HEADER.size)));
  const isLittle = geometry.endian === 'little';
  const type = view.getUint32(FIELD.type.offset, isLittle);
  const parent = view.getUint32(FIELD.parent.offset, isLittle);
  const name = readText(FIELD.name, LIMITS[2].nameLength);
  const header = new Header(type, parent, name, view.getUint32(FIELD.mode.offset, isLittle));
  header.uid = view.getUint32(FIELD.uid.offset, isLittle);
  header.gid = view.getUint32(FIELD.gid.offset, isLittle);
  header.atime = readWide(FIELD.atimeLow, FIELD.atimeHigh, FIELD.atime, isLittle);
  header.mtime = readWide(FIELD.mtimeLow, FIELD.mtimeHigh, FIELD.mtime, isLittle);
  header.ctime = readWide(FIELD.ctimeLow, FIELD.ctimeHigh, FIELD.ctime, isLittle);
  if (type === OBJECT_TYPE.file)
    header.size = readWide(FIELD.sizeLow, FIELD.sizeHigh, FIELD.sizeLow, isLittle);
  if (type === OBJECT_TYPE.symlink) header.target = readText(FIELD.target, LIMITS[2].targetLength);
  if (type === OBJECT_TYPE.hardlink) header.equivalent = view.getUint32(FIELD.equivalent.offset, isLittle);
  header.device = view.getUint32(FIELD.device.offset, isLittle);
  const shadows = geometry.inband ? FIELD.inbandShadows : FIELD.shadows;
  const shrink = geometry.inband ? FIELD.inbandShrink : FIELD.shrink;
  header.shadows = Math.max(0, view.getInt32(shadows.offset, isLittle));
  header.shrink = view.getUint32(shrink.offset, isLittle) !== 0;
  header.xattrs = decodeXattrs(page, chunkSize, geometry.endian);
  return header;
}

function encodeXattrs(xattrs: Xattrs, room: number, endian: Endian): Uint8Array {
  const records = [...xattrs].map(([name, value]) => {
    if (name === '' || name.includes('\0'))
      throw new FlashfsError('invalid', `'${printable(name)}' cannot name an xattr`);
    const length = XATTR.size + name.length + 1 + value.length;
    return concat([XATTR.encode(endian, { length }), toBytes(name), filled(1, 0), value]);
  });
  const all = concat(records);
  // Yaffs stops reading at a record that reaches the chunk's very end.
  if (all.length >= room) {
    throw new FlashfsError(
      'limit',
      `the xattrs take ${all.length} bytes, and a header of this size has room for ${Math.max(0, room - 1)}`,
    );
  }
  return all;
}

export function roomForHeader(geometry: TagLayout): Uint8Array {
  return new Uint8Array(Math.max(chunkSizeOf(geometry), HEADER.size));
}

/** A whole chunk, at the start of `bytes`. Throws if the header cannot be stored. */
export function encodeHeader(
  header: Header,
  geometry: TagLayout,
  bytes: Uint8Array = roomForHeader(geometry),
): Uint8Array {
  const chunkSize = chunkSizeOf(geometry);
  bytes.fill(ERASED);
  const { type, parent, mode, uid, gid, device, shadows, size } = header;
  const low = (value: number): number => value % WORD_RANGE;
  const high = (value: number): number => Math.floor(value / WORD_RANGE);
  const shrink = Number(header.shrink);
  HEADER.write(bytes, geometry.endian, {
    type,
    parent,
    mode,
    uid,
    gid,
    device,
    name: toBytes(header.name),
    atime: low(header.atime),
    atimeLow: low(header.atime),
    atimeHigh: high(header.atime),
    mtime: low(header.mtime),
    mtimeLow: low(header.mtime),
    mtimeHigh: high(header.mtime),
    ctime: low(header.ctime),
    ctimeLow: low(header.ctime),
    ctimeHigh: high(header.ctime),
    shadows,
    inbandShadows: shadows,
    shrink,
    inbandShrink: shrink,
    sizeLow: type === OBJECT_TYPE.file ? low(size) : undefined,
    sizeHigh: type === OBJECT_TYPE.file ? high(size) : undefined,
    equivalent: type === OBJECT_TYPE.hardlink ? header.equivalent : undefined,
    target: type === OBJECT_TYPE.symlink ? toBytes(header.target) : undefined,
  });
  if (chunkSize < HEADER.size && size >= EXTRA_SIZE_END) {
    throw new FlashfsError('limit', 'with inband tags on 512-byte pages, a file holds less than 2 GiB');
  }
  if (header.xattrs.size > 0)
    bytes.set(encodeXattrs(header.xattrs, chunkSize - HEADER.size, geometry.endian), HEADER.size);
  return bytes.length > chunkSize ? bytes.subarray(0, chunkSize) : bytes;
}

/** A target has no stored length, but writers fill the rest of its field. So text after a NUL was once part of it. */
export function hasTextAfterTarget(chunk: Uint8Array): boolean {
  const { offset } = FIELD.target;
  const limit = offset + LIMITS[2].targetLength;
  let isEnded = false;
  for (let at = offset; at < limit; at++) {
    if (chunk[at] === 0) isEnded = true;
    else if (isEnded && chunk[at] !== ERASED) return true;
  }
  return false;
}
