import { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, piecesOf, type Store } from '../../mtd/store.js';

/** The magic, and the only compression method there is. */
const SIGNATURE = Uint8Array.of(0x1f, 0x8b, 0x08);

export function isGzip(source: ByteSource): boolean {
  return sameBytes(source.read(0, SIGNATURE.length), SIGNATURE);
}

function* bytesOf(source: ByteSource): Generator<Uint8Array> {
  for (const { bytes } of piecesOf(source)) yield bytes;
}

/** Unpacks into an empty store, and returns how many bytes of `source` the gzip data took. */
export async function gunzip(source: ByteSource, into: Store, name: string): Promise<number> {
  const unpacker = createGunzip({ chunkSize: MIB });
  const input = Readable.from(bytesOf(source), { highWaterMark: 1 });
  input.on('error', (error) => unpacker.destroy(error));
  try {
    for await (const bytes of input.pipe(unpacker)) into.write(into.size, bytes);
  } catch (error) {
    if (error instanceof FlashfsError) throw error;
    const reason = (error as Error).message;
    throw new FlashfsError('corrupt', `${escapeControls(name)} is a damaged gzip file: ${reason}`, {
      cause: error,
    });
  } finally {
    input.destroy();
  }
  return unpacker.bytesWritten;
}
