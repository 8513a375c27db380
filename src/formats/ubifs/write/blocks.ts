// A file's blocks, to and from data nodes.
import { copyOf, NO_BYTES } from '../../../base/bytes.js';
import { runTask } from '../../../codecs/compression/batch.js';
import { COMPRESSORS, type Compressor, INODE_FLAG } from '../layout.js';
import { unpackNode } from '../read/content.js';
import type { Filesystem } from '../read/filesystem.js';
import { type Codecs, packedLimit } from '../structures/compression.js';
import { dataKey } from '../structures/key.js';
import { encodeData, type InodeNode } from '../structures/leaves.js';
import type { Superblock } from '../structures/superblock.js';

/** The bytes that the flash has of a block. The rest of it is zeros. */
export function readBlock({ tnc, reader }: Filesystem, { inum }: InodeNode, number: number): Uint8Array {
  const branch = tnc.lookup(dataKey(inum, number));
  return branch ? copyOf(reader.leaf(branch, unpackNode)) : NO_BYTES;
}

/** The zstd encoder is slow to load, so it is at hand only where it is the default. Each node names its own compressor. */
function compressorOf({ flags, comprType }: InodeNode, { defaultCompr }: Superblock): Compressor {
  if ((flags & INODE_FLAG.compress) === 0) return 'none';
  return COMPRESSORS[COMPRESSORS[comprType] === 'zstd' ? defaultCompr : comprType];
}

export function encodeBlock(
  { sb }: Filesystem,
  inode: InodeNode,
  number: number,
  bytes: Uint8Array,
  codecs: Codecs,
): Uint8Array {
  const compressor = compressorOf(inode, sb);
  const packed =
    compressor === 'none'
      ? undefined
      : runTask(codecs[compressor], 'compress', bytes, packedLimit(bytes.length));
  return encodeData({
    key: dataKey(inode.inum, number),
    size: bytes.length,
    comprType: COMPRESSORS.indexOf(packed ? compressor : 'none'),
    data: packed ?? bytes,
  });
}
