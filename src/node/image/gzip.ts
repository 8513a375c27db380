import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip, createInflateRaw } from 'node:zlib';
import { FlashfsError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, piecesOf } from '../../mtd/store/source.js';
import type { GzipCodec } from '../../mtd/wrappers/wrapper.js';

const isZlibError = (error: unknown): error is Error =>
  /^Z_/.test((error as NodeJS.ErrnoException).code ?? '');

function* bytesOf(source: ByteSource): Generator<Uint8Array> {
  for (const { bytes } of piecesOf(source)) yield bytes;
}

export const nativeGzip: GzipCodec = {
  async inflate(source, sink) {
    const unpacker = createInflateRaw({ chunkSize: MIB });
    const input = Readable.from(bytesOf(source), { highWaterMark: 1 });
    input.on('error', (error) => unpacker.destroy(error));
    try {
      for await (const bytes of input.pipe(unpacker)) sink(bytes);
    } catch (error) {
      throw isZlibError(error) ? new FlashfsError('corrupt', error.message, { cause: error }) : error;
    } finally {
      input.destroy();
    }
    return unpacker.bytesWritten;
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
