import {
  type AssembleOptions as AssembleOptionsFor,
  type AssembleResult,
  assemble,
} from '../engine/assemble/assemble.js';
import { heeding } from '../engine/platform.js';
import { eccInputs, withEccFiles } from './ecc-file.js';
import type { ImageInput } from './edit.js';
import { type ImageOutput, openDestination } from './image/destination.js';
import { requireSeparate } from './image/overwrite.js';
import { nodePlatform } from './platform.js';

export interface AssembleOptions extends AssembleOptionsFor<ImageInput> {}

const pathsAmong = (inputs: unknown[]): string[] => inputs.filter((input) => typeof input === 'string');

/** Builds a chip from parts, or a copy of `base` with those parts replaced. On failure, `output` is untouched. */
export function assembleChip(output: ImageOutput, options: AssembleOptions): Promise<AssembleResult> {
  return assemble(heeding(nodePlatform, options), withEccFiles(options), () => {
    const inputs = {
      ...eccInputs(options),
      'the base': pathsAmong([options.base]),
      'the part': pathsAmong(Object.values(options.parts)),
    };
    if (typeof output === 'string') requireSeparate(output, inputs);
    return openDestination(output);
  });
}
