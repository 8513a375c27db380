// Linux discards a damaged last node of the journal as a torn write, and says nothing. But wear can hit that node as it
// can any other, and then a change that was synced is lost. This looks for signs of which it was.
import { ERASED, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import { alignDown } from '../../../base/numbers.js';
import { HEADER, LE } from '../layout.js';
import { correctNode } from '../structures/flipped-bit.js';
import { findNodeFault } from '../structures/node.js';
import { tearableSize } from '../structures/scan.js';

/** `offs` is where the valid nodes of the LEB end, in what Linux takes for a torn write. */
export function causeOfTear(
  leb: Uint8Array,
  offs: number,
  minIoSize: number,
): 'power cut' | 'wear' | 'either' {
  const headerEnd = Math.min(offs + HEADER.size, leb.length);
  if (isFilled(leb, ERASED, offs, headerEnd)) return 'power cut';
  const written = lengthWithoutFill(leb, ERASED);

  const original = correctNode(leb, offs, leb.length - offs);
  if (original) {
    // A cut can only leave a bit unprogrammed, which reads as 1, and only in the last write.
    const at = original.findIndex((byte, index) => byte !== leb[offs + index]);
    const isUnprogrammed = leb[offs + at] > original[at];
    const isInLastWrite = offs + at >= alignDown(written - 1, tearableSize(minIoSize));
    return isUnprogrammed && isInLastWrite ? 'either' : 'wear';
  }

  const length = findNodeFault(leb, offs) === 'crc' ? HEADER.get('len', leb, LE, offs) : HEADER.size + 1;
  const endsErased = written < offs + length;
  return endsErased ? 'power cut' : 'either';
}
