import { copyOf, fillWithPattern, NO_BYTES, zeros } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { escapeControls } from '../../../base/names.js';
import { formatSize, GIB, hex, MIB, type Range } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import { CHUNK, CHUNK_HEADER, FILE_HEADER, SPARSE_MAGIC, SPARSE_MAJOR_VERSION, WORD } from './layout.js';

const LARGEST_BLOCK = 16 * MIB;
const MOST_CHUNKS = 1_000_000;
/** A few bytes can claim terabytes, so an image over the first size gives out only the second in filler. */
const LARGEST_SCANNED_IMAGE = 64 * GIB;
const MOST_FILLER = 2 * GIB;

export function isAndroidSparse(source: ByteSource): boolean {
  const header = source.read(0, FILE_HEADER.size);
  return header.length === FILE_HEADER.size && FILE_HEADER.get('magic', header, 'little') === SPARSE_MAGIC;
}

/** The image inside an Android sparse file. What the file skips reads as zeros. */
export class SparseSource implements ByteSource {
  readonly size: number;
  readonly blockSize: number;
  private readonly file: ByteSource;
  private readonly name: string;
  private fillerLeft: number;
  private window = NO_BYTES;
  /** A fill pattern, or what to add to an image offset to get the file offset. */
  private readonly chunks = new ExtentMap<Uint8Array | number>();

  constructor(file: ByteSource, name: string) {
    const damaged = (reason: string): FlashfsError =>
      new FlashfsError('corrupt', `${escapeControls(name)} is a damaged Android sparse file: ${reason}`);
    const header = FILE_HEADER.read(file.read(0, FILE_HEADER.size), 'little');
    const { blockSize, chunkHeaderSize } = header;
    this.file = file;
    this.name = escapeControls(name);
    this.blockSize = blockSize;
    this.size = header.blocks * blockSize;
    this.fillerLeft = this.size > LARGEST_SCANNED_IMAGE ? MOST_FILLER : Number.POSITIVE_INFINITY;
    if (header.major !== SPARSE_MAJOR_VERSION) throw damaged(`its version is ${header.major}`);
    const hasValidSizes = header.headerSize >= FILE_HEADER.size && chunkHeaderSize >= CHUNK_HEADER.size;
    if (
      !hasValidSizes ||
      blockSize === 0 ||
      blockSize > LARGEST_BLOCK ||
      blockSize % WORD !== 0 ||
      !Number.isSafeInteger(this.size)
    ) {
      throw damaged('its header has impossible sizes');
    }

    if (header.chunks > MOST_CHUNKS)
      throw new FlashfsError('limit', `${this.name} has over ${MOST_CHUNKS} chunks; unpack it with simg2img`);
    let at = header.headerSize;
    let position = 0;
    for (let index = 0; index < header.chunks; index++) {
      if (at + chunkHeaderSize > file.size)
        throw damaged(`it ends after ${index} of ${header.chunks} chunks`);
      const { type, blocks, totalSize } = CHUNK_HEADER.read(file.read(at, CHUNK_HEADER.size), 'little');
      const dataAt = at + chunkHeaderSize;
      const length = blocks * blockSize;
      const dataSize = { [CHUNK.raw]: length, [CHUNK.fill]: WORD, [CHUNK.skip]: 0, [CHUNK.checksum]: WORD }[
        type
      ];
      if (dataSize !== totalSize - chunkHeaderSize)
        throw damaged(`the chunk at ${hex(at)} has a wrong type or size`);
      if (at + totalSize > file.size) throw damaged(`it ends inside the chunk at ${hex(at)}`);
      if (type === CHUNK.raw) this.chunks.set(position, position + length, dataAt - position);
      if (type === CHUNK.fill) this.chunks.set(position, position + length, copyOf(file.read(dataAt, WORD)));
      if (type !== CHUNK.checksum) position += length;
      at += totalSize;
    }
    if (position !== this.size) throw damaged(`its chunks add up to ${position} bytes, not ${this.size}`);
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
