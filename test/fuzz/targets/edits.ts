// What the targets for inputs other than images share.
import { FlashfsError } from '../../../src/base/errors.js';
import { mutate } from '../mutate.js';

const NUMBERS = ['0', '1', '-1', '08', '0x', '511', '65536', '4294967295', '4294967296', '1099511627776'];
const ODD_NUMBERS = ['9007199254740991', '9007199254740993', '9'.repeat(400), '1e3', '1.5', ''];

/** A damaged copy, which may also be shorter or longer. */
export function damaged(bytes, random) {
  const at = random.below(bytes.length + 1);
  const choice = random.below(10);
  if (choice === 0) return Buffer.from(bytes.subarray(0, at));
  if (choice === 1) return Buffer.concat([bytes.subarray(0, at), bytes.subarray(random.below(bytes.length))]);
  return mutate(Buffer.from(bytes), random);
}

/** Edits text piece by piece, with `words` as further pieces. */
export function reworded(text, words, random) {
  const pieces = text.match(/\w+|./gs) ?? [];
  for (let count = random.pick([1, 1, 2, 4]); count > 0; count--) {
    const at = random.below(pieces.length + 1);
    const piece = random.pick([
      () => '',
      () => random.pick(words),
      () => random.pick(words),
      () => random.pick(pieces) ?? '',
      () => random.pick(random.pick([NUMBERS, ODD_NUMBERS])),
      () => String.fromCharCode(random.below(256)),
      () => random.pick(words).repeat(random.pick([2, 2, 5, 5, 30, 30, 300, 20_000])),
    ])();
    pieces.splice(at, random.below(2), piece);
  }
  return pieces.join('');
}

/** Undefined if `work` refuses its input. */
export function unlessRefused(work) {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof FlashfsError)) throw error;
    return undefined;
  }
}

/** For work that has no right to refuse. */
export function mustAccept(work) {
  try {
    return work();
  } catch (error) {
    throw error instanceof FlashfsError ? new Error(`refused: ${error.message}`) : error;
  }
}

export function requireSame(a, b, what) {
  if (a && b ? Buffer.compare(a, b) !== 0 : a !== b) throw new Error(`${what} differ`);
}
