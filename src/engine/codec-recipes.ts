// Makes a codec again on another thread. Each is loaded only if it is asked for.
import type { Codec, Recipe } from '../codecs/compression/codec.js';

export async function codecOf(recipe: Recipe): Promise<Codec> {
  switch (recipe.name) {
    case 'zlib':
      return (await import('../codecs/compression/zlib/zlib.js')).zlib;
    case 'portable-zlib':
      return (await import('../codecs/compression/zlib/portable.js')).portableZlib;
    case 'dense-zlib':
      return (await import('../codecs/compression/zlib/portable.js')).denseZlib;
    case 'raw-deflate':
      return (await import('../codecs/compression/zlib/raw.js')).rawDeflate;
    case 'portable-raw-deflate':
      return (await import('../codecs/compression/zlib/raw.js')).portableRawDeflate;
    case 'zstd': {
      const { prepareZstdEncoder, zstdAt } = await import('../codecs/compression/zstd-encoder.js');
      await prepareZstdEncoder();
      return zstdAt(recipe.level);
    }
    case 'bounded':
      if (recipe.method === 'zstd') await (await import('../codecs/compression/zstd.js')).prepareZstd();
      return (await import('../codecs/compression/bounded.js')).boundedCodec(recipe.method);
    case 'jffs2-run':
      return (await import('../formats/jffs2/structures/node-run.js')).nodeRunCodec(recipe.endian);
    case 'lzo':
      return (await import('../codecs/compression/lzo/lzo.js')).lzo;
    case 'lzma': {
      const { lzmaWithProperties, rawLzma } = await import('../codecs/compression/lzma/lzma.js');
      return recipe.properties ? rawLzma(recipe.properties) : lzmaWithProperties;
    }
  }
}
