import { type ConvertOptions, type ConvertResult, convert } from '../engine/nand/convert.js';
import { heeding } from '../engine/platform.js';
import { eccInputs, withEccFiles } from './ecc-file.js';
import type { ImageInput } from './edit.js';
import { type ImageOutput, openDestination } from './image/destination.js';
import { requireSeparate } from './image/overwrite.js';
import { nodePlatform } from './platform.js';

/** Corrects a dump's pages, and writes them in another layout. On failure, `output` is untouched. */
export async function convertImage(
  input: ImageInput,
  output: ImageOutput,
  options: ConvertOptions,
): Promise<ConvertResult> {
  const image = typeof input === 'string' ? input : undefined;
  if (typeof output === 'string') requireSeparate(output, { 'the image': image, ...eccInputs(options) });
  return convert(heeding(nodePlatform, options), input, withEccFiles(options), () => openDestination(output));
}
