// Unpacks the data of JFFS2 nodes that follow each other. src/formats/jffs2/structures/node-run.ts is the caller.
//
// It takes only sound data that is plain, zlib or LZO, and otherwise gives up without a reason. The caller then goes
// through the nodes itself.
import { decode as inflate } from './inflate';
import { padded, read16, read32, useByteOrder } from './jffs2/fields';
import {
  COMPRESSION_LZO,
  COMPRESSION_NONE,
  COMPRESSION_ZLIB,
  DIRENT_SIZE,
  INODE_COMPR,
  INODE_CSIZE,
  INODE_DSIZE,
  INODE_SIZE,
  INODE_TYPE,
  MAGIC_HIGH_BYTE,
  TOTLEN,
  TYPE,
} from './jffs2/layout';
import { decode as decodeLzo } from './lzo';

const FAILED = -1;
const ZLIB_HEADER_SIZE: u32 = 2;

/** By RFC 1950: deflate with a window of up to 32 KiB, no preset dictionary, and a multiple of 31. */
function isZlibHeader(at: usize): bool {
  const header = ((<u32>load<u8>(at)) << 8) | load<u8>(at + 1);
  return (header & 0x8f20) === 0x0800 && header % 31 === 0;
}

/** Returns how many bytes it wrote, or -1. */
function unpack(compr: u32, stored: usize, csize: u32, to: usize, dsize: u32, keepsOutput: bool): i32 {
  if (compr === COMPRESSION_LZO) return decodeLzo(stored, csize, to, dsize);
  if (compr === COMPRESSION_ZLIB && csize > ZLIB_HEADER_SIZE && isZlibHeader(stored))
    return inflate(stored + ZLIB_HEADER_SIZE, csize - ZLIB_HEADER_SIZE, to, dsize, keepsOutput);
  if (compr !== COMPRESSION_NONE || csize < dsize) return FAILED;
  memory.copy(to, stored, dsize);
  return dsize;
}

/** Returns the length of the output, or -1. It reaches as far past both ends as the decoders do. */
export function decode(
  input: usize,
  inputLength: usize,
  output: usize,
  maxLength: usize,
  keepsOutput: bool,
): i32 {
  useByteOrder(<u32>load<u8>(input) === MAGIC_HIGH_BYTE);
  const end = input + inputLength;
  let to = output;
  for (let node = input; node < end; node += padded(read32(node + TOTLEN))) {
    const length = read32(node + TOTLEN);
    if (length < DIRENT_SIZE || length > end - node) return FAILED;
    if (read16(node + TYPE) !== INODE_TYPE) continue;
    const csize = read32(node + INODE_CSIZE);
    const dsize = read32(node + INODE_DSIZE);
    if (length < INODE_SIZE || csize > length - INODE_SIZE || dsize > output + maxLength - to) return FAILED;
    const compr = load<u8>(node + INODE_COMPR);
    if (unpack(compr, node + INODE_SIZE, csize, to, dsize, keepsOutput) !== <i32>dsize) return FAILED;
    to += dsize;
  }
  return <i32>(to - output);
}

export function firstFreeAddress(): usize {
  return __heap_base;
}
