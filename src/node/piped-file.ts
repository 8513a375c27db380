import { fromText } from '../base/names.js';
import { MIB } from '../base/numbers.js';
import type { Chunk } from '../vfs/contract/inode.js';
import { readPath } from './descriptors.js';
import { type BigIntStats, statSync } from './files.js';
import { lazyContent } from './folder/read-content.js';
import { systemError } from './system-error.js';

function statsOf(path: string): BigIntStats {
  try {
    return statSync(path, { bigint: true });
  } catch (error) {
    throw systemError(error, `read ${path}`);
  }
}

/** Standard input, or a path such as `<(command)` or /dev/null whose content is meant and not itself. */
export function isStream(path: string): boolean {
  if (path === '-') return true;
  const stats = statsOf(path);
  return !stats.isFile() && !stats.isDirectory();
}

/** A stream's content as it arrives, in chunks whose bounds do not depend on how the other end writes. */
export function* readStream(path: string, onEnd?: (size: number) => void): Generator<Chunk> {
  const buffer = new Uint8Array(MIB);
  let offset = 0;
  let length = 0;
  for (let bytes of readPath(path, path === '-' ? 'standard input' : path)) {
    while (bytes.length > 0) {
      const count = Math.min(bytes.length, buffer.length - length);
      buffer.set(bytes.subarray(0, count), length);
      bytes = bytes.subarray(count);
      length += count;
      if (length < buffer.length) continue;
      yield { offset, bytes: buffer };
      offset += length;
      length = 0;
    }
  }
  onEnd?.(offset + length);
  if (length > 0) yield { offset, bytes: buffer.subarray(0, length) };
}

/** The content of a file or a stream, to be read once. */
export function readContent(path: string): Iterable<Chunk> {
  return isStream(path) ? readStream(path) : lazyContent(fromText(path), statsOf(path))();
}
