import { concat, copyOf, type Endian, ERASED, filled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, fromCString, printable, toBytes } from '../../../base/names.js';
import { MAX_U16, MAX_U32 } from '../../../base/numbers.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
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
  const { type, uid, gid, atime, mtime, ctime, target = NO_NAME } = inode;
  const objectType = type in OBJECT_TYPE ? OBJECT_TYPE[type as 'file'] : OBJECT_TYPE.special;
  const device = inode.device ? packDevice(inode.device) : 0;
  const header = impliedHeader(objectType, parent, name, fullMode(type, inode.mode));
  return Object.assign(header, { uid, gid, atime, mtime, ctime, target, device });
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

function decodeXattrs(area: Uint8Array, endian: Endian): Xattrs {
  const xattrs = new Map<ByteString, Uint8Array>();
  for (let at = 0; at + XATTR.size <= area.length; ) {
    const length = XATTR.get('length', area, endian, at);
    if (length <= XATTR.size || at + length >= area.length) break;
    const record = area.subarray(at + XATTR.size, at + length);
    const name = fromCString(record);
    // A record with no name, or no end to it, holds nothing that Yaffs could give.
    const isSound = name !== '' && name.length < record.length;
    if (isSound && !xattrs.has(name)) xattrs.set(name, copyOf(record.subarray(name.length + 1)));
    at += length;
  }
  return xattrs.size > 0 ? xattrs : NO_XATTRS;
}

/** The same whole number. If it is small and was read from a boxed field, it comes back without the box. */
const unboxed = (value: number): number => Math.trunc(value);

/** A 64-bit value. Older writers leave the high word erased, and then the 32-bit `fallback` counts. */
const joinWords = (low: number, high: number, fallback: number): number =>
  unboxed(high === MAX_U32 ? fallback : low + high * WORD_RANGE);

export function decodeHeader(page: Uint8Array, geometry: TagLayout): Header {
  const chunk = page.subarray(0, chunkSizeOf(geometry));
  // On the smallest pages, inband tags take the place of the header's last fields.
  const bytes =
    chunk.length < HEADER.size ? concat([chunk, filled(HEADER.size - chunk.length, ERASED)]) : chunk;
  const stored = HEADER.read(bytes, geometry.endian);
  const { type, parent, mode, uid, gid, equivalent, device } = stored;
  const { nameLength, targetLength } = LIMITS[2];
  const name = fromCString(stored.name.subarray(0, nameLength));
  const header = new Header(unboxed(type), unboxed(parent), name, unboxed(mode));
  header.uid = unboxed(uid);
  header.gid = unboxed(gid);
  header.atime = joinWords(stored.atimeLow, stored.atimeHigh, stored.atime);
  header.mtime = joinWords(stored.mtimeLow, stored.mtimeHigh, stored.mtime);
  header.ctime = joinWords(stored.ctimeLow, stored.ctimeHigh, stored.ctime);
  if (type === OBJECT_TYPE.file) header.size = joinWords(stored.sizeLow, stored.sizeHigh, stored.sizeLow);
  header.equivalent = unboxed(equivalent);
  if (type === OBJECT_TYPE.symlink) header.target = fromCString(stored.target.subarray(0, targetLength));
  header.device = unboxed(device);
  header.shadows = unboxed(Math.max(0, geometry.inband ? stored.inbandShadows : stored.shadows));
  header.shrink = (geometry.inband ? stored.inbandShrink : stored.shrink) !== 0;
  header.xattrs = decodeXattrs(bytes.subarray(HEADER.size), geometry.endian);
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

/** A whole chunk. Throws if the header cannot be stored. */
export function encodeHeader(header: Header, geometry: TagLayout): Uint8Array {
  const chunkSize = chunkSizeOf(geometry);
  const bytes = filled(Math.max(chunkSize, HEADER.size), ERASED);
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
  return bytes.subarray(0, chunkSize);
}

/** A target has no stored length, but writers fill the rest of its field. So text after a NUL was once part of it. */
export function hasTextAfterTarget(chunk: Uint8Array, { endian }: { endian: Endian }): boolean {
  const bytes = concat([chunk.subarray(0, HEADER.size)], HEADER.size);
  const field = HEADER.read(bytes, endian).target.subarray(0, LIMITS[2].targetLength);
  const end = field.indexOf(0);
  return end >= 0 && field.subarray(end).some((byte) => byte !== 0 && byte !== ERASED);
}
