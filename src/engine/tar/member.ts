// Reads one member: its extended headers, its own header, and the place of its data.

import { isFilled } from '../../base/bytes.js';
import { corrupt, FlashfsError } from '../../base/errors.js';
import { type ByteString, fromBytes, fromCString } from '../../base/names.js';
import { formatSize, KIB, MAX_U32, MIB } from '../../base/numbers.js';
import {
  type Attributes,
  type DeviceNumber,
  type FileType,
  isDevice,
  PERMISSION_MASK,
} from '../../vfs/contract/inode.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { type Content, locateContent, locateOldSparse } from './content.js';
import { bytesOf, excerpt, isHeader, nameOf, numberOf, parseDecimal, textOf } from './fields.js';
import type { ArchiveInput } from './input.js';
import { BLOCK_SIZE, HEADER, OTHER_TYPEFLAG, PAX_KEY, SOCKET_COMMENT, TYPEFLAG } from './layout.js';
import { parseRecords, parseTime, type Records } from './pax.js';

const LARGEST_EXTENDED_HEADER = 16 * MIB;
/** Every member gets a copy of these. */
const LARGEST_GLOBAL_RECORDS = 64 * KIB;
const LONGEST_NAME = 64 * KIB;

type MemberType = FileType | 'hardLink';

export interface StoredMember {
  name: ByteString;
  type: MemberType;
  attributes: Attributes;
  userName: string;
  groupName: string;
  linkname: ByteString;
  device?: DeviceNumber;
  content?: Content;
  records: Records;
}

const TYPE_BY_FLAG = new Map<string, MemberType>([
  ...(['file', 'hardLink', 'symlink', 'char', 'block', 'dir', 'fifo'] as const).map(
    (type) => [TYPEFLAG[type], type] as const,
  ),
  [OTHER_TYPEFLAG.v7File, 'file'],
  [OTHER_TYPEFLAG.contiguousFile, 'file'],
  [OTHER_TYPEFLAG.oldSparse, 'file'],
  [OTHER_TYPEFLAG.dumpDir, 'dir'],
]);

export class MemberReader {
  /** For messages: the last header's offset, and its member's name once that is known. */
  offset = 0;
  name?: ByteString;
  private readonly input: ArchiveInput;
  private readonly globals = new Map<string, ByteString>();
  private globalsSize = 0;

  constructor(input: ArchiveInput) {
    this.input = input;
  }

  /** Undefined at the block of zeros that ends the archive. */
  next(): StoredMember | undefined {
    const { budget } = this.input;
    const longNames = new Map<string, ByteString>();
    let locals: Records | undefined;
    for (let header = this.nextHeader(); header; header = this.nextHeader()) {
      const flag = fromBytes(bytesOf(header, HEADER.typeflag));
      if (flag === TYPEFLAG.pax || flag === OTHER_TYPEFLAG.solarisPax) {
        // Readers disagree on which of two would count.
        if (locals) throw corrupt('two pax headers describe one member');
        locals = parseRecords(this.takeExtension(header), budget);
      } else if (flag === OTHER_TYPEFLAG.globalPax) {
        this.addGlobals(parseRecords(this.takeExtension(header), budget));
      } else if (flag === OTHER_TYPEFLAG.longName || flag === OTHER_TYPEFLAG.longLink) {
        const key = flag === OTHER_TYPEFLAG.longName ? PAX_KEY.path : PAX_KEY.linkpath;
        longNames.set(key, fromCString(this.takeExtension(header)));
      } else if (flag === OTHER_TYPEFLAG.volumeLabel) {
        this.input.skip(numberOf(header, HEADER.size, 'size'));
        longNames.clear();
        locals = undefined;
      } else {
        budget.admitMember();
        budget.spend(this.globalsSize);
        budget.spendOnItems(this.globals.size);
        return this.decode(header, flag, new Map([...longNames, ...this.globals, ...(locals ?? [])]));
      }
    }
    if (locals || longNames.size > 0)
      throw corrupt('the archive ends after an extended header, without its member');
    return undefined;
  }

  private nextHeader(): Uint8Array | undefined {
    this.offset = this.input.position;
    this.name = undefined;
    if (this.offset === this.input.source.size)
      throw corrupt('the archive is truncated: it has no end marker');
    const block = this.input.take(BLOCK_SIZE);
    if (isFilled(block, 0)) return undefined;
    if (!isHeader(block)) throw corrupt('the header has a bad checksum, so the archive is damaged');
    return block;
  }

  private takeExtension(header: Uint8Array): Uint8Array {
    const size = numberOf(header, HEADER.size, 'size');
    checkSize(size, LARGEST_EXTENDED_HEADER, 'an extended header');
    this.input.budget.spend(size);
    return this.input.take(size);
  }

  private addGlobals(records: Records): void {
    for (const [key, value] of records) {
      this.globalsSize += value.length - (this.globals.get(key)?.length ?? -key.length);
      this.globals.set(key, value);
    }
    checkSize(this.globalsSize, LARGEST_GLOBAL_RECORDS, 'the global pax header');
  }

  private decode(header: Uint8Array, flag: string, records: Records): StoredMember {
    // An empty record cancels a global one, so that the header's field counts again.
    const name = records.get(PAX_KEY.sparseName) || records.get(PAX_KEY.path) || nameOf(header);
    const linkname = records.get(PAX_KEY.linkpath) || textOf(header, HEADER.linkname);
    this.name = name;
    for (const text of [name, linkname]) {
      checkSize(text.length, LONGEST_NAME, 'its name or link target');
      if (text.includes('\0')) throw corrupt('its name or link target holds a NUL');
    }
    const storedType = typeOf(flag, records);
    const content = this.passData(header, flag, records);
    const type = storedType === 'file' ? typeOfFile(name, records, content) : storedType;
    const id = (key: 'uid' | 'gid' | 'devmajor' | 'devminor'): number => {
      const value = overridden(header, records, key);
      if (value < 0 || value > MAX_U32) throw corrupt(`its ${key} ${value} is outside 0 to ${MAX_U32}`);
      return value;
    };
    const time = records.get(PAX_KEY.mtime);
    const { seconds, nanoseconds } = time
      ? parseTime(time)
      : { seconds: numberOf(header, HEADER.mtime, 'mtime'), nanoseconds: 0 };
    const mode = numberOf(header, HEADER.mode, 'mode') & PERMISSION_MASK;
    return {
      name,
      type,
      // Access and change times tell when the archive was made, and would make equal trees build differently.
      attributes: { mode, uid: id('uid'), gid: id('gid'), ...allTimesAt(seconds, nanoseconds) },
      userName: records.get(PAX_KEY.uname) || textOf(header, HEADER.uname),
      groupName: records.get(PAX_KEY.gname) || textOf(header, HEADER.gname),
      linkname,
      device:
        type !== 'hardLink' && isDevice(type) ? { major: id('devmajor'), minor: id('devminor') } : undefined,
      content: type === 'file' ? content : undefined,
      records,
    };
  }

  private passData(header: Uint8Array, flag: string, records: Records): Content | undefined {
    const size = overridden(header, records, 'size');
    if (flag === OTHER_TYPEFLAG.oldSparse) return locateOldSparse(this.input, header, size);
    if (TYPE_BY_FLAG.get(flag) === 'file') return locateContent(this.input, records, size);
    // Old writers give links and directories a size, though no data follows them.
    if (flag === OTHER_TYPEFLAG.dumpDir) this.input.skip(size);
    else if (flag === TYPEFLAG.hardLink && size > 0 && !isHeaderOrEnd(this.input)) {
      throw new FlashfsError('unsupported', 'it is a hard link with data of its own');
    }
    return undefined;
  }
}

function isHeaderOrEnd({ source, position }: ArchiveInput): boolean {
  const block = source.read(position, BLOCK_SIZE);
  return isHeader(block) || isFilled(block, 0);
}

function checkSize(size: number, largest: number, what: string): void {
  if (size > largest) throw new FlashfsError('limit', `${what} is over ${formatSize(largest)}`);
}

function overridden(
  header: Uint8Array,
  records: Records,
  key: 'uid' | 'gid' | 'size' | 'devmajor' | 'devminor',
): number {
  const text = records.get(PAX_KEY[key]);
  return text ? parseDecimal(text, key) : numberOf(header, HEADER[key], key);
}

function typeOf(flag: string, records: Records): MemberType {
  if (flag === OTHER_TYPEFLAG.continuation || records.has(PAX_KEY.continuedFile)) {
    throw new FlashfsError(
      'unsupported',
      'it is part of a multi-volume archive; pack the files into one archive',
    );
  }
  const type = TYPE_BY_FLAG.get(flag);
  if (type) return type;
  throw new FlashfsError(
    'unsupported',
    `its type '${excerpt(flag)}' is not known; repack with tar --format=posix`,
  );
}

/** V7 tar marks a directory by a final slash alone. */
function typeOfFile(name: ByteString, records: Records, content?: Content): FileType {
  const isSocket = records.get(PAX_KEY.comment) === SOCKET_COMMENT;
  let type: FileType = isSocket ? 'socket' : 'file';
  if (name.endsWith('/')) type = 'dir';
  if (type !== 'file' && content?.size)
    throw corrupt(`it is marked as a ${isSocket ? 'socket' : 'directory'}, but has data`);
  return type;
}
