// Recognizes the files that a user may well give as a source, and that no build writes.

import { fromBytes } from '../../base/names.js';
import { isTar } from '../../engine/tar/read.js';
import { closeSync, openSync, statSync } from '../files.js';
import { FileSource } from './file-source.js';

export const SQUASHFS = 'a SquashFS image';

/** How each kind of file starts, one character for each byte. */
const SIGNATURES: readonly [kind: string, start: string][] = [
  ['a gzip file', '\x1f\x8b\x08'],
  ['an xz file', '\xfd7zXZ\0'],
  ['an LZMA file', '\x5d\0\0'],
  ['a bzip2 file', 'BZh'],
  ['a zstd file', '\x28\xb5\x2f\xfd'],
  ['an LZ4 file', '\x04\x22\x4d\x18'],
  ['an lzop file', '\x89LZO'],
  ['a zip archive', 'PK\x03\x04'],
  ['a 7z archive', '7z\xbc\xaf'],
  ['a cpio archive', '07070'],
  [SQUASHFS, 'hsqs'],
];
const LONGEST_SIGNATURE = Math.max(...SIGNATURES.map(([, start]) => start.length));

/** Such as `a tar archive`. Undefined for any other file, and for one that cannot be read. */
export function archiveKind(path: string): string | undefined {
  let fd: number | undefined;
  try {
    if (!statSync(path).isFile()) return undefined;
    fd = openSync(path, 'r');
    const source = new FileSource(fd, path);
    const head = fromBytes(source.read(0, LONGEST_SIGNATURE));
    if (isTar(source)) return 'a tar archive';
    return SIGNATURES.find(([, start]) => head.startsWith(start))?.[0];
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
