import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { Wrapper } from './wrapper.js';

/** The magic, and the only compression method there is. */
const SIGNATURE = Uint8Array.of(0x1f, 0x8b, 0x08);

/** Deflate cannot be read in any order, so the whole image is unpacked into a scratch store. */
export const gzip: Wrapper = {
  recognize: (source) => sameBytes(source.read(0, SIGNATURE.length), SIGNATURE),

  async open(source, { name, scratch, gzip: codec }) {
    const contents = scratch();
    try {
      // A firmware file may merely start with something gzipped, such as its kernel.
      if (!(await codec.unpack(source, contents))) return undefined;
    } catch (error) {
      if (error instanceof FlashfsError) throw error;
      const message = `${escapeControls(name)} is a damaged gzip file: ${(error as Error).message}`;
      throw new FlashfsError('corrupt', message, { cause: error });
    }
    return { name: 'gzip', contents, writeBack: (image, _changed, into) => codec.pack(image, into) };
  },
};
