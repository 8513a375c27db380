import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable, toBytes } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import type { Chunk } from '../../vfs/inode.js';
import { systemError } from '../system-error.js';

const CHUNK_SIZE = MIB;
/** Buffers that no read is using. Fresh memory costs more than the reading. */
const spareBuffers: Buffer[] = [];
/** Not blocking, in case a FIFO has taken the file's place since the listing. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

type Version = Pick<BigIntStats, 'ino' | 'size' | 'mtimeNs'>;

/** Reads the file on demand, and fails unless it still is what `listed` describes. */
export function lazyContent(path: ByteString, listed: BigIntStats): () => Iterable<Chunk> {
  // Whole stats would be most of the memory of a large tree.
  const version = { ino: listed.ino, size: listed.size, mtimeNs: listed.mtimeNs };
  return () => readChunks(path, version);
}

function* readChunks(path: ByteString, listed: Version): Generator<Chunk> {
  const size = Number(listed.size);
  const buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(CHUNK_SIZE);
  let fd: number | undefined;
  try {
    fd = openSync(toBytes(path), OPEN_FLAGS);
    let offset = 0;
    do {
      const bytes = buffer.subarray(0, Math.min(size - offset, CHUNK_SIZE));
      // Checked before each chunk is handed out, since the caller need not ask for another.
      if (!readFully(fd, bytes, offset) || !isUnchanged(fd, listed)) {
        const wayOut = 'try again when nothing writes to it';
        throw new FlashfsError('io', `${printable(path)} changed while it was being read; ${wayOut}`);
      }
      if (bytes.length > 0) yield { offset, bytes };
      offset += bytes.length;
    } while (offset < size);
  } catch (error) {
    throw systemError(error, `read ${printable(path)}`);
  } finally {
    spareBuffers.push(buffer);
    if (fd !== undefined) closeSync(fd);
  }
}

function readFully(fd: number, bytes: Uint8Array, offset: number): boolean {
  for (let done = 0; done < bytes.length; ) {
    const count = readSync(fd, bytes, done, bytes.length - done, offset + done);
    if (count === 0) return false;
    done += count;
  }
  return true;
}

function isUnchanged(fd: number, listed: Version): boolean {
  const now = fstatSync(fd, { bigint: true });
  return now.ino === listed.ino && now.size === listed.size && now.mtimeNs === listed.mtimeNs;
}
