// A dump in which the programmer, or a bus of the other byte order, reversed the bytes of every 16- or 32-bit word.
import { MIB } from '../../../base/numbers.js';
import { type ByteSource, piecesOf } from '../../store/source.js';
import { landmarksOf } from '../landmarks/landmarks.js';
import type { Wrapper } from '../wrapper.js';
import { swappedSource } from './source.js';

/** Boot loaders and kernels end before this, so a chip has shown a landmark by then. */
const SEARCHED = 32 * MIB;
/** This many landmarks of one kind settle the question. */
const ENOUGH_LANDMARKS = 64;

/**
 * The size of the swapped words, or 1 if the dump is plain.
 *
 * A magic alone cannot tell: little-endian JFFS2 with its 16-bit words swapped starts just as big-endian JFFS2 does.
 * So only landmarks count, whose checksums or fields hold in one reading alone. If the first is plain, so is the dump.
 * Otherwise the majority decides, because some boards store only their boot image swapped.
 */
function swappedWordSize(source: ByteSource): number {
  const votes = new Map([[1, 0]]);
  let leader = 1;
  for (const { wordSize } of landmarksOf(source, SEARCHED, [1, 2, 4])) {
    const count = (votes.get(wordSize) ?? 0) + 1;
    votes.set(wordSize, count);
    if (wordSize === 1 && votes.size === 1) break;
    const toBeat = votes.get(leader) ?? 0;
    if (count > toBeat || (count === toBeat && wordSize === 1)) leader = wordSize;
    if (count >= ENOUGH_LANDMARKS) break;
  }
  return leader;
}

export const swappedWords: Wrapper = {
  // There is no magic to go by.
  recognize: () => true,

  async open(source) {
    const wordSize = swappedWordSize(source);
    if (wordSize === 1) return undefined;
    return {
      name: `swapped-${wordSize * 8}`,
      contents: swappedSource(source, wordSize),
      keepsOffsets: true,
      writeBack(image, _changed, into) {
        for (const { offset, bytes } of piecesOf(swappedSource(image, wordSize))) into.write(offset, bytes);
      },
    };
  },
};
