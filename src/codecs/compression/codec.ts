import type { Endian } from '../../base/bytes.js';
import type { LzmaProperties } from './lzma/properties.js';

export type BoundedMethod = 'gzip' | 'lzo' | 'xz' | 'lz4' | 'zstd';

/** What another thread needs to make the same codec. */
export type Recipe =
  | { name: 'zlib' | 'portable-zlib' | 'dense-zlib' | 'raw-deflate' | 'portable-raw-deflate' | 'lzo' }
  | { name: 'jffs2-run'; endian: Endian }
  | { name: 'zstd'; level: number }
  | { name: 'bounded'; method: BoundedMethod }
  | { name: 'lzma'; properties?: LzmaProperties };

/** A compression method for independent blocks whose original size is stored beside them. */
export interface Codec {
  /** Absent if the codec is too quick to be worth a thread. */
  readonly recipe?: Recipe;
  /** The packed form, or undefined if it would take more than `limit` bytes. */
  compress(input: Uint8Array, limit: number): Uint8Array | undefined;
  /**
   * Exactly `size` bytes. Throws a `corrupt` FlashfsError if `input` does not yield them.
   * With `borrows`, the codec may save a copy by returning memory that the next use of any codec overwrites.
   */
  decompress(input: Uint8Array, size: number, borrows?: boolean): Uint8Array;
  /** Throws whenever `decompress` would. Absent if it would be no quicker. */
  verify?(input: Uint8Array, size: number): void;
}
