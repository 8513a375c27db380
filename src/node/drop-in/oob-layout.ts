// The file that `mkyaffs2 --oobimg` takes: Linux's `struct nand_ecclayout_user`, in this machine's byte order.
import { endianness } from 'node:os';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { readU32 } from '../../codecs/structs/struct.js';
import { openStored } from '../../engine/open/image-file.js';
import { nodePlatform } from '../platform.js';

const WORD = 4;
/** The count of ECC bytes, their 64 positions and the count of free bytes come first. */
const FREE_RANGES_AT = (1 + 64 + 1) * WORD;
const FREE_RANGES = 8;
/** An offset and a length. */
const RANGE_SIZE = 2 * WORD;
const SIZE = FREE_RANGES_AT + FREE_RANGES * RANGE_SIZE;

/** The free ranges of the OOB, in the form of `--tags-layout`. */
export function readOobLayout(path: string, oobSize: number): string {
  const invalid = (fault: string): FlashfsError =>
    new FlashfsError(
      'invalid',
      `${escapeControls(path)} is not an OOB layout from unspare2 for this flash: ${fault}`,
    );
  const { source, close } = openStored(nodePlatform, path);
  try {
    if (source.size < SIZE) throw invalid(`it is shorter than ${SIZE} bytes`);
    const bytes = source.read(0, SIZE);
    const endian = endianness() === 'BE' ? 'big' : 'little';
    const ranges: string[] = [];
    for (let at = FREE_RANGES_AT; at < SIZE; at += RANGE_SIZE) {
      const offset = readU32(bytes, at, endian);
      const length = readU32(bytes, at + WORD, endian);
      if (length === 0) continue;
      if (offset + length > oobSize) throw invalid(`a free range ends beyond the OOB's ${oobSize} bytes`);
      ranges.push(`${offset}:${length}`);
    }
    if (ranges.length === 0) throw invalid('it leaves no byte free');
    return ranges.join(',');
  } finally {
    close();
  }
}
