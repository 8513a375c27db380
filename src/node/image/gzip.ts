import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, piecesOf, skipSourceFill } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';

/** The magic, and the only compression method there is. */
const SIGNATURE = Uint8Array.of(0x1f, 0x8b, 0x08);
/** What zlib says of the bytes after a complete member, when they are not another. */
const NO_FURTHER_MEMBER = 'incorrect header check';

export function isGzip(source: ByteSource): boolean {
  return sameBytes(source.read(0, SIGNATURE.length), SIGNATURE);
}

function* bytesOf(source: ByteSource): Generator<Uint8Array> {
  for (const { bytes } of piecesOf(source)) yield bytes;
}

/** Unpacks into an empty store. False if other data follows the gzip data. */
export async function gunzip(source: ByteSource, into: Store, name: string): Promise<boolean> {
  const unpacker = createGunzip({ chunkSize: MIB });
  const input = Readable.from(bytesOf(source), { highWaterMark: 1 });
  input.on('error', (error) => unpacker.destroy(error));
  try {
    for await (const bytes of input.pipe(unpacker)) into.write(into.size, bytes);
  } catch (error) {
    if (error instanceof FlashfsError) throw error;
    const reason = (error as Error).message;
    if (reason === NO_FURTHER_MEMBER) return false;
    throw new FlashfsError('corrupt', `${escapeControls(name)} is a damaged gzip file: ${reason}`, {
      cause: error,
    });
  } finally {
    input.destroy();
  }
  return skipSourceFill(source, 0, unpacker.bytesWritten) === source.size;
}

/** Packs into an empty store. */
export async function gzip(source: ByteSource, into: Store): Promise<void> {
  await pipeline(
    bytesOf(source),
    createGzip({ chunkSize: MIB }),
    async (packed: AsyncIterable<Uint8Array>) => {
      for await (const bytes of packed) into.write(into.size, bytes);
    },
  );
}
