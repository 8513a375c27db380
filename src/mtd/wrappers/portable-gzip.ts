// gzip in plain JavaScript, for a host that has no zlib of its own.
import { NO_BYTES } from '../../base/bytes.js';
import { MIB } from '../../base/numbers.js';
import { type ByteSource, piecesOf, skipSourceFill, sliceSource } from '../store/source.js';
import type { Store } from '../store/store.js';
import { gzip } from './gzip.js';
import type { GzipCodec } from './wrapper.js';

/** zlib's way to ask for a gzip header and trailer around a stream with the largest window. */
const GZIP_WINDOW_BITS = 16 + 15;

/** Appends the gzip member at `start` to the store, and returns where that member ends. */
async function unpackMember(
  source: ByteSource,
  start: number,
  into: Store,
  buffer: Uint8Array<ArrayBuffer>,
): Promise<number> {
  const pako = await import('pako');
  const stream = new pako.ZStream();
  pako.zlibInflateInit2(stream, GZIP_WINDOW_BITS);
  stream.output = buffer;
  for (const { offset, bytes } of piecesOf(source, { start, end: source.size })) {
    stream.input = bytes;
    stream.next_in = 0;
    stream.avail_in = bytes.length;
    do {
      stream.next_out = 0;
      stream.avail_out = buffer.length;
      const status = pako.zlibInflate(stream, pako.Z_NO_FLUSH);
      into.write(into.size, buffer.subarray(0, stream.next_out));
      if (status === pako.Z_STREAM_END) return offset + stream.next_in;
      // Z_BUF_ERROR only asks for more input.
      if (status !== pako.Z_OK && status !== pako.Z_BUF_ERROR) throw new Error(stream.msg);
    } while (stream.avail_in > 0 || stream.avail_out === 0);
  }
  throw new Error('unexpected end of file');
}

export const portableGzip: GzipCodec = {
  async unpack(source, into) {
    const buffer = new Uint8Array(MIB);
    let end = 0;
    do end = await unpackMember(source, end, into, buffer);
    while (gzip.recognize(sliceSource(source, end)));
    return skipSourceFill(source, 0, end) === source.size;
  },

  async pack(source, into) {
    const { Deflate } = await import('pako');
    const packer = new Deflate({ gzip: true, chunkSize: MIB });
    packer.onData = (bytes) => into.write(into.size, bytes);
    for (const { bytes } of piecesOf(source)) packer.push(bytes, false);
    packer.push(NO_BYTES, true);
    if (packer.err) throw new Error(`gzip failed: ${packer.msg}`);
  },
};
