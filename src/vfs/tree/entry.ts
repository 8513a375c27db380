import { toHex } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { host } from '../../base/host.js';
import { type ByteString, compareNames, isText, printable, toBytes, toText } from '../../base/names.js';
import { formatSize, GIB, KIB } from '../../base/numbers.js';
import { createSha256 } from '../../codecs/checksums/sha256.js';
import type { Chunk, FileType, Stat } from '../contract/inode.js';
import type { Volume } from '../contract/volume.js';
import { denseContent, wholeContent } from './content.js';

/** A file as plain JSON data. A name that is not UTF-8 also comes in hex, under its key plus `Hex`. */
export interface Entry {
  path: string;
  pathHex?: string;
  ino: number;
  type: FileType;
  /** Four octal digits. */
  mode: string;
  uid: number;
  gid: number;
  /** Seconds since 1970. */
  mtime: number;
  /** The nanoseconds after that second. Absent if there are none. */
  mtimeNsec?: number;
  /** Files only. */
  size?: number;
  /** Files only. */
  nlink?: number;
  /** Files only, on request. */
  sha256?: string;
  target?: string;
  targetHex?: string;
  major?: number;
  minor?: number;
  /** Present only if true. Its key is missing: its content cannot be read, and its names or its target are stand-ins. */
  encrypted?: boolean;
  /** As chattr sets them, such as `immutable` or `casefold`. Absent if there are none. */
  flags?: string[];
  /** The ID for project quotas. Absent if it is 0. */
  project?: number;
  /** Values in hex, as getxattr returns them. Absent if there are none. */
  xattrs?: Record<string, string>;
}

/** An entry whose `type` tells which of the optional members it has. `Entry` stays an interface, to be extended. */
export type TypedEntry = Entry &
  (
    | { type: 'file'; size: number; nlink: number }
    | { type: 'symlink'; target: string }
    | { type: 'char' | 'block'; major: number; minor: number }
    | { type: 'dir' | 'fifo' | 'socket' }
  );

export function textAndHex<Key extends string>(key: Key, name: ByteString): Record<Key, string> {
  const named = { [key]: toText(name) };
  if (!isText(name)) named[`${key}Hex`] = toHex(toBytes(name));
  return named as Record<Key, string>;
}

/** A sparse file can be huge on a tiny image. Limit the hole bytes that we hash, or a listing could run for hours. */
const MOST_HASHED_HOLES = 16 * GIB;

function* withFewHoles(chunks: Iterable<Chunk>, size: number): Generator<Chunk> {
  let data = 0;
  const reach = (offset: number): void => {
    if (offset - data <= MOST_HASHED_HOLES) return;
    throw new FlashfsError(
      'limit',
      `a file with over ${formatSize(MOST_HASHED_HOLES)} of holes is not hashed`,
    );
  };
  for (const chunk of chunks) {
    reach(chunk.offset);
    data += chunk.bytes.length;
    yield chunk;
  }
  reach(size);
}

/** A hash object holds native memory until a full garbage collection, so small files are hashed in one call. */
const LARGEST_HASHED_AT_ONCE = 16 * KIB;

export function sha256Of(chunks: Iterable<Chunk>, size: number): string {
  if (host.sha256Hex && size <= LARGEST_HASHED_AT_ONCE) return host.sha256Hex(wholeContent(chunks, size));
  const hash = createSha256();
  for (const bytes of denseContent(withFewHoles(chunks, size), size)) hash.update(bytes);
  return toHex(hash.digest());
}

export function entryOf(volume: Volume, path: ByteString, stat: Stat): TypedEntry {
  const { ino, type, uid, gid, mtime } = stat;
  const mode = stat.mode.toString(8).padStart(4, '0');
  // An object that starts as a copy of another takes several times the memory of a plain literal.
  const entry: Entry = isText(path)
    ? { path: toText(path), ino, type, mode, uid, gid, mtime }
    : { ...textAndHex('path', path), ino, type, mode, uid, gid, mtime };
  Object.assign(entry, stat.device);
  if (stat.mtimeNsec) entry.mtimeNsec = stat.mtimeNsec;
  if (type === 'file') Object.assign(entry, { size: stat.size, nlink: stat.nlink });
  if (type === 'symlink') Object.assign(entry, textAndHex('target', volume.readLink(ino)));
  if (stat.encrypted) entry.encrypted = true;
  if (stat.flags) entry.flags = [...stat.flags];
  if (stat.project) entry.project = stat.project;
  const xattrs = [...volume.xattrs(ino)].sort(([a], [b]) => compareNames(a, b));
  if (xattrs.length > 0) {
    // Decoded with U+FFFD, two names that are not UTF-8 could share a key, and one would be lost.
    const keyOf = (name: ByteString): string => (isText(name) ? toText(name) : printable(name));
    entry.xattrs = Object.fromEntries(xattrs.map(([name, value]) => [keyOf(name), toHex(value)]));
  }
  return entry as TypedEntry;
}
