// A zip archive that holds one image, perhaps beside notes and checksums.
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import { zlibCrc32 } from '../../../codecs/checksums/crc32.js';
import { decodeBzip2Stream } from '../../../codecs/compression/bzip2/decoder.js';
import type { Sink } from '../../../codecs/compression/stream.js';
import { BAD_CHECKSUM, TOO_LONG, TOO_SHORT } from '../../../codecs/compression/unpacking.js';
import { decodeXzStream } from '../../../codecs/compression/xz/decoder.js';
import { decodeZstdFrame } from '../../../codecs/compression/zstd-frame.js';
import { type ByteSource, piecesOf, sliceSource } from '../../store/source.js';
import { COMPRESSIONS } from '../packed/compressions.js';
import { requireUnpackable, Unpacked } from '../packed/unpacked.js';
import { isArchive, requireNoNestedBomb, wrapperError } from '../packed/wrapper.js';
import { isAndroidSparse } from '../sparse/source.js';
import type { OpenWrapper, Wrapper, WrapperContext } from '../wrapper.js';
import { type Member, packedDataOf, readMembers } from './directory.js';
import { ENCRYPTED, LOCAL_HEADER, LOCAL_MAGIC, METHOD, OTHER_METHODS } from './layout.js';

/** A message names no more members than this. */
const MAX_LISTED = 20;

function listOf(members: readonly Member[]): string {
  const names = members.slice(0, MAX_LISTED).map(({ name }) => name);
  if (members.length > MAX_LISTED) names.push(`and ${members.length - MAX_LISTED} more`);
  return names.join(', ');
}

async function decode(
  { name, method, flags }: Member,
  packed: ByteSource,
  sink: Sink,
  context: WrapperContext,
): Promise<void> {
  if (flags & ENCRYPTED) throw new FlashfsError('unsupported', `${name} is encrypted`);
  if (method === METHOD.stored) for (const { bytes } of piecesOf(packed)) sink(bytes);
  else if (method === METHOD.deflate) await context.gzip.inflate(packed, sink);
  else if (method === METHOD.bzip2) decodeBzip2Stream(packed, sink);
  else if (method === METHOD.xz) decodeXzStream(packed, sink);
  else if (method === METHOD.zstd) await decodeZstdFrame(packed, sink);
  else
    throw new FlashfsError(
      'unsupported',
      `${name} is packed with ${OTHER_METHODS[method] ?? `method ${method}`}`,
    );
}

/** Appends the member to `all`. */
async function unpackMember(
  source: ByteSource,
  member: Member,
  all: Unpacked,
  context: WrapperContext,
): Promise<void> {
  const start = all.size;
  let crc = 0;
  const sink: Sink = (bytes) => {
    if (all.size - start + bytes.length > member.size) throw corrupt(`${member.name} ${TOO_LONG}`);
    crc = zlibCrc32(bytes, crc);
    all.append(bytes);
  };
  await decode(member, packedDataOf(source, member), sink, context);
  if (all.size - start < member.size) throw corrupt(`${member.name} ${TOO_SHORT}`);
  if (crc !== member.crc) throw corrupt(`${member.name} ${BAD_CHECKSUM}`);
}

function mayBeImage(contents: ByteSource, context: WrapperContext): boolean {
  const isWrapped =
    isAndroidSparse(contents) || [zip, ...COMPRESSIONS].some((wrapper) => wrapper.recognize(contents));
  return isWrapped || isArchive(contents, context) || context.holdsFileSystem(contents);
}

async function open(source: ByteSource, context: WrapperContext): Promise<OpenWrapper> {
  requireNoNestedBomb(source, context);
  const members = readMembers(source);
  requireUnpackable(sum(members, ({ size }) => size));
  if (sum(members, ({ packedSize }) => packedSize) > source.size) throw corrupt('its members overlap');

  const all = new Unpacked(context);
  for (const member of members) await unpackMember(source, member, all, context);
  let start = 0;
  const images: { member: Member; contents: ByteSource }[] = [];
  for (const member of members) {
    const contents = sliceSource(all, start, member.size);
    start += member.size;
    if (members.length === 1 || mayBeImage(contents, context)) images.push({ member, contents });
  }
  const archive = `the zip archive ${escapeControls(context.name)}`;
  if (images.length === 0)
    throw new FlashfsError(
      'unrecognized',
      `no image found in ${archive}, which holds ${listOf(members) || 'no files'}`,
    );
  if (images.length > 1) {
    const choices = listOf(images.map(({ member }) => member));
    throw new FlashfsError(
      'invalid',
      `${archive} may hold ${images.length} images; unzip the one you want: ${choices}`,
    );
  }
  const [{ member, contents }] = images;
  const others = members.filter((other) => other !== member);
  if (others.length === 0) return { name: 'zip', contents };
  const extras = `the other members of the zip archive (${listOf(others)})`;
  const message = `the image is ${member.name}, and does not include ${extras}`;
  return { name: 'zip', contents, extras, findings: [{ code: 'wrapper-extras', severity: 'note', message }] };
}

export const zip: Wrapper = {
  recognize: (source) =>
    source.size >= LOCAL_HEADER.size &&
    LOCAL_HEADER.get('magic', source.read(0, LOCAL_HEADER.size), 'little') === LOCAL_MAGIC,
  open: (source, context) =>
    open(source, context).catch((error) => {
      throw wrapperError(error, 'zip', context);
    }),
};
