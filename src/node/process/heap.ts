// V8 lets garbage pile up to several times the live heap before it collects, which for a large image is most of the
// process's memory. Only the command changes that: a program that uses the library has its own needs.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { MIB } from '../../base/numbers.js';

const GROWTH_PERCENT = 10;
/** What reading a smaller image takes is small anyway, and collecting more often would only cost time. */
const LARGE_IMAGE = 512 * MIB;
/** Smaller inputs hold few names. Changing a flag would slow their run down, since V8 then rejects our cached code. */
const SMALL_INPUT = MIB;

/** Has garbage collected once the heap has grown by a little. */
function collectSooner(): void {
  // Loaded late, since that takes a few milliseconds.
  const v8: typeof import('node:v8') = createRequire(import.meta.url)('node:v8');
  v8.setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`);
}

/** Undefined for all but a regular file. */
function sizeOf(path: string): number | undefined {
  try {
    const stat = statSync(path);
    return stat.isFile() ? stat.size : undefined;
  } catch {
    // Opening it reports this.
    return undefined;
  }
}

/** For a command that keeps something for each name or line of its inputs. */
export function keepHeapSmall(inputs: readonly string[]): void {
  const areSmall = inputs.every((path) => (sizeOf(path) ?? SMALL_INPUT) < SMALL_INPUT);
  if (!areSmall) collectSooner();
}

export function keepHeapSmallIfLarge(image: string): void {
  if ((sizeOf(image) ?? 0) >= LARGE_IMAGE) collectSooner();
}
