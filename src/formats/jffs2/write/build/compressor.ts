// How a build chooses among its compressors.
import { sameBytes } from '../../../../base/bytes.js';
import { FlashfsError, unlessCorrupt } from '../../../../base/errors.js';
import type { Codec } from '../../../../codecs/compression/codec.js';
import { COMPRESSION } from '../../layout.js';
import {
  type Choice,
  type Compressor,
  choicesFor,
  compressionName,
  decompress,
  firstThatSaves,
  type Payload,
  uncompressed,
} from '../../structures/compression.js';
import type { BuildOptions } from './options.js';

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

function withRoundTripTest(compress: Compressor): Compressor {
  return (data) => {
    const payload = compress(data);
    const unpacked = unlessCorrupt(() => decompress(payload.compr, payload.stored, payload.dsize));
    if (unpacked && sameBytes(unpacked, data)) return payload;
    const name = compressionName(payload.compr);
    throw new FlashfsError(
      'corrupt',
      `${name} produced data that does not decompress to the original; build without it`,
    );
  };
}

export interface CompressionPlan {
  compress: Compressor;
  /** The first choice of codec, which other threads can run ahead of the log. */
  first: Codec;
  /** What `compress` would give, from what `first` has made of the data. */
  finish(data: Uint8Array, packed: Uint8Array | undefined): Payload;
}

const NO_CODEC: Codec = { compress: () => undefined, decompress: (input) => input };

export function planCompressor(options: BuildOptions, deflate: Codec): CompressionPlan {
  const { compression = DEFAULT_COMPRESSION, compressionMode = 'priority' } = options;
  const combine = (choices: Choice[]): Compressor => {
    const each = choices.map((choice) => firstThatSaves([choice]));
    const compress =
      compressionMode === 'priority'
        ? firstThatSaves(choices)
        : smallestOf(each, compressionMode === 'favourlzo' ? LZO_WEIGHT : 1);
    return options.testCompression ? withRoundTripTest(compress) : compress;
  };
  const choices = choicesFor(compression, deflate);
  const [first, ...others] = choices;
  const finish = (data: Uint8Array, packed: Uint8Array | undefined): Payload => {
    if (!first) return combine([])(data);
    const alreadyRun = { compr: first.compr, codec: { ...NO_CODEC, compress: () => packed } };
    return combine([alreadyRun, ...others])(data);
  };
  return { compress: combine(choices), first: first?.codec ?? NO_CODEC, finish };
}
