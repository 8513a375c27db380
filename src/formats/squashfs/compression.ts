// An image has one compressor. Its options, which follow the superblock, are not needed to unpack: each stream
// carries its own. That is why OpenWrt's longer form of the xz options needs no code here.
import { corrupt } from '../../base/errors.js';
import { BOUNDED_DECODERS, type Unpack } from '../../codecs/compression/bounded.js';
import { decodeLzma } from '../../codecs/compression/lzma/decoder.js';
import { decodeProperties } from '../../codecs/compression/lzma/properties.js';
import { prepareZstd } from '../../codecs/compression/zstd.js';
import { type Compressor, LE, LZMA_HEADER } from './layout.js';

function unpackLzma(input: Uint8Array, maxSize: number): Uint8Array {
  const { size } = LZMA_HEADER.read(input, LE);
  if (size > maxSize) throw corrupt("LZMA data has a size larger than a block's, or a vendor's own header");
  return decodeLzma(decodeProperties(input), input.subarray(LZMA_HEADER.size), size);
}

/** SquashFS does not record how long a block is once unpacked, only how long it may be. */
export const UNPACKERS: Readonly<Record<Compressor, Unpack>> = { ...BOUNDED_DECODERS, lzma: unpackLzma };

/** Those whose streams end in a checksum, as mksquashfs writes them. */
export const WITH_CHECKSUM: readonly Compressor[] = ['gzip', 'xz'];

export async function prepareCompressor(compressor: Compressor | undefined): Promise<void> {
  if (compressor === 'zstd') await prepareZstd();
}
