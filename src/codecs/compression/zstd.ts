import type { Codec } from './codec.js';
import { decodeFrame } from './zstd/frame.js';

/** One Zstandard frame without a dictionary. Its optional checksum, which F2FS leaves out, is not verified. */
export const zstd: Pick<Codec, 'decompress'> = { decompress: decodeFrame };
