// A worker thread: runs whichever batches are ready, until it is told that no more will come.
import '../host.js';
import { workerData } from 'node:worker_threads';
import type { Codec, Recipe } from '../../codecs/compression/codec.js';
import { type Assignment, NO_MORE_BATCHES, SIGNAL, viewsOf } from './slots.js';

async function codecOf(recipe: Recipe): Promise<Codec> {
  switch (recipe.name) {
    case 'zlib':
      return (await import('../../codecs/compression/zlib/zlib.js')).zlib;
    case 'portable-zlib':
      return (await import('../../codecs/compression/zlib/portable.js')).portableZlib;
    case 'dense-zlib':
      return (await import('../../codecs/compression/zlib/portable.js')).denseZlib;
    case 'raw-deflate':
      return (await import('../../codecs/compression/zlib/raw.js')).rawDeflate;
    case 'portable-raw-deflate':
      return (await import('../../codecs/compression/zlib/raw.js')).portableRawDeflate;
    case 'zstd': {
      const { prepareZstdEncoder, zstdAt } = await import('../../codecs/compression/zstd-encoder.js');
      await prepareZstdEncoder();
      return zstdAt(recipe.level);
    }
    case 'bounded':
      if (recipe.method === 'zstd') await (await import('../../codecs/compression/zstd.js')).prepareZstd();
      return (await import('../../codecs/compression/bounded.js')).boundedCodec(recipe.method);
    case 'lzo':
      return (await import('../../codecs/compression/lzo/lzo.js')).lzo;
    case 'lzma': {
      const { lzmaWithProperties, rawLzma } = await import('../../codecs/compression/lzma/lzma.js');
      return recipe.properties ? rawLzma(recipe.properties) : lzmaWithProperties;
    }
  }
}

async function serve({ memory, recipe, work }: Assignment): Promise<void> {
  const codec = await codecOf(recipe);
  const { control, slots } = viewsOf(memory);
  for (;;) {
    const signal = Atomics.load(control, SIGNAL);
    for (const slot of slots) slot.tryToRun(codec, work);
    if (signal === NO_MORE_BATCHES) return;
    Atomics.wait(control, SIGNAL, signal);
  }
}

void serve(workerData);
