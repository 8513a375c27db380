import { copyOf, fillWithPattern, indexOfBytes, isFilled, NO_BYTES, zeros } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { escapeControls } from '../../../base/names.js';
import { formatSize, GIB, hex, MIB, type Range } from '../../../base/numbers.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import { type ByteSource, peekAt } from '../../store/source.js';
import {
  CHUNK,
  CHUNK_HEADER,
  FILE_HEADER,
  MAGIC_AND_MAJOR_SIZE,
  SPARSE_MAGIC,
  SPARSE_MAJOR_VERSION,
  WORD,
} from './layout.js';

const LARGEST_BLOCK = 16 * MIB;
const MOST_CHUNKS = 1_000_000;
const MOST_PARTS = 1000;
/** A few bytes can claim terabytes, so an image over the first size gives out only the second in filler. */
export const LARGEST_SCANNED_IMAGE: number = 64 * GIB;
const MOST_FILLER = 2 * GIB;

export function isAndroidSparse(source: ByteSource): boolean {
  const header = source.read(0, FILE_HEADER.size);
  return header.length === FILE_HEADER.size && FILE_HEADER.get('magic', header, 'little') === SPARSE_MAGIC;
}

/** Vendors' signing headers and footers are far shorter than this. */
export const LONGEST_VENDOR_HEADER = MIB;

/** Where a sparse file starts, at or shortly after `from`. It must have the usual header, since a magic may be chance. */
export function findAndroidSparse(
  file: ByteSource,
  from: number,
  within = LONGEST_VENDOR_HEADER,
): number | undefined {
  const usualStart = FILE_HEADER.encode('little', {
    magic: SPARSE_MAGIC,
    major: SPARSE_MAJOR_VERSION,
  }).subarray(0, MAGIC_AND_MAJOR_SIZE);
  const at = indexOfBytes(peekAt(file, from, within + FILE_HEADER.size), usualStart);
  if (at < 0 || from + at + FILE_HEADER.size > file.size) return undefined;
  const { headerSize, chunkHeaderSize } = FILE_HEADER.read(file.read(from + at, FILE_HEADER.size), 'little');
  const isUsual = [headerSize - FILE_HEADER.size, chunkHeaderSize - CHUNK_HEADER.size].every(
    (extra) => extra === 0 || extra === WORD,
  );
  return isUsual ? from + at : undefined;
}

/**
 * The image inside an Android sparse file. What the file skips reads as zeros.
 *
 * An image that is too large for a boot loader's memory is split into parts, such as `system.img_sparsechunk.0`. Each
 * is a whole sparse file, which skips what the others hold. If such parts are joined, in any order, all of them count.
 */
export class SparseSource implements ByteSource {
  size = 0;
  blockSize = 0;
  /** Where in the file each part lies. */
  readonly parts: Range[] = [];
  private readonly file: ByteSource;
  private readonly name: string;
  private fillerLeft: number;
  private chunksLeft = MOST_CHUNKS;
  private window = NO_BYTES;
  /** A fill pattern, or what to add to an image offset to get the file offset. */
  private readonly chunks = new ExtentMap<Uint8Array | number>();

  constructor(file: ByteSource, name: string) {
    this.file = file;
    this.name = escapeControls(name);
    for (let start: number | undefined = 0; start !== undefined; ) {
      if (this.parts.length === MOST_PARTS)
        throw new FlashfsError('limit', `${this.name} joins over ${MOST_PARTS} sparse files`);
      const end = this.addPart(start);
      this.parts.push({ start, end });
      start = findAndroidSparse(file, end);
    }
    this.fillerLeft = this.size > LARGEST_SCANNED_IMAGE ? MOST_FILLER : Number.POSITIVE_INFINITY;
  }

  private damaged(reason: string): FlashfsError {
    return new FlashfsError('corrupt', `${this.name} is a damaged Android sparse file: ${reason}`);
  }

  private readHeader(start: number): ValuesOf<typeof FILE_HEADER> {
    const header = FILE_HEADER.read(this.file.read(start, FILE_HEADER.size), 'little');
    const { blockSize } = header;
    if (header.major !== SPARSE_MAJOR_VERSION) throw this.damaged(`its version is ${header.major}`);
    const hasValidSizes =
      header.headerSize >= FILE_HEADER.size && header.chunkHeaderSize >= CHUNK_HEADER.size;
    if (
      !hasValidSizes ||
      blockSize === 0 ||
      blockSize > LARGEST_BLOCK ||
      blockSize % WORD !== 0 ||
      !Number.isSafeInteger(header.blocks * blockSize)
    ) {
      throw this.damaged('its header has impossible sizes');
    }
    this.chunksLeft -= header.chunks;
    if (this.chunksLeft < 0)
      throw new FlashfsError('limit', `${this.name} has over ${MOST_CHUNKS} chunks; unpack it with simg2img`);
    return header;
  }

  /** Returns where the part ends in the file. */
  private addPart(start: number): number {
    const { file } = this;
    const header = this.readHeader(start);
    const { blockSize, chunkHeaderSize } = header;
    const size = header.blocks * blockSize;
    let at = start + header.headerSize;
    let position = 0;
    for (let index = 0; index < header.chunks; index++) {
      if (at + chunkHeaderSize > file.size)
        throw this.damaged(`it ends after ${index} of ${header.chunks} chunks`);
      const { type, blocks, totalSize } = CHUNK_HEADER.read(file.read(at, CHUNK_HEADER.size), 'little');
      const dataAt = at + chunkHeaderSize;
      const length = blocks * blockSize;
      const dataSize = { [CHUNK.raw]: length, [CHUNK.fill]: WORD, [CHUNK.skip]: 0, [CHUNK.checksum]: WORD }[
        type
      ];
      if (dataSize !== totalSize - chunkHeaderSize)
        throw this.damaged(`the chunk at ${hex(at)} has a wrong type or size`);
      if (at + totalSize > file.size) throw this.damaged(`it ends inside the chunk at ${hex(at)}`);
      if (type === CHUNK.raw) this.addChunk(position, length, dataAt - position);
      if (type === CHUNK.fill) this.addChunk(position, length, copyOf(file.read(dataAt, WORD)));
      if (type !== CHUNK.checksum) position += length;
      at += totalSize;
    }
    if (position !== size) throw this.damaged(`its chunks add up to ${position} bytes, not ${size}`);
    this.size = Math.max(this.size, size);
    this.blockSize ||= blockSize;
    return at;
  }

  private addChunk(start: number, length: number, value: Uint8Array | number): void {
    this.chunks.set(start, start + length, value, () => {
      const reason = `two of them hold the bytes near ${hex(start)}; join only the parts of one image, once each`;
      throw new FlashfsError('invalid', `${this.name} is several Android sparse files, and ${reason}`);
    });
  }

  /** The spans that flashing leaves as they were. */
  skipped(): Range[] {
    return [...this.chunks.gaps(0, this.size)];
  }

  /** For saving, which has to pass over all of it. */
  allowWholePass(): void {
    this.fillerLeft = Number.POSITIVE_INFINITY;
  }

  read(offset: number, length: number): Uint8Array {
    const count = Math.min(length, this.size - offset);
    return count > 0 ? this.unpack(offset, zeros(count)) : NO_BYTES;
  }

  peek(offset: number, length: number): Uint8Array {
    const count = Math.min(length, this.size - offset);
    if (count <= 0) return NO_BYTES;
    if (count > this.window.length) this.window = zeros(count);
    return this.unpack(offset, this.window.subarray(0, count).fill(0));
  }

  knownFillEnd(value: number, from: number, limit: number): number {
    let at = from;
    for (const chunk of this.chunks.within(from, limit)) {
      if (chunk.start > at && value !== 0) return at;
      if (typeof chunk.value === 'number' || !isFilled(chunk.value, value)) return chunk.start;
      at = chunk.end;
    }
    return value === 0 ? limit : at;
  }

  /** `into` holds zeros. */
  private unpack(offset: number, into: Uint8Array): Uint8Array {
    for (const { start, end, value } of this.chunks.within(offset, offset + into.length)) {
      if (typeof value === 'number') {
        into.set(this.file.read(start + value, end - start), start - offset);
        this.fillerLeft += end - start;
      } else {
        const pattern = value.map((_, index) => value[(start + index) % WORD]);
        fillWithPattern(into.subarray(start - offset, end - offset), pattern);
      }
    }
    this.fillerLeft -= into.length;
    if (this.fillerLeft >= 0) return into;
    const claim = `${this.name} unpacks to ${formatSize(this.size)}, which is too much to scan`;
    throw new FlashfsError('limit', `${claim}; give --type and --offset, or unpack it with simg2img`);
  }
}
