// Refusing to write to an image where that could destroy what it holds.
import { FlashfsError } from '../../base/errors.js';

/** With a wrong erase size, erasing one block would wipe parts of others. */
export const MISPLACED_BLOCKS =
  'its blocks are not where the erase size puts them; give the right --erase-size or --offset';

export function cannotBeChanged(format: string, reason: string): FlashfsError {
  return new FlashfsError('unsupported', `this ${format} image cannot be changed: ${reason}`);
}
