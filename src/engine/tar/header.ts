import { concat, filled } from '../../base/bytes.js';
import { type ByteString, compareNames, fromBytes, isText, toBytes } from '../../base/names.js';
import { alignUp } from '../../base/numbers.js';
import {
  type Attributes,
  type DeviceNumber,
  PERMISSION_MASK,
  type Xattrs,
} from '../../vfs/contract/inode.js';
import { NANOSECONDS_FIELD } from '../../vfs/contract/times.js';
import { baseName } from '../../vfs/posix/path.js';
import {
  BASE_256_MARK,
  BINARY_CHARSET,
  BLOCK_SIZE,
  type Field,
  HEADER,
  PAX_FOLDER,
  PAX_KEY,
  SPARSE_FOLDER,
  SPARSE_VERSION,
  TYPEFLAG,
  USTAR_MAGIC,
  USTAR_VERSION,
  XATTR_PREFIX,
} from './layout.js';
import { formatTime } from './pax.js';

export interface Member {
  name: ByteString;
  typeflag: string;
  attributes: Attributes;
  /** Of the data that follows the header. */
  size: number;
  /** Makes the member a sparse file of this size. */
  sparseSize?: number;
  linkname?: ByteString;
  device?: DeviceNumber;
  xattrs?: Xattrs;
  comment?: string;
}

const PAX_ATTRIBUTES: Attributes = { mode: 0o644, uid: 0, gid: 0, atime: 0, mtime: 0, ctime: 0 };

/** The member's ustar header, after a pax header if that alone would lose something. */
export function encodeHeaders(member: Member): Uint8Array {
  const header = ustarHeader(member.sparseSize === undefined ? member : standIn(member, SPARSE_FOLDER));
  const comment = member.comment ? [record(PAX_KEY.comment, member.comment)] : [];
  const records = [
    ...nameRecords(member),
    ...numberRecords(member),
    ...xattrRecords(member),
    ...comment,
  ].join('');
  if (records === '') return header;
  const { name } = standIn(member, PAX_FOLDER);
  const size = records.length;
  const body = concat([toBytes(records as ByteString)], alignUp(size, BLOCK_SIZE));
  return concat([
    ustarHeader({ name, typeflag: TYPEFLAG.pax, attributes: PAX_ATTRIBUTES, size }),
    body,
    header,
  ]);
}

function standIn(member: Member, folder: string): Member {
  return { ...member, name: `./${folder}/${baseName(member.name)}` as ByteString };
}

function record(key: string, value: string | number): string {
  const rest = ` ${key}=${value}\n`;
  // The length counts its own digits, which can add one more.
  const estimate = rest.length + `${rest.length}`.length;
  return `${rest.length + `${estimate}`.length}${rest}`;
}

/** Names that fit stay in the ustar fields, whose bytes no reader converts to its locale. */
function nameRecords({ name, linkname, sparseSize }: Member): string[] {
  const names: [string, ByteString][] = [];
  if (sparseSize !== undefined) names.push([PAX_KEY.sparseName, name]);
  else if (!splitName(name)) names.push([PAX_KEY.path, name]);
  if (linkname && linkname.length > HEADER.linkname.length) names.push([PAX_KEY.linkpath, linkname]);
  const charset = names.every(([, value]) => isText(value)) ? [] : [record(PAX_KEY.charset, BINARY_CHARSET)];
  return [...charset, ...names.map(([key, value]) => record(key, value))];
}

function numberRecords({ attributes, size, sparseSize }: Member): string[] {
  const records: string[] = [];
  if (sparseSize !== undefined) {
    records.push(
      record(PAX_KEY.sparseMajor, SPARSE_VERSION.major),
      record(PAX_KEY.sparseMinor, SPARSE_VERSION.minor),
      record(PAX_KEY.sparseSize, sparseSize),
    );
  }
  if (!fits(HEADER.size, size)) records.push(record(PAX_KEY.size, size));
  for (const key of ['uid', 'gid'] as const) {
    if (!fits(HEADER[key], attributes[key])) records.push(record(PAX_KEY[key], attributes[key]));
  }
  const mtime = formatTime(attributes.mtime, attributes.mtimeNsec);
  if (attributes.mtimeNsec || !fits(HEADER.mtime, attributes.mtime))
    records.push(record(PAX_KEY.mtime, mtime));
  // Left out where they repeat the mtime, which spares most members a pax header.
  for (const key of ['atime', 'ctime'] as const) {
    const time = formatTime(attributes[key], attributes[NANOSECONDS_FIELD[key]]);
    if (time !== mtime) records.push(record(PAX_KEY[key], time));
  }
  return records;
}

function xattrRecords({ xattrs }: Member): string[] {
  return [...(xattrs ?? [])]
    .sort(([a], [b]) => compareNames(a, b))
    .map(([name, value]) =>
      record(XATTR_PREFIX + name.replace(/[%=]/g, encodeURIComponent), fromBytes(value)),
    );
}

/** Undefined if the ustar fields cannot hold the path. */
function splitName(path: string): { prefix: string; name: string } | undefined {
  if (path.length <= HEADER.name.length) return { prefix: '', name: path };
  const slash = path.indexOf('/', path.length - HEADER.name.length - 1);
  if (slash <= 0 || slash > HEADER.prefix.length || slash === path.length - 1) return undefined;
  return { prefix: path.slice(0, slash), name: path.slice(slash + 1) };
}

function ustarHeader({ name: path, typeflag, attributes, size, linkname, device }: Member): Uint8Array {
  const block = filled(BLOCK_SIZE, 0);
  const { prefix, name } = splitName(path) ?? { prefix: '', name: shorten(path) };
  putText(block, HEADER.name, name);
  putText(block, HEADER.prefix, prefix);
  putText(block, HEADER.linkname, linkname ?? '');
  putText(block, HEADER.typeflag, typeflag);
  putText(block, HEADER.magic, USTAR_MAGIC);
  putText(block, HEADER.version, USTAR_VERSION);
  putOctal(block, HEADER.mode, attributes.mode & PERMISSION_MASK);
  putOctal(block, HEADER.uid, attributes.uid);
  putOctal(block, HEADER.gid, attributes.gid);
  putOctal(block, HEADER.mtime, attributes.mtime);
  putNumber(block, HEADER.size, size);
  putNumber(block, HEADER.devmajor, device?.major ?? 0);
  putNumber(block, HEADER.devminor, device?.minor ?? 0);
  putChecksum(block);
  return block;
}

/** Gives an existing header another size. */
export function setSize(block: Uint8Array, size: number): void {
  putNumber(block, HEADER.size, size);
  putChecksum(block);
}

function putChecksum(block: Uint8Array): void {
  putText(block, HEADER.checksum, ' '.repeat(HEADER.checksum.length));
  let checksum = 0;
  for (let at = 0; at < BLOCK_SIZE; at++) checksum += block[at];
  // By custom the checksum is one digit short, and its last space stays.
  putOctal(block, { ...HEADER.checksum, length: HEADER.checksum.length - 1 }, checksum);
}

/** Some readers take any name that ends in a slash for a folder's, even when a record overrides it. */
function shorten(path: string): string {
  return path.slice(0, HEADER.name.length).replace(/\/$/, '');
}

function largestOctal(field: Field): number {
  return 8 ** (field.length - 1) - 1;
}

function fits(field: Field, value: number): boolean {
  return value >= 0 && value <= largestOctal(field);
}

function putText(block: Uint8Array, field: Field, text: string): void {
  const length = Math.min(text.length, field.length);
  for (let at = 0; at < length; at++) block[field.offset + at] = text.charCodeAt(at);
}

/** Clamps; a pax record holds the true value. */
function putOctal(block: Uint8Array, field: Field, value: number): void {
  const digits = Math.min(Math.max(value, 0), largestOctal(field)).toString(8);
  putText(block, field, `${digits.padStart(field.length - 1, '0')}\0`);
}

/** Octal if that fits, otherwise binary: device numbers have no pax record that all readers know. */
function putNumber(block: Uint8Array, field: Field, value: number): void {
  if (fits(field, value)) {
    putOctal(block, field, value);
  } else {
    for (let at = field.length - 1, rest = value; at > 0; at--, rest = Math.floor(rest / 256))
      block[field.offset + at] = rest % 256;
    block[field.offset] = BASE_256_MARK;
  }
}
