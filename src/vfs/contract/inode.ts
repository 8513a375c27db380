import type { ByteString } from '../../base/names.js';
import type { InodeFlag } from '../posix/inode-flags.js';
import type { Times } from './times.js';

export type FileType = 'file' | 'dir' | 'symlink' | 'char' | 'block' | 'fifo' | 'socket';

/** What chmod, chown and utimes change. */
export interface Attributes extends Times {
  /** Permission bits only, with setuid, setgid and sticky. */
  mode: number;
  uid: number;
  gid: number;
}

export interface DeviceNumber {
  major: number;
  minor: number;
}

/** How one file is compressed, or the files that will be made in a directory. */
export interface FileCompression {
  algorithm: string;
  /** Of the number of blocks that are compressed together. */
  logClusterSize: number;
  /** The format's own, such as the level. */
  flags: number;
  /** The blocks that compression saves were given back to the file system. */
  isReleased: boolean;
}

/** What chattr changes, in formats that have it. */
export interface InodeSettings {
  /** Absent if there are none. */
  flags?: readonly InodeFlag[];
  /** For project quotas. Absent if it is 0. */
  project?: number;
  /** False for an inode that could be compressed and is not. */
  compression?: FileCompression | false;
}

export interface Stat extends Attributes, InodeSettings {
  ino: number;
  type: FileType;
  nlink: number;
  /** Of a file's content or a symlink's target; otherwise 0. */
  size: number;
  device?: DeviceNumber;
  /** Its key is missing. Its content cannot be read, and its names or its target are only stand-ins. */
  encrypted?: boolean;
  /** It is encrypted, and we have its key. */
  decrypted?: boolean;
}

/** All that it takes to create an inode, apart from content and xattrs. */
export interface NewInode extends Attributes {
  type: FileType;
  target?: ByteString;
  device?: DeviceNumber;
}

/** Full names (`user.x`) to values, as getxattr returns them. */
export type Xattrs = ReadonlyMap<ByteString, Uint8Array>;

/** A piece of a file. Pieces come in ascending order, and what lies between them is a hole. */
export interface Chunk {
  offset: number;
  /** Valid until the next chunk is asked for, and not to be modified. */
  bytes: Uint8Array;
}

export const PERMISSION_MASK = 0o7777;
const TYPE_MASK = 0o170000;
const TYPE_BITS: Readonly<Record<FileType, number>> = {
  fifo: 0o010000,
  char: 0o020000,
  dir: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
};
const TYPE_BY_BITS = new Map(Object.entries(TYPE_BITS).map(([type, bits]) => [bits, type as FileType]));

export function typeOfMode(mode: number): FileType | undefined {
  return TYPE_BY_BITS.get(mode & TYPE_MASK);
}

/** Type and permissions together, as in `st_mode`. */
export function fullMode(type: FileType, permissions: number): number {
  return TYPE_BITS[type] | (permissions & PERMISSION_MASK);
}

export function isDevice(type: FileType): boolean {
  return type === 'char' || type === 'block';
}

/** Linux's 32-bit form: 12 bits of major and 20 of minor. Below 256:256 it equals the old 16-bit form. */
export function packDevice({ major, minor }: DeviceNumber): number {
  return ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
}

export function unpackDevice(packed: number): DeviceNumber {
  return { major: (packed >>> 8) & 0xfff, minor: (packed & 0xff) | ((packed >>> 12) & 0xfff00) };
}

export interface ReadsAhead {
  /**
   * A hint that these files will be read in this order, so that other threads can decompress them first. It changes no
   * result. The caller ends it by calling what is returned, and makes no edit until then.
   */
  readAhead?(inos: number[]): () => void;
}
