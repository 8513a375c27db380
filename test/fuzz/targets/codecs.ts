import { lz4 } from '../../../src/codecs/compression/lz4/lz4.js';
import { plainDecodeLzma } from '../../../src/codecs/compression/lzma/decoder.js';
import { lzmaWithProperties, rawLzma } from '../../../src/codecs/compression/lzma/lzma.js';
import { lzo } from '../../../src/codecs/compression/lzo/lzo.js';
import { rtime } from '../../../src/codecs/compression/rtime.js';
import { portableZlib } from '../../../src/codecs/compression/zlib/portable.js';
import { zlib } from '../../../src/codecs/compression/zlib/zlib.js';
import { prepareZstd, zstd } from '../../../src/codecs/compression/zstd.js';
import { nodeList, TEXT } from '../../codecs/compression-inputs.js';
import { STREAMED, THREE_BLOCKS_WITH_SIZE_AND_CHECKSUM, WITH_OWN_TABLES } from '../../codecs/zstd-frames.js';
import { damaged, mustAccept, requireSame, unlessRefused } from './edits.js';

await prepareZstd();

const PROPERTIES = { lc: 0, lp: 0, pb: 0, dictionarySize: 8192 };
const bareLzma = rawLzma(PROPERTIES);
const CODECS = [zlib, portableZlib, rtime, lzo, lz4, lzmaWithProperties, bareLzma];
/** The decoder that must agree with each. The others are run twice, which shows memory that was never written. */
const TWINS = new Map([
  [zlib, portableZlib],
  [portableZlib, zlib],
  [bareLzma, { decompress: (input, size) => plainDecodeLzma(PROPERTIES, input, size) }],
]);
const FRAMES = [
  { packed: STREAMED, size: TEXT.length },
  { packed: WITH_OWN_TABLES, size: nodeList(110).length },
  { packed: THREE_BLOCKS_WITH_SIZE_AND_CHECKSUM, size: 2 * TEXT.length + 300_000 },
];

/** Noise, runs and repeats, of all lengths and at all distances. */
function plainBytes(random) {
  const bytes = Buffer.alloc(
    random.below(20) === 0 ? random.below(70_000) : random.below(random.pick([20, 300, 4097])),
  );
  for (let at = 0; at < bytes.length; ) {
    const end = Math.min(bytes.length, at + 1 + random.below(random.pick([4, 20, 300, bytes.length >> 1])));
    const choice = random.below(4);
    if (choice === 0) bytes.fill(random.pick([0, 0xff, 0x11]), at, end);
    else if (choice === 1) bytes.set(random.bytes(end - at), at);
    else bytes.copy(bytes.subarray(0, end), at, random.below(at));
    at = end;
  }
  return bytes;
}

function roundTrip(codec, plain, random) {
  const packed = codec.compress(plain, Infinity);
  requireSame(
    mustAccept(() => codec.decompress(packed, plain.length)),
    plain,
    'input and output',
  );
  // Another input in between shows state that one call leaves to the next.
  codec.compress(random.bytes(random.below(200)), 100);
  const limit = packed.length - random.below(2);
  requireSame(codec.compress(plain, limit), limit < packed.length ? undefined : packed, 'two encodings');
  return { packed, size: plain.length };
}

export const codecs = () => (random) => {
  const codec = random.pick([...CODECS, zstd, zstd]);
  const { packed, size: trueSize } =
    codec === zstd ? random.pick(FRAMES) : roundTrip(codec, plainBytes(random), random);
  const input = random.below(10) === 0 ? packed : damaged(packed, random);
  const size = random.below(8) === 0 ? random.pick([0, 1, trueSize + 1, trueSize >> 1, 1 << 20]) : trueSize;
  const run = () => {
    const output = unlessRefused(() => codec.decompress(input, size));
    if (output && output.length !== size) throw new Error('the output has another size');
    const again = unlessRefused(() => (TWINS.get(codec) ?? codec).decompress(input, size, true));
    requireSame(output, again, 'two decodings');
    return output ? 'read' : 'corrupt';
  };
  return { input: () => input, run };
};
