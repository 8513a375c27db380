// A compressed cluster: a marker address, then the blocks that hold a header and the packed data.

import { concat } from '../../../base/bytes.js';
import { corrupt, FlashfsError, hasCode } from '../../../base/errors.js';
import { alignUp } from '../../../base/numbers.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import type { Codec } from '../../../codecs/compression/codec.js';
import { lz4 } from '../../../codecs/compression/lz4/lz4.js';
import { lzo } from '../../../codecs/compression/lzo/lzo.js';
import { zstd } from '../../../codecs/compression/zstd.js';
import { zstdAt } from '../../../codecs/compression/zstd-encoder.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import {
  ALGORITHMS,
  CLUSTER_HEADER,
  COMPRESS_CHECKSUM,
  COMPRESS_LEVEL_SHIFT,
  DEFAULT_ZSTD_LEVEL,
  LE,
  MAGIC,
} from '../layout.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import { isUnwritten } from './block-map.js';
import type { Filesystem } from './filesystem.js';

const CODECS: Readonly<Record<string, Pick<Codec, 'decompress'> & Partial<Codec>>> = {
  lzo,
  lz4,
  zstd,
  'lzo-rle': lzo,
};

export const algorithmOf = (inode: Inode): string =>
  ALGORITHMS[inode.extra('algorithm')] ?? `number ${inode.extra('algorithm')}`;

/** The addresses of the packed data. `addresses` are the cluster's, from the marker on. */
export const storedIn = (addresses: number[]): number[] =>
  addresses.slice(1).filter((address) => !isUnwritten(address));

/** Why a cluster's addresses are impossible, if they are. This needs no key, so it holds for ciphertext too. */
export function clusterAddressFault(addresses: number[]): string | undefined {
  const stored = storedIn(addresses);
  const followsMarker = stored.length > 0 && stored.every((address, n) => address === addresses[n + 1]);
  return followsMarker ? undefined : 'a compressed cluster has a hole before its data';
}

/** For a cluster of an encrypted file: the key, and the index of the cluster's first block. */
export interface ClusterKey {
  key: InodeKey | undefined;
  first: number;
}

/** With `borrows`, the result may be the codec's own buffer, which its next use overwrites. */
export function unpackCluster(
  fs: Filesystem,
  inode: Inode,
  addresses: number[],
  { key, first }: ClusterKey = { key: undefined, first: 0 },
  borrows = false,
): Uint8Array {
  const { disk, sb } = fs;
  const codec = CODECS[algorithmOf(inode)];
  if (!codec) throw new FlashfsError('unsupported', `compression ${algorithmOf(inode)} is not supported`);
  const stored = storedIn(addresses);
  const gap = clusterAddressFault(addresses);
  if (gap) throw corrupt(gap);
  const fault = stored.map((address) => addressFault(fs, address)).find((each) => each);
  if (fault) throw corrupt(`in a compressed cluster, ${fault}`);
  const blocks = concat(stored.map((address) => disk.read(address)));
  // The data is compressed and then encrypted, as the blocks that follow the marker.
  const bytes = key ? key.decryptContent(blocks, (first + 1) * sb.blockSize) : blocks;
  const { length, checksum } = CLUSTER_HEADER.read(bytes, LE);
  const packed = bytes.subarray(CLUSTER_HEADER.size, CLUSTER_HEADER.size + length);
  if (packed.length < length) throw corrupt('a compressed cluster is longer than its blocks');
  if (inode.extra('compressFlags') & COMPRESS_CHECKSUM && crc32(packed, MAGIC) !== checksum) {
    throw corrupt('a compressed cluster fails its checksum');
  }
  return codec.decompress(packed, addresses.length * sb.blockSize, borrows);
}

/** Why the cluster cannot be read, if it cannot. */
export function clusterFault(
  fs: Filesystem,
  inode: Inode,
  addresses: number[],
  key?: ClusterKey,
): string | undefined {
  try {
    unpackCluster(fs, inode, addresses, key, true);
    return undefined;
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
    return error.message;
  }
}

/** The compressed cluster, padded to whole blocks. Undefined if it saves too few. zstd needs `prepareZstdEncoder`. */
export function packCluster(
  { algorithm, flags = 0 }: { algorithm: number; flags?: number },
  data: Uint8Array,
  blockSize: number,
  minSavedBlocks: number,
): Uint8Array | undefined {
  const name = ALGORITHMS[algorithm];
  const codec = name === 'zstd' ? zstdAt(flags >> COMPRESS_LEVEL_SHIFT || DEFAULT_ZSTD_LEVEL) : CODECS[name];
  const packed = codec?.compress?.(data, data.length - minSavedBlocks * blockSize - CLUSTER_HEADER.size);
  if (!packed) return undefined;
  const header = CLUSTER_HEADER.encode(LE, { length: packed.length, checksum: crc32(packed, MAGIC) });
  return concat([header, packed], alignUp(header.length + packed.length, blockSize));
}
