import type { ByteString } from '../../../base/names.js';
import { teaHash } from '../../../codecs/checksums/name-hash.js';

/**
 * The hash that places a name in a directory. In a case-folding directory, give the folded form as well:
 * it is what gets hashed, but a name that merely folds to `.` or `..` is an ordinary one.
 */
export function nameHash(name: ByteString, folded: ByteString = name): number {
  return name === '.' || name === '..' ? 0 : teaHash(folded);
}
