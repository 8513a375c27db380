import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, piecesOf, skipSourceFill } from '../../mtd/store/source.js';
import type { GzipCodec } from '../../mtd/wrappers/wrapper.js';

/** What zlib says of the bytes after a complete member, when they are not another. */
const NO_FURTHER_MEMBER = 'incorrect header check';

function* bytesOf(source: ByteSource): Generator<Uint8Array> {
  for (const { bytes } of piecesOf(source)) yield bytes;
}

export const nativeGzip: GzipCodec = {
  async unpack(source, into) {
    const unpacker = createGunzip({ chunkSize: MIB });
    const input = Readable.from(bytesOf(source), { highWaterMark: 1 });
    input.on('error', (error) => unpacker.destroy(error));
    try {
      for await (const bytes of input.pipe(unpacker)) into.write(into.size, bytes);
    } catch (error) {
      if ((error as Error).message === NO_FURTHER_MEMBER) return false;
      throw error;
    } finally {
      input.destroy();
    }
    return skipSourceFill(source, 0, unpacker.bytesWritten) === source.size;
  },

  async pack(source, into) {
    await pipeline(
      bytesOf(source),
      createGzip({ chunkSize: MIB }),
      async (packed: AsyncIterable<Uint8Array>) => {
        for await (const bytes of packed) into.write(into.size, bytes);
      },
    );
  },
};
