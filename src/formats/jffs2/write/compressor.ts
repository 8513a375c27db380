// How a build chooses among its compressors.
import { sameBytes } from '../../../base/bytes.js';
import { FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import type { Codec } from '../../../codecs/codec.js';
import {
  type Compressor,
  compressionName,
  compressorFor,
  decompress,
  type Payload,
  uncompressed,
} from '../compression.js';
import { COMPRESSION } from '../layout.js';
import type { Tuning } from './tuning.js';

const DEFAULT_COMPRESSION = ['zlib'];
/** LZO unpacks so fast that `favourlzo` takes another only if it is below this share of LZO's size. */
const LZO_WEIGHT = 0.8;

function smallestOf(compressors: Compressor[], lzoWeight: number): Compressor {
  const cost = ({ compr, stored }: Payload): number =>
    stored.length * (compr === COMPRESSION.lzo ? lzoWeight : 1);
  return (data) =>
    compressors
      .map((compress) => compress(data))
      .reduce((best, next) => (cost(next) < cost(best) ? next : best), uncompressed(data));
}

function tested(compress: Compressor): Compressor {
  return (data) => {
    const payload = compress(data);
    const unpacked = unlessCorrupt(() => decompress(payload.compr, payload.stored, payload.dsize));
    if (unpacked && sameBytes(unpacked, data)) return payload;
    const name = compressionName(payload.compr);
    throw new FlashfsError('corrupt', `${name} does not give back what it compressed; build without it`);
  };
}

export function planCompressor(options: Tuning, deflate: Codec): Compressor {
  const { compression = DEFAULT_COMPRESSION, compressionMode = 'priority' } = options;
  const each = compression.map((name) => compressorFor([name], deflate));
  const compress =
    compressionMode === 'priority'
      ? compressorFor(compression, deflate)
      : smallestOf(each, compressionMode === 'favourlzo' ? LZO_WEIGHT : 1);
  return options.testCompression ? tested(compress) : compress;
}
