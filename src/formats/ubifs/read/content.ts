// A file's content: a data node for each block of 4096 bytes that is not a hole.

import { allocate } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import { BLOCK_SIZE, COMPRESSORS, KEY_TYPE } from '../layout.js';
import { CODECS } from '../structures/compression.js';
import { compareKeys, dataKey, type Key } from '../structures/key.js';
import { type DataNode, decodeData } from '../structures/leaves.js';
import type { Place } from '../structures/node.js';
import { decryptData } from './encryption.js';
import type { Filesystem } from './filesystem.js';
import type { IndexDamage } from './tnc.js';

/** The bytes of a block, valid until the next read or use of a codec. Throws `corrupt` if they cannot be unpacked. */
export function unpackData({ size, comprType, data }: DataNode): Uint8Array {
  const compressor = COMPRESSORS[comprType];
  if (!compressor) throw corrupt(`its compressor, ${comprType}, is unknown`);
  if (compressor !== 'none') return CODECS[compressor].decompress(data, size, true);
  if (data.length !== size) throw corrupt(`it holds ${data.length} bytes, not ${size}`);
  return data;
}

export const unpackNode = (node: Uint8Array): Uint8Array => unpackData(decodeData(node));

export type OnLoss = (range: Range, reason: string, place: Place) => void;

/** The first `size` bytes of a file. What cannot be read is left out, and `onLoss` is told. */
export function* readContent(
  fs: Filesystem,
  inum: number,
  size: number,
  onLoss: OnLoss,
  inodeKey?: InodeKey,
): Generator<Chunk> {
  if (size === 0) return;
  const first = dataKey(inum, 0);
  const last = dataKey(inum, Math.ceil(size / BLOCK_SIZE) - 1);
  const unpack = inodeKey
    ? (node: Uint8Array): Uint8Array => unpackData(decryptData(decodeData(node), inodeKey))
    : unpackNode;
  const offsetOf = (key: Key): number => {
    if (compareKeys(key, first) <= 0) return 0;
    return key.inum === inum && key.type === KEY_TYPE.data ? Math.min(size, key.value * BLOCK_SIZE) : size;
  };
  const onDamage = ({ low, high, message, place }: IndexDamage): void =>
    onLoss({ start: offsetOf(low), end: offsetOf(high) }, message, place);

  // The codecs' scratch memory is shared with other images, which may be read before this chunk is.
  const buffer = allocate(Math.min(size, BLOCK_SIZE));
  for (const branch of fs.tnc.dataLeaves(first, last, onDamage)) {
    const offset = branch.key.value * BLOCK_SIZE;
    const end = Math.min(size, offset + BLOCK_SIZE);
    const bytes = unlessCorrupt(
      () => fs.reader.leaf(branch, unpack),
      (reason) => onLoss({ start: offset, end }, reason, branch),
    );
    if (!bytes) continue;
    const used = bytes.subarray(0, end - offset);
    buffer.set(used);
    yield { offset, bytes: buffer.subarray(0, used.length) };
  }
}
