import { corrupt } from '../../../base/errors.js';
import { zlibCrc32 } from '../../../codecs/checksums/crc32.js';
import { Cursor, type Sink, type StreamEnd } from '../../../codecs/compression/stream.js';
import { BAD_CHECKSUM, corruptData } from '../../../codecs/compression/unpacking.js';
import { readU16, WORD_RANGE } from '../../../codecs/structs/struct.js';
import { type ByteSource, sliceSource } from '../../store/source.js';
import type { WrapperContext } from '../wrapper.js';
import { GZIP_FLAG, GZIP_HEADER, GZIP_TRAILER } from './layout.js';

const METHOD = 'gzip';
const MAX_TEXT_SIZE = 0x10000;

function skipText(input: Cursor): void {
  const length = input.peek(MAX_TEXT_SIZE).indexOf(0);
  if (length < 0) throw corrupt('a name or comment in its header has no end');
  input.skip(length + 1);
}

/** Decodes the one member at the start. The frame is read here, because zlib does not tell where a member ends. */
export async function decodeGzipMember(
  source: ByteSource,
  sink: Sink,
  { gzip }: WrapperContext,
): Promise<StreamEnd> {
  const input = new Cursor(METHOD, source);
  const readShort = (): number => readU16(input.take(2), 0, 'little');
  const { flags } = GZIP_HEADER.read(input.take(GZIP_HEADER.size), 'little');
  if (flags & GZIP_FLAG.reserved) throw corrupt('its header has unknown flags');
  if (flags & GZIP_FLAG.extra) input.skip(readShort());
  if (flags & GZIP_FLAG.name) skipText(input);
  if (flags & GZIP_FLAG.comment) skipText(input);
  if (flags & GZIP_FLAG.headerCrc && (zlibCrc32(source.read(0, input.at)) & 0xffff) !== readShort())
    throw corrupt(`its header ${BAD_CHECKSUM}`);

  let crc = 0;
  let size = 0;
  const packedSize = await gzip.inflate(sliceSource(source, input.at), (bytes) => {
    crc = zlibCrc32(bytes, crc);
    size += bytes.length;
    sink(bytes);
  });
  input.skip(packedSize);
  const trailer = GZIP_TRAILER.read(input.take(GZIP_TRAILER.size), 'little');
  if (trailer.crc !== crc || trailer.sizeLow !== size % WORD_RANGE) throw corruptData(METHOD, BAD_CHECKSUM);
  return { end: input.at, isChecked: true };
}
