// What all compressed files have in common: streams in a row, and perhaps other bytes after them.
import { FlashfsError, hasCode } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { KIB, MIB, plural } from '../../../base/numbers.js';
import type { Sink, StreamEnd } from '../../../codecs/compression/stream.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../store/source.js';
import type { Store } from '../../store/store.js';
import type { OpenWrapper, Wrapper, WrapperContext, WrapperFinding } from '../wrapper.js';
import { Unpacked } from './unpacked.js';

export interface Compression {
  name: string;
  /** Whether a stream starts here. */
  recognize(source: ByteSource): boolean;
  /** The size of what may stand here between streams, and holds none of the contents. */
  fillerSize?(source: ByteSource): number;
  /** Decodes the one stream at the start. */
  decode(source: ByteSource, sink: Sink, context: WrapperContext): StreamEnd | Promise<StreamEnd>;
  pack?(contents: ByteSource, into: Store, context: WrapperContext): Promise<void>;
  /** Whether `pack` writes the variety of the format that this file is in. By default it does. */
  canPack?(source: ByteSource): boolean;
  /** Set if other data may start like such a file by chance, and the file never shows its contents as they are. */
  isWeaklyMarked?: boolean;
}

/** Metadata and a signature are far shorter than this. */
const MAX_PLAIN_TRAILER = 64 * KIB;
/** Each stream costs a new decoder, however little it holds. Parallel packers write one for each 64 KiB or more. */
const FREE_STREAMS = 1000;
const MIN_BYTES_PER_STREAM = 16 * KIB;
/** Packed data hardly packs again. If this much of it came out of a far smaller file, the file is a bomb. */
const MAX_NESTED_SIZE = 256 * MIB;
const MAX_NESTED_RATIO = 100;

/** Puts the names of the file and its wrapper to what a decoder has thrown. */
export function wrapperError(error: unknown, kind: string, { name }: WrapperContext): unknown {
  if (!hasCode(error, 'corrupt', 'unsupported', 'limit')) return error;
  const file = escapeControls(name);
  const subject =
    error.code === 'corrupt' ? `${file} is a damaged ${kind} file` : `cannot unpack the ${kind} file ${file}`;
  return new FlashfsError(error.code, `${subject}: ${error.message}`, { cause: error });
}

export function requireNoNestedBomb(packed: ByteSource, { fileSize }: WrapperContext): void {
  if (packed.size > Math.max(MAX_NESTED_SIZE, MAX_NESTED_RATIO * fileSize))
    throw new FlashfsError(
      'limit',
      `it is over ${MAX_NESTED_RATIO} times as large as the file that it is packed in`,
    );
}

async function decodeAll(
  compression: Compression,
  source: ByteSource,
  contents: Unpacked,
  context: WrapperContext,
): Promise<StreamEnd & { hasFiller: boolean }> {
  requireNoNestedBomb(source, context);
  let end = 0;
  let isChecked = true;
  let hasFiller = false;
  for (let streams = 0; ; streams++) {
    if (streams > FREE_STREAMS + contents.size / MIN_BYTES_PER_STREAM)
      throw new FlashfsError('limit', `it has more than ${FREE_STREAMS} streams that hold next to nothing`);
    const rest = sliceSource(source, end);
    const filler = compression.fillerSize?.(rest) ?? 0;
    if (filler > rest.size) throw new FlashfsError('corrupt', 'it ends early');
    end += filler;
    hasFiller ||= filler > 0;
    if (filler > 0) continue;
    if (!compression.recognize(rest)) return { end, isChecked, hasFiller };
    const stream = await compression.decode(rest, contents.append, context);
    end += stream.end;
    isChecked &&= stream.isChecked;
  }
}

/** Whether this is a tar or cpio archive that the caller has a use for. */
export function isArchive(contents: ByteSource, { archive, stopsAt }: WrapperContext): boolean {
  return Boolean(archive?.recognize(contents) || stopsAt?.(contents));
}

/** A firmware file may merely start with something packed, such as its kernel. What matters then comes after that. */
function isFirmware(contents: ByteSource, trailer: ByteSource, context: WrapperContext): boolean {
  // An initramfs is several archives in a row, and the next may have an image among its files.
  if (isArchive(sliceSource(trailer, skipSourceFill(trailer, 0)), context) && isArchive(contents, context))
    return false;
  if (context.holdsFileSystem(trailer)) return true;
  return (
    trailer.size > MAX_PLAIN_TRAILER && !isArchive(contents, context) && !context.holdsFileSystem(contents)
  );
}

async function open(
  compression: Compression,
  source: ByteSource,
  context: WrapperContext,
): Promise<OpenWrapper | undefined> {
  const { name } = compression;
  const contents = new Unpacked(context);
  const { end, isChecked, hasFiller } = await decodeAll(compression, source, contents, context);
  const trailer = sliceSource(source, end);
  const hasTrailer = skipSourceFill(trailer, 0) < trailer.size;
  if (hasTrailer && isFirmware(contents, trailer, context)) return undefined;

  // A skippable frame may hold something of value, which a new file would lack.
  const pack = hasFiller || compression.canPack?.(source) === false ? undefined : compression.pack;
  const extras = hasTrailer ? `the ${plural(trailer.size, 'byte')} after the ${name} data` : undefined;
  const findings: WrapperFinding[] = [];
  if (extras)
    findings.push({
      severity: 'note',
      code: 'wrapper-extras',
      message: `the image does not include ${extras}`,
    });
  if (!isChecked)
    findings.push({
      severity: 'note',
      code: 'wrapper-unchecked',
      message: `the ${name} data has no checksum, so damage to it may go unseen`,
    });
  return {
    name,
    contents,
    trailing: hasTrailer ? trailer : undefined,
    extras,
    findings,
    writeBack: pack && ((image, _changed, into) => pack(image, into, context)),
  };
}

/** Such data cannot be read in any order, so all of it is unpacked when it is opened. */
export function packedWrapper(compression: Compression): Wrapper {
  return {
    recognize: (source) => compression.recognize(sliceSource(source, compression.fillerSize?.(source) ?? 0)),
    async open(source, context) {
      try {
        return await open(compression, source, context);
      } catch (error) {
        if (compression.isWeaklyMarked && hasCode(error, 'corrupt') && context.holdsFileSystem(source))
          return undefined;
        throw wrapperError(error, compression.name, context);
      }
    },
  };
}
