import { copyOf, NO_BYTES } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex, type Range } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store.js';
import { ExtentMap } from '../../vfs/extent-map.js';
import {
  CHUNK,
  CHUNK_HEADER,
  FILE_HEADER,
  SPARSE_MAGIC,
  SPARSE_MAJOR_VERSION,
  WORD,
} from './sparse-layout.js';

export function isAndroidSparse(source: ByteSource): boolean {
  const header = source.read(0, FILE_HEADER.size);
  return header.length === FILE_HEADER.size && FILE_HEADER.get('magic', header, 'little') === SPARSE_MAGIC;
}

/** The image inside an Android sparse file. What the file skips reads as zeros. */
export class SparseSource implements ByteSource {
  readonly size: number;
  readonly blockSize: number;
  private readonly file: ByteSource;
  /** A fill pattern, or what to add to an image offset to get the file offset. */
  private readonly chunks = new ExtentMap<Uint8Array | number>();

  constructor(file: ByteSource, name: string) {
    const damaged = (reason: string): FlashfsError =>
      new FlashfsError('corrupt', `${escapeControls(name)} is a damaged Android sparse file: ${reason}`);
    const header = FILE_HEADER.read(file.read(0, FILE_HEADER.size), 'little');
    const { blockSize, chunkHeaderSize } = header;
    this.file = file;
    this.blockSize = blockSize;
    this.size = header.blocks * blockSize;
    if (header.major !== SPARSE_MAJOR_VERSION) throw damaged(`its version is ${header.major}`);
    const hasValidSizes = header.headerSize >= FILE_HEADER.size && chunkHeaderSize >= CHUNK_HEADER.size;
    if (!hasValidSizes || blockSize === 0 || blockSize % WORD !== 0 || !Number.isSafeInteger(this.size)) {
      throw damaged('its header has impossible sizes');
    }

    let [at, position] = [header.headerSize, 0];
    for (let index = 0; index < header.chunks; index++) {
      if (at + chunkHeaderSize > file.size)
        throw damaged(`it ends after ${index} of ${header.chunks} chunks`);
      const { type, blocks, totalSize } = CHUNK_HEADER.read(file.read(at, CHUNK_HEADER.size), 'little');
      const [dataAt, length] = [at + chunkHeaderSize, blocks * blockSize];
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

  read(offset: number, length: number): Uint8Array {
    const limit = Math.min(offset + length, this.size);
    if (limit <= offset) return NO_BYTES;
    const result = Buffer.alloc(limit - offset);
    for (const { start, end, value } of this.chunks.within(offset, limit)) {
      if (typeof value === 'number') result.set(this.file.read(start + value, end - start), start - offset);
      else
        result.fill(
          value.map((_, index) => value[(start + index) % WORD]),
          start - offset,
          end - offset,
        );
    }
    return result;
  }
}
