// Recognises a superblock, and names the kinds of SquashFS that flashfs does not read.
import type { Endian } from '../../base/bytes.js';
import { fromBytes } from '../../base/names.js';
import { PROPERTIES_SIZE } from '../../codecs/compression/lzma/properties.js';
import type { ValuesOf } from '../../codecs/structs/struct.js';
import type { ByteSource } from '../../mtd/store/source.js';
import * as layout from './layout.js';

const { LE, LONG, MAGIC, MAJOR_VERSION, METADATA_HEADER, METADATA_UNCOMPRESSED, SUPERBLOCK } = layout;

export type Superblock = ValuesOf<typeof SUPERBLOCK>;

export const compressorOf = (sb: Superblock): layout.Compressor | undefined =>
  layout.COMPRESSORS[sb.compressor as keyof typeof layout.COMPRESSORS];

/** A table that an image lacks has an offset of all ones. */
export const hasTable = (offset: number): boolean => offset <= Number.MAX_SAFE_INTEGER;

/** The magic alone also occurs in boot loaders and kernels. These fields do not agree by chance. */
function isPlausible(sb: Superblock): boolean {
  const { least, most } = layout.BLOCK_LOG;
  const hasBlockSize = sb.blockLog >= least && sb.blockLog <= most && sb.blockSize === 2 ** sb.blockLog;
  const hasTables = SUPERBLOCK.size <= sb.inodeTable && sb.inodeTable < sb.directoryTable;
  return hasBlockSize && hasTables && sb.directoryTable < sb.bytesUsed && Number.isSafeInteger(sb.bytesUsed);
}

/** The superblock of a standard SquashFS 4.0 at this offset, if there is one. */
export function superblockAt(source: ByteSource, offset: number): Superblock | undefined {
  const bytes = source.read(offset, SUPERBLOCK.size);
  if (bytes.length < SUPERBLOCK.size || fromBytes(bytes, 0, MAGIC.length) !== MAGIC) return undefined;
  const sb = SUPERBLOCK.read(bytes, LE);
  const isStandard = sb.major === MAJOR_VERSION && sb.minor === 0 && compressorOf(sb) !== undefined;
  return isStandard && isPlausible(sb) ? sb : undefined;
}

/**
 * Whether the table of owners, near the image's end, is where the superblock says. Its last metadata block must end
 * exactly at its index. That fails if the image is cut off, or if other bytes lie in between, such as a NAND's OOB.
 */
export function endIsInPlace(data: Pick<ByteSource, 'read'>, sb: Superblock): boolean {
  const blocks = Math.ceil((sb.idCount * layout.WORD.size) / layout.METADATA_SIZE);
  if (blocks === 0 || sb.idTable >= sb.bytesUsed) return false;
  const pointer = data.read(sb.idTable + (blocks - 1) * LONG.size, LONG.size);
  const lastBlock = pointer.length === LONG.size ? LONG.get('value', pointer, LE) : sb.idTable;
  if (lastBlock + METADATA_HEADER.size >= sb.idTable) return false;
  const word = METADATA_HEADER.get('word', data.read(lastBlock, METADATA_HEADER.size), LE);
  return lastBlock + METADATA_HEADER.size + (word % METADATA_UNCOMPRESSED) === sb.idTable;
}

/** A zlib stream's first two bytes are a multiple of 31, and name deflate as the method. */
const startsAsZlib = ([first, second]: Uint8Array): boolean =>
  (first & 0x0f) === 8 && (first * 256 + second) % 31 === 0;

/**
 * Some vendors swapped zlib for LZMA and kept its number. Damage can spoil one zlib header, so it takes both tables
 * to tell. A table that is stored uncompressed has no say.
 */
export function hasFalseGzipId(data: Pick<ByteSource, 'read'>, sb: Superblock): boolean {
  if (compressorOf(sb) !== 'gzip' || !endIsInPlace(data, sb)) return false;
  const streams = [sb.inodeTable, sb.directoryTable]
    .map((table) => data.read(table, METADATA_HEADER.size + PROPERTIES_SIZE))
    .filter((head) => head.length > METADATA_HEADER.size)
    .filter((head) => METADATA_HEADER.get('word', head, LE) < METADATA_UNCOMPRESSED)
    .map((head) => head.subarray(METADATA_HEADER.size));
  return streams.length > 0 && !streams.some(startsAsZlib);
}

/** The highest minor version that any tool or vendor has written is DD-WRT's and Broadcom's 3.76. */
const HIGHEST_MINOR = 76;

/** In words, the SquashFS that starts at the source's first byte, if it is one that flashfs does not read. */
export function nameVariant(source: ByteSource): string | undefined {
  const bytes = source.read(0, SUPERBLOCK.size);
  if (bytes.length < SUPERBLOCK.size) return undefined;
  const magic = fromBytes(bytes, 0, MAGIC.length);
  const isVendors = layout.VENDOR_MAGICS.includes(magic);
  if (!isVendors && magic !== MAGIC && magic !== layout.BIG_ENDIAN_MAGIC) return undefined;
  // Some vendors swapped the magic's bytes and no others, so only the version shows the byte order.
  const endian: Endian = SUPERBLOCK.get('major', bytes, LE) <= MAJOR_VERSION ? LE : 'big';
  const sb = SUPERBLOCK.read(bytes, endian);
  if (sb.major < 1 || sb.major > MAJOR_VERSION || sb.minor > HIGHEST_MINOR) return undefined;
  const name = `${endian}-endian SquashFS ${sb.major}.${sb.minor}`;
  if (isVendors) return `a vendor's ${name} with the magic '${magic}'`;
  if (sb.major < MAJOR_VERSION) return name;
  if (magic !== MAGIC || endian !== LE || sb.minor !== 0)
    return `a vendor's ${name} with the magic '${magic}'`;
  if (!isPlausible(sb)) return 'SquashFS 4.0 with a damaged superblock';
  if (!compressorOf(sb)) return `a vendor's SquashFS 4.0 with the unknown compressor ${sb.compressor}`;
  return hasFalseGzipId(source, sb)
    ? "a vendor's SquashFS 4.0 with LZMA or another compressor under gzip's number"
    : undefined;
}
