import { FlashfsError, hasCode } from '../../../base/errors.js';
import { formatSize, hex, MIB } from '../../../base/numbers.js';
import type { Codec } from '../../../codecs/compression/codec.js';
import { lzmaWithProperties, rawLzma } from '../../../codecs/compression/lzma/lzma.js';
import { lzo } from '../../../codecs/compression/lzo/lzo.js';
import { rtime } from '../../../codecs/compression/rtime.js';
import { zlib } from '../../../codecs/compression/zlib/zlib.js';
import { COMPRESSION, LZMA_PROPERTIES } from '../layout.js';
import type { Block } from './block.js';

/** Far above any CPU's page size, which is what one node holds. */
export const MAX_NODE_DATA: number = MIB;

/** The most decompressed bytes allowed for each byte of flash. Real 4 KiB pages reach less than a quarter of this. */
const MAX_EXPANSION = 256;
/** Allowed on top of that, whatever the image's size. */
const BASE_EXPANSION_ALLOWANCE = 256 * MIB;

/** In the order that Linux prefers them. */
const CODECS = new Map<number, Codec>([
  [COMPRESSION.lzo, lzo],
  [COMPRESSION.lzma, rawLzma(LZMA_PROPERTIES)],
  [COMPRESSION['lzma-vendor'], lzmaWithProperties],
  [COMPRESSION.zlib, zlib],
  [COMPRESSION.rtime, rtime],
]);
const NAMES = new Map<number, string>(Object.entries(COMPRESSION).map(([name, id]) => [id, name]));

export const codecFor = (id: number): Codec | undefined => CODECS.get(id);

export function compressionName(id: number): string {
  return NAMES.get(id) ?? hex(id, 2);
}

export const COMPRESSOR_NAMES: readonly string[] = [...CODECS.keys()].map(compressionName);

/** Checking unpacks every node, so a small image must not be able to ask for gigabytes of that. */
export function requireModestExpansion(blocks: Block[], imageSize: number): void {
  let claimed = 0;
  for (const { items } of blocks) {
    for (const item of items)
      if (item.kind === 'inode' && item.compr !== COMPRESSION.zero && item.dsize <= MAX_NODE_DATA)
        claimed += item.dsize;
  }
  const limit = BASE_EXPANSION_ALLOWANCE + MAX_EXPANSION * imageSize;
  if (claimed <= limit) return;
  const sizes = `${formatSize(claimed)}, over the limit of ${formatSize(limit)} for its size`;
  throw new FlashfsError('limit', `the nodes of this JFFS2 image unpack to ${sizes}`);
}

/** With `borrows`, the result may be a codec's scratch memory, which is valid only until its next use. */
export function decompress(id: number, stored: Uint8Array, size: number, borrows = false): Uint8Array {
  if (id === COMPRESSION.none) {
    if (stored.length < size)
      throw new FlashfsError('corrupt', `it stores ${stored.length} of its ${size} bytes`);
    return stored.subarray(0, size);
  }
  const codec = CODECS.get(id);
  if (!codec) throw new FlashfsError('unsupported', `compression ${compressionName(id)} is not supported`);
  if (size > MAX_NODE_DATA) {
    throw new FlashfsError(
      'corrupt',
      `it claims ${size} bytes, over the limit of ${formatSize(MAX_NODE_DATA)}`,
    );
  }
  return codec.decompress(stored, size, borrows);
}

/** File data as one node stores it. */
export interface Payload {
  compr: number;
  dsize: number;
  stored: Uint8Array;
}

/** Undefined if it is damaged, or of a compression that we lack. */
export function unpacked({ compr, stored, dsize }: Payload): Uint8Array | undefined {
  try {
    return decompress(compr, stored, dsize);
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
    return undefined;
  }
}

export type Compressor = (data: Uint8Array) => Payload;

export const uncompressed: Compressor = (data) => ({
  compr: COMPRESSION.none,
  dsize: data.length,
  stored: data,
});

export interface Choice {
  compr: number;
  codec: Codec;
}

export function choicesFor(names: readonly string[], deflate: Codec): Choice[] {
  return names
    .filter((name) => name !== 'none')
    .map((name) => {
      const compr = COMPRESSION[name as keyof typeof COMPRESSION];
      const codec = compr === COMPRESSION.zlib ? deflate : CODECS.get(compr);
      if (codec) return { compr, codec };
      const known = COMPRESSOR_NAMES.join(', ');
      throw new FlashfsError('usage', `JFFS2 has no compression '${name}'; choose from ${known} or none`);
    });
}

/** Tries the named compressors in order and takes the first that saves anything. */
export function compressorFor(names: readonly string[], deflate: Codec = zlib): Compressor {
  return firstThatSaves(choicesFor(names, deflate));
}

export function firstThatSaves(chosen: Choice[]): Compressor {
  return (data) => {
    for (const { compr, codec } of chosen) {
      const stored = codec.compress(data, data.length - 1);
      if (stored) return { compr, dsize: data.length, stored };
    }
    return uncompressed(data);
  };
}
