import { corrupt, FlashfsError } from '../../../base/errors.js';
import { fromBytes, printable } from '../../../base/names.js';
import { MAX_U16, MAX_U32 } from '../../../base/numbers.js';
import { Cursor } from '../../../codecs/compression/stream.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import { type ByteSource, sliceSource } from '../../store/source.js';
import * as layout from './layout.js';
import { END, END64, ENTRY, EXTRA_FIELD, LOCAL_HEADER, LOCATOR, ZIP64_VALUE } from './layout.js';

/** Each may have to be unpacked, to see whether it is the image. */
const MAX_MEMBERS = 10_000;

export interface Member extends ValuesOf<typeof ENTRY> {
  /** Fit to be printed. */
  name: string;
}

function findDirectory(source: ByteSource): { disk: number; count: number; offset: number } {
  const tailSize = Math.min(source.size, LOCATOR.size + END.size + MAX_U16);
  const tail = source.read(source.size - tailSize, tailSize);
  for (let at = tail.length - END.size; at >= LOCATOR.size; at--) {
    if (END.get('magic', tail, 'little', at) !== layout.END_MAGIC) continue;
    const end = END.read(tail, 'little', at);
    if (at + END.size + end.commentSize > tail.length) continue;
    const locator = LOCATOR.read(tail, 'little', at - LOCATOR.size);
    if (locator.magic !== layout.LOCATOR_MAGIC) return end;
    const end64 = END64.read(sliceSource(source, locator.offset).read(0, END64.size), 'little');
    if (end64.magic === layout.END64_MAGIC) return end64;
  }
  throw corrupt('it has no directory at its end, so it may be cut short');
}

function applyZip64(member: Member, extra: Uint8Array): void {
  for (let at = 0; at + EXTRA_FIELD.size <= extra.length; ) {
    const { id, size } = EXTRA_FIELD.read(extra, 'little', at);
    const values = extra.subarray(at + EXTRA_FIELD.size, at + EXTRA_FIELD.size + size);
    at += EXTRA_FIELD.size + size;
    if (id !== layout.ZIP64_EXTRA_ID) continue;
    const wide = layout.ZIP64_FIELDS.filter((field) => member[field] === MAX_U32);
    for (const [index, field] of wide.entries())
      member[field] = ZIP64_VALUE.get('value', values, 'little', index * ZIP64_VALUE.size);
  }
}

/** The files in the archive, without its folders. */
export function readMembers(source: ByteSource): Member[] {
  const { disk, count, offset } = findDirectory(source);
  if (disk !== 0) throw new FlashfsError('unsupported', 'it is one part of a split archive');
  if (count > MAX_MEMBERS)
    throw new FlashfsError('limit', `it has ${count} members, and the limit is ${MAX_MEMBERS}`);
  const input = new Cursor('zip', sliceSource(source, offset));
  const members: Member[] = [];
  for (let index = 0; index < count; index++) {
    const entry = ENTRY.read(input.take(ENTRY.size), 'little');
    if (entry.magic !== layout.ENTRY_MAGIC) throw corrupt('its directory is damaged');
    const member = { ...entry, name: printable(fromBytes(input.take(entry.nameSize))) };
    applyZip64(member, input.take(entry.extraSize));
    input.skip(entry.commentSize);
    if (!member.name.endsWith('/')) members.push(member);
  }
  return members;
}

/** A member's data as it is stored. */
export function packedDataOf(source: ByteSource, { name, offset, packedSize }: Member): ByteSource {
  const header = LOCAL_HEADER.read(sliceSource(source, offset).read(0, LOCAL_HEADER.size), 'little');
  const start = offset + LOCAL_HEADER.size + header.nameSize + header.extraSize;
  if (header.magic !== layout.LOCAL_MAGIC || start + packedSize > source.size)
    throw corrupt(`${name} is not where the directory says`);
  return sliceSource(source, start, packedSize);
}
