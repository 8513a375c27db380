// Loading this module gives the engine Node's native routines. Every entry point for Node imports it first.
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { type BlockCipher, type Hash, type Host, useHost } from '../base/host.js';
import { KIB } from '../base/numbers.js';
import { portableCrc32 } from '../codecs/checksums/crc32.js';
import { asBuffer } from './buffers.js';
import { inflateChecked, nativeZlib } from './native-zlib.js';

/** For modules that take milliseconds to load, and that many commands and all workers never use. */
const load = (name: string) => createRequire(import.meta.url)(name);

/** Below this length, the call into native code costs more than it saves. */
const MIN_NATIVE_CRC_LENGTH = 256;
/** Loading zlib takes as long as summing this many bytes without it, so a short command never loads it. */
const BYTES_BEFORE_LOADING_ZLIB = 256 * KIB;

let bytesSummed = 0;
/** Before Node 20.15, zlib has no `crc32`. */
let zlib: Partial<typeof import('node:zlib')> | undefined;
let crypto: typeof import('node:crypto') | undefined;

function createSha256(): Hash {
  crypto ??= load('node:crypto') as typeof import('node:crypto');
  return crypto.createHash('sha256');
}

function sha256Hex(bytes: Uint8Array): string {
  crypto ??= load('node:crypto') as typeof import('node:crypto');
  // Before Node 20.12, there is no `hash`.
  return crypto.hash?.('sha256', bytes) ?? crypto.createHash('sha256').update(bytes).digest('hex');
}

function aes(key: Uint8Array): BlockCipher {
  crypto ??= load('node:crypto') as typeof import('node:crypto');
  const name = `aes-${8 * key.length}-ecb`;
  // Without padding they hold nothing back, so each serves for any number of calls.
  const encrypter = crypto.createCipheriv(name, key, null).setAutoPadding(false);
  const decrypter = crypto.createDecipheriv(name, key, null).setAutoPadding(false);
  return { encrypt: (blocks) => encrypter.update(blocks), decrypt: (blocks) => decrypter.update(blocks) };
}

function crc32(bytes: Uint8Array, seed: number): number {
  if (!zlib) bytesSummed += bytes.length;
  if (bytes.length >= MIN_NATIVE_CRC_LENGTH && bytesSummed > BYTES_BEFORE_LOADING_ZLIB) {
    zlib ??= load('node:zlib');
    if (zlib?.crc32) return ~zlib.crc32(bytes, ~seed >>> 0) >>> 0;
  }
  return portableCrc32(bytes, seed);
}

/** All the memory that it allocates is a Buffer, so the bytes that the library returns are Buffers too. */
export const NODE_HOST: Required<Host> = {
  allocate: (length) => Buffer.allocUnsafe(length),
  allocateZeroed: (length) => Buffer.alloc(length),
  equal: (a, b) => Buffer.compare(a, b) === 0,
  // Bytes that equal themselves shifted by one are all alike.
  isUniform: (bytes, start, end) =>
    Buffer.prototype.compare.call(bytes, bytes, start + 1, end, start, end - 1) === 0,
  indexOf: (bytes, pattern, from) => Buffer.prototype.indexOf.call(bytes, pattern, from),
  decodeLatin1: (bytes, start, end) => asBuffer(bytes).toString('latin1', start, end),
  encodeLatin1: (text) => Buffer.from(text, 'latin1'),
  toHex: (bytes) => asBuffer(bytes).toString('hex'),
  isUtf8,
  crc32,
  createSha256,
  sha256Hex,
  aes,
  inflateChecked,
  zlib: nativeZlib,
};

useHost(NODE_HOST);
