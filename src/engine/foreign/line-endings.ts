import { MIB } from '../../base/numbers.js';
import { type ByteSource, peekAt } from '../../mtd/store/source.js';

const CR = 0x0d;
const LF = 0x0a;
/** Fewer pairs may be the lines of a text file in the image. */
const FEWEST_PAIRS = 8;
const SECTOR = 512;
/** Only so much is looked at. */
const SAMPLE = 16 * MIB;

export const MANGLED_LINE_ENDINGS =
  'every LF byte in it follows a CR, so a terminal or a text-mode transfer seems to have turned LF into CR LF; copy it again as binary data';

/** Whether binary data has a CR before every LF. A dump that gained no bytes is whole sectors, and is not searched. */
export function hasMangledLineEndings(source: ByteSource): boolean {
  if (source.size % SECTOR === 0) return false;
  let pairs = 0;
  let isBinary = false;
  let lastByte = 0;
  for (let base = 0; base < Math.min(source.size, SAMPLE); base += MIB) {
    const window = peekAt(source, base, MIB);
    for (let at = window.indexOf(LF); at >= 0; at = window.indexOf(LF, at + 1)) {
      if ((at > 0 ? window[at - 1] : lastByte) !== CR) return false;
      pairs++;
    }
    isBinary ||= window.includes(0);
    lastByte = window[window.length - 1];
  }
  return isBinary && pairs >= FEWEST_PAIRS;
}
