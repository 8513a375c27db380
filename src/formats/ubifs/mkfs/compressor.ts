// How a build chooses among its compressors.
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import { runTask } from '../../../codecs/compression/batch.js';
import type { Codec } from '../../../codecs/compression/codec.js';
import { COMPRESSORS, type Compressor } from '../layout.js';
import type { Codecs } from '../structures/compression.js';
import type { BuildOptions } from './options.js';

type Packing = Exclude<Compressor, 'none'>;

const DEFAULT_FAVOUR_PERCENT = 20;

export interface CompressionPlan {
  /** The file system's default, which Linux uses for new data. */
  first: Compressor;
  /** The codec that other threads can run ahead. Absent if nothing is compressed. */
  ahead?: Codec;
  /** How to store a block, given what `ahead` has made of it. */
  finish(input: Uint8Array, limit: number, packed?: Uint8Array): { compressor: Compressor; data: Uint8Array };
}

function packingsOf({ compression, compressionMode }: BuildOptions): Packing[] {
  const names = compression ?? (compressionMode === 'favourlzo' ? ['lzo', 'zlib'] : ['lzo']);
  const unknown = names.find((name) => !COMPRESSORS.includes(name as Compressor));
  if (unknown !== undefined)
    throw new FlashfsError(
      'usage',
      `UBIFS has no compressor '${escapeControls(unknown)}'; choose from ${COMPRESSORS.join(', ')}`,
    );
  return names.filter((name): name is Packing => name !== 'none');
}

export function planCompression(options: BuildOptions, codecs: Codecs): CompressionPlan {
  const { compressionMode = 'priority', favourPercent = DEFAULT_FAVOUR_PERCENT } = options;
  if (options.favourPercent !== undefined && (compressionMode !== 'favourlzo' || favourPercent >= 100))
    throw new FlashfsError(
      'usage',
      '--favour-percent must be below 100, and needs --compression-mode favourlzo',
    );
  const packings = packingsOf(options);
  const triesAll = compressionMode !== 'priority';
  // LZO is the quickest, so where all are tried the threads take another.
  const ahead = (triesAll ? packings.find((name) => name !== 'lzo') : undefined) ?? packings[0];
  const lzoWeight = compressionMode === 'favourlzo' ? 1 - favourPercent / 100 : 1;

  const finish: CompressionPlan['finish'] = (input, limit, packed) => {
    let best = { compressor: 'none' as Compressor, data: input };
    let bestCost = Infinity;
    for (const compressor of packings) {
      const data = compressor === ahead ? packed : runTask(codecs[compressor], 'compress', input, limit);
      if (!data) continue;
      const cost = data.length * (compressor === 'lzo' ? lzoWeight : 1);
      if (cost < bestCost) best = { compressor, data };
      bestCost = Math.min(cost, bestCost);
      if (!triesAll) break;
    }
    return best;
  };
  return { first: packings[0] ?? 'none', ahead: ahead && codecs[ahead], finish };
}
