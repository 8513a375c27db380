// The compressed files that an image may come in. Every command loads this list, so it reaches the decoders through
// functions, which load them at the first call.
import { isFilled } from '../../../base/bytes.js';
import { FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import { escapeControls, fromBytes } from '../../../base/names.js';
import { alignDown, isPowerOfTwo, KIB, MIB } from '../../../base/numbers.js';
import { decodeBzip2Stream } from '../../../codecs/compression/bzip2/decoder.js';
import { decodeLz4Frame, encodeLz4Frame } from '../../../codecs/compression/lz4/frame.js';
import { decodeLzmaStream, LZMA_HEADER } from '../../../codecs/compression/lzma/file.js';
import { decodeProperties } from '../../../codecs/compression/lzma/properties.js';
import { decodeXzStream } from '../../../codecs/compression/xz/decoder.js';
import { ALIGNMENT as XZ_ALIGNMENT } from '../../../codecs/compression/xz/layout.js';
import { decodeZstdFrame, leastZstdSize } from '../../../codecs/compression/zstd-frame.js';
import { type ByteSource, skipSourceFill } from '../../store/source.js';
import type { Wrapper } from '../wrapper.js';
import { decodeGzipMember } from './gzip.js';
import {
  LZ4_FRAME_SIGNATURE,
  SIGNATURES,
  SKIPPABLE_FRAME,
  SKIPPABLE_MAGIC,
  UNSUPPORTED_SIGNATURES,
} from './layout.js';
import { requireUnpackable } from './unpacked.js';
import { packedWrapper } from './wrapper.js';

const startsWith = (source: ByteSource, signature: string): boolean =>
  fromBytes(source.read(0, signature.length)) === signature;

const startsWithAny =
  (signatures: readonly string[]) =>
  (source: ByteSource): boolean =>
    signatures.some((signature) => startsWith(source, signature));

function skippableFrameSize(source: ByteSource): number {
  if (source.size < SKIPPABLE_FRAME.size) return 0;
  const { magic, size } = SKIPPABLE_FRAME.read(source.read(0, SKIPPABLE_FRAME.size), 'little');
  return magic >>> 4 === SKIPPABLE_MAGIC >>> 4 ? SKIPPABLE_FRAME.size + size : 0;
}

/** As in the `xz` program, a larger stated size shows that the file is something else. */
const MAX_LZMA_SIZE = 2 ** 38;

/** A .lzma file has no magic. It is known by a dictionary size that an encoder would choose, and a zero after the header. */
function isLzmaFile(source: ByteSource): boolean {
  const start = source.read(0, LZMA_HEADER.size + 1);
  if (start[LZMA_HEADER.size] !== 0) return false;
  const { properties, size, sizeBytes } = LZMA_HEADER.read(start, 'little');
  const dictionary = unlessCorrupt(() => decodeProperties(properties))?.dictionarySize ?? 0;
  const isRound = isPowerOfTwo(dictionary) || isPowerOfTwo(dictionary / 3) || dictionary % MIB === 0;
  return (
    dictionary >= 4 * KIB && isRound && (isFilled(sizeBytes, 0xff) || (size > 0 && size < MAX_LZMA_SIZE))
  );
}

export const gzip: Wrapper = packedWrapper({
  name: 'gzip',
  recognize: startsWithAny(SIGNATURES.gzip),
  decode: (source, sink, context) => decodeGzipMember(source, sink, context),
  pack: (contents, into, context) => context.gzip.pack(contents, into),
});

const xz: Wrapper = {
  ...packedWrapper({
    name: 'xz',
    recognize: startsWithAny(SIGNATURES.xz),
    fillerSize: (source) => alignDown(skipSourceFill(source, 0), XZ_ALIGNMENT),
    decode: (source, sink) => decodeXzStream(source, sink),
  }),
  // Zeros may follow a stream, but not start the file.
  recognize: startsWithAny(SIGNATURES.xz),
};

const zstd = packedWrapper({
  name: 'zstd',
  recognize: startsWithAny(SIGNATURES.zstd),
  fillerSize: skippableFrameSize,
  decode(source, sink) {
    requireUnpackable(leastZstdSize(source));
    return decodeZstdFrame(source, sink);
  },
});

const lz4 = packedWrapper({
  name: 'lz4',
  recognize: startsWithAny(SIGNATURES.lz4),
  fillerSize: skippableFrameSize,
  decode: (source, sink) => decodeLz4Frame(source, sink),
  canPack: (source) => startsWith(source, LZ4_FRAME_SIGNATURE),
  pack: async (contents, into) => encodeLz4Frame(contents, (bytes) => into.write(into.size, bytes)),
});

const bzip2 = packedWrapper({
  name: 'bzip2',
  recognize: startsWithAny(SIGNATURES.bzip2),
  decode: (source, sink) => decodeBzip2Stream(source, sink),
});

const lzma = packedWrapper({
  name: 'lzma',
  recognize: isLzmaFile,
  decode: (source, sink) => ({ end: decodeLzmaStream(source, sink), isChecked: false }),
  isWeaklyMarked: true,
});

const unsupported = Object.entries(UNSUPPORTED_SIGNATURES).map(
  ([kind, signature]): Wrapper => ({
    recognize: (source) => startsWith(source, signature),
    async open(_source, { name }) {
      const message = `${escapeControls(name)} is packed with ${kind}, which flashfs cannot open; unpack it first`;
      throw new FlashfsError('unrecognized', message);
    },
  }),
);

export const COMPRESSIONS: readonly Wrapper[] = [gzip, xz, zstd, lz4, bzip2, lzma, ...unsupported];
