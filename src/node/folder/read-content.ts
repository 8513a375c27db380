import { type BigIntStats, closeSync, constants, fstatSync, openSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { formatSize, GIB, MIB } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/contract/inode.js';
import { toPath } from '../buffers.js';
import { readAt } from '../descriptors.js';
import { changedError, type FileVersion, isSameVersion } from '../file-version.js';
import { systemError } from '../system-error.js';

const CHUNK_SIZE = MIB;
/** Node cannot ask where a file's holes are, so they have to be read. */
const MOST_HOLES = 64 * GIB;
const STAT_BLOCK = 512;

/** Buffers that no read is using. Fresh memory costs more than the reading. */
const spareBuffers: Uint8Array[] = [];

/** Not blocking, in case a FIFO has taken the file's place since the listing. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/** Reads the file on demand, and fails unless it still is what `listed` describes. */
export function lazyContent(path: ByteString, listed: BigIntStats): () => Iterable<Chunk> {
  // Only these fields are kept: whole stats would take most of a large tree's memory.
  const version = { ino: listed.ino, size: listed.size, mtimeNs: listed.mtimeNs };
  return () => readChunks(path, version);
}

function* readChunks(path: ByteString, listed: FileVersion): Generator<Chunk> {
  const size = Number(listed.size);
  const buffer = spareBuffers.pop() ?? new Uint8Array(CHUNK_SIZE);
  let fd: number | undefined;
  try {
    fd = openSync(toPath(path), OPEN_FLAGS);
    let offset = 0;
    do {
      const length = Math.min(size - offset, CHUNK_SIZE);
      // Offering the whole buffer shows a file that holds more than its size, as those in /proc do.
      const count = readAt(fd, buffer, offset, length);
      // Checked before each chunk is handed out, since the caller need not ask for another.
      const now = fstatSync(fd, { bigint: true });
      if (!isSameVersion(now, listed)) throw changedError(printable(path));
      if (count !== length)
        throw new FlashfsError(
          'io',
          `${printable(path)} does not have the size that it states; use a copy of it`,
        );
      if (size > MOST_HOLES && size - Number(now.blocks) * STAT_BLOCK > MOST_HOLES) {
        const holes = `${printable(path)} has over ${formatSize(MOST_HOLES)} of holes`;
        throw new FlashfsError('limit', `${holes}; pack the folder with tar --sparse, and use the archive`);
      }
      if (length > 0) yield { offset, bytes: buffer.subarray(0, length) };
      offset += length;
    } while (offset < size);
  } catch (error) {
    throw systemError(error, `read ${printable(path)}`);
  } finally {
    spareBuffers.push(buffer);
    if (fd !== undefined) closeSync(fd);
  }
}
