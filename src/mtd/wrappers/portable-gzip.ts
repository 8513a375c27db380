// gzip in plain JavaScript, for a host that has no zlib of its own.
import { NO_BYTES } from '../../base/bytes.js';
import { corrupt } from '../../base/errors.js';
import { KIB, MIB } from '../../base/numbers.js';
import { piecesOf } from '../store/source.js';
import type { GzipCodec } from './wrapper.js';

/** zlib's way to ask for a stream with the largest window and no header. */
const BARE_WINDOW_BITS = -15;

export const portableGzip: GzipCodec = {
  async inflate(source, sink) {
    const pako = await import('pako');
    const stream = new pako.ZStream();
    pako.zlibInflateInit2(stream, BARE_WINDOW_BITS);
    const buffer = new Uint8Array(256 * KIB);
    stream.output = buffer;
    for (const { offset, bytes } of piecesOf(source)) {
      stream.input = bytes;
      stream.next_in = 0;
      stream.avail_in = bytes.length;
      do {
        stream.next_out = 0;
        stream.avail_out = buffer.length;
        const status = pako.zlibInflate(stream, pako.Z_NO_FLUSH);
        sink(buffer.subarray(0, stream.next_out));
        if (status === pako.Z_STREAM_END) return offset + stream.next_in;
        // Z_BUF_ERROR only asks for more input.
        if (status !== pako.Z_OK && status !== pako.Z_BUF_ERROR) throw corrupt(stream.msg);
      } while (stream.avail_in > 0 || stream.avail_out === 0);
    }
    throw corrupt('unexpected end of file');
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
