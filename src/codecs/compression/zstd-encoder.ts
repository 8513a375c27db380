// Zstandard, encoded by the reference library as WebAssembly. Loading that takes tens of milliseconds, so it is apart
// from the decoder, and only what will write zstd awaits `prepareZstdEncoder`.
import type { Zstd } from '@hpcc-js/wasm-zstd';
import { FlashfsError } from '../../base/errors.js';
import type { Codec } from './codec.js';
import { zstd } from './zstd.js';

/** The library's own default, which Linux's UBIFS uses too. */
const DEFAULT_LEVEL = 3;

let encoder: Zstd | undefined;
let whyNotLoaded: unknown = new Error('prepareZstdEncoder has not been awaited');

/** Never fails, because nothing may come to be compressed. If something does, `compress` says what went wrong. */
export async function prepareZstdEncoder(): Promise<void> {
  if (encoder) return;
  try {
    const { Zstd } = await import('@hpcc-js/wasm-zstd');
    encoder = await Zstd.load();
  } catch (error) {
    whyNotLoaded = error;
  }
}

/**
 * Each input becomes one frame that states its size and needs no larger window than that. So it fits the workspaces
 * that Linux sizes for a UBIFS block or an F2FS cluster. Decompressing needs `prepareZstd`.
 */
export function zstdAt(level: number = DEFAULT_LEVEL): Codec {
  const compress = (input: Uint8Array, limit: number): Uint8Array | undefined => {
    if (!encoder) throw new FlashfsError('io', `cannot load the zstd encoder: ${whyNotLoaded}`);
    const frame = encoder.compress(input, level);
    return frame.length > limit ? undefined : frame;
  };
  return { recipe: { name: 'zstd', level }, compress, decompress: zstd.decompress };
}
