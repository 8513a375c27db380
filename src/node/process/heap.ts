// V8 lets garbage pile up to several times the live heap before it collects, which for a large image is most of the
// process's memory. Only the command changes that: a program that uses the library has its own needs.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { MIB } from '../../base/numbers.js';

const GROWTH_PERCENT = 10;
/** What reading a smaller image takes is small anyway, and collecting more often would only cost time. */
const LARGE_IMAGE = 512 * MIB;

/** Has garbage collected once the heap has grown by a little. */
export function keepHeapSmall(): void {
  // Loaded late, since that takes a few milliseconds.
  const v8: typeof import('node:v8') = createRequire(import.meta.url)('node:v8');
  v8.setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`);
}

export function keepHeapSmallIfLarge(image: string): void {
  try {
    if (statSync(image).size >= LARGE_IMAGE) keepHeapSmall();
  } catch {
    // Opening the image reports this.
  }
}
