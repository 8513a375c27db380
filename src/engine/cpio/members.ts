// Reads the headers of cpio archives, and finds each member's data.
import { corrupt, FlashfsError } from '../../base/errors.js';
import { type ByteString, fromBytes, fromCString } from '../../base/names.js';
import { alignUp, formatSize, KIB, sum } from '../../base/numbers.js';
import { type ByteSource, piecesOf, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import {
  type Attributes,
  type DeviceNumber,
  type FileType,
  PERMISSION_MASK,
  typeOfMode,
} from '../../vfs/contract/inode.js';
import type { Budget } from '../tar/budget.js';
import { excerpt } from '../tar/fields.js';
import { withPlace } from '../tar/read.js';
import { DIALECTS, type Dialect, MAGIC_LENGTH, ODC_MINOR_BITS, TRAILER_NAME } from './layout.js';

const LONGEST_NAME = 64 * KIB;

export interface CpioMember {
  name: ByteString;
  type: FileType;
  attributes: Attributes;
  device: DeviceNumber;
  /** A file's content, or a symlink's target. */
  data: ByteSource;
  dataOffset: number;
  /** The same for all hard links of a file in one archive. Absent if it has only one name. */
  linkKey?: string;
}

interface Header {
  dialect: Dialect;
  fields: Record<string, number>;
  end: number;
}

/** Undefined unless a whole header, with nothing but digits, lies there. */
function headerAt(source: ByteSource, offset: number): Header | undefined {
  const dialect = DIALECTS.get(fromBytes(source.read(offset, MAGIC_LENGTH)));
  if (!dialect) return undefined;
  const length = sum(Object.values(dialect.fields), (digits) => digits);
  const text = fromBytes(source.read(offset + MAGIC_LENGTH, length));
  if (text.length < length || (dialect.radix === 8 ? /[^0-7]/ : /[^\da-f]/i).test(text)) return undefined;
  const fields: Record<string, number> = {};
  let at = 0;
  for (const [name, digits] of Object.entries(dialect.fields)) {
    fields[name] = Number.parseInt(text.slice(at, at + digits), dialect.radix);
    at += digits;
  }
  return { dialect, fields, end: offset + MAGIC_LENGTH + length };
}

export function isCpio(source: ByteSource, offset = 0): boolean {
  return headerAt(source, offset) !== undefined;
}

function byteSum(data: ByteSource): number {
  let total = 0;
  for (const { bytes } of piecesOf(data)) for (let at = 0; at < bytes.length; at++) total += bytes[at];
  return total % 2 ** 32;
}

/** The member at `offset`, which is absent for a trailer, and where the next one starts. */
function readMember(
  source: ByteSource,
  offset: number,
  archive: number,
): { member?: CpioMember; end: number } {
  if (offset >= source.size) throw corrupt('the archive is truncated: it has no trailer');
  const header = headerAt(source, offset);
  if (!header) throw corrupt('the header is damaged or cut short');
  const { dialect, fields } = header;
  const { mode, uid, gid, mtime, nameSize, size, nlink } = fields;
  const type = typeOfMode(mode);
  if (nameSize > LONGEST_NAME || (type === 'symlink' && size > LONGEST_NAME))
    throw new FlashfsError('limit', `its name or link target is over ${formatSize(LONGEST_NAME)}`);
  const aligned = (position: number): number => offset + alignUp(position - offset, dialect.alignment);
  const dataOffset = aligned(header.end + nameSize);
  const end = aligned(dataOffset + size);
  const name = fromCString(source.read(header.end, nameSize));
  if (name === TRAILER_NAME) return { end: Math.min(end, source.size) };
  if (end > source.size) throw corrupt(`the archive is truncated inside '${excerpt(name)}'`);
  if (name.length === 0 || name.length === nameSize) throw corrupt('its name is empty, or has no end');
  if (!type) throw corrupt(`'${excerpt(name)}' has the unknown mode ${mode.toString(8)}`);
  const data = sliceSource(source, dataOffset, size);
  if (dialect.hasChecksum && type === 'file' && byteSum(data) !== fields.check)
    throw corrupt(`'${excerpt(name)}' has a bad checksum, so the archive is damaged`);
  const device = {
    major: fields.rdevMajor ?? fields.rdev >> ODC_MINOR_BITS,
    minor: fields.rdevMinor ?? fields.rdev % 2 ** ODC_MINOR_BITS,
  };
  const attributes = { mode: mode & PERMISSION_MASK, uid, gid, atime: mtime, mtime, ctime: mtime };
  const inode = [archive, fields.dev ?? fields.devMajor, fields.devMinor, fields.ino, mode];
  const linkKey = nlink > 1 && type !== 'dir' ? inode.join() : undefined;
  return { member: { name, type, attributes, device, data, dataOffset, linkKey }, end };
}

/**
 * The members of the archives that follow each other from the start of `source`, with or without zeros between them.
 * `end` is where something else starts, or the size of the source. `name` is for messages.
 */
export function readCpioMembers(
  source: ByteSource,
  name: string,
  budget: Budget,
): { members: CpioMember[]; end: number } {
  const members: CpioMember[] = [];
  let archive = 0;
  for (let offset = 0; ; ) {
    try {
      budget.admitMember();
      const { member, end } = readMember(source, offset, archive);
      if (member) {
        budget.spend(member.name.length + (member.type === 'symlink' ? member.data.size : 0));
        members.push(member);
        offset = end;
        continue;
      }
      offset = skipSourceFill(source, 0, end);
      archive = offset;
      if (!DIALECTS.has(fromBytes(source.read(offset, MAGIC_LENGTH)))) return { members, end: offset };
    } catch (error) {
      throw withPlace(error, name, `at byte ${offset}`);
    }
  }
}
