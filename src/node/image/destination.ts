import { type Destination, memoryDestination } from '../../engine/destination.js';
import { createOutput } from './output.js';

/** A path, `-` for standard output, or a function that is given the whole image once it is finished. */
export type ImageOutput = string | ((image: Uint8Array) => void);

export function openDestination(output: ImageOutput): Destination {
  return typeof output === 'string' ? createOutput(output) : memoryDestination(output);
}
