import { type ByteString, isAscii } from '../base/names.js';

/** The same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A name or path in the form that Node's file functions take. */
export function toBuffer(name: ByteString): Buffer {
  return Buffer.from(name, 'latin1');
}

/** As `toBuffer`, but quicker for most paths, which can stay strings. */
export function toPath(name: ByteString): string | Buffer {
  return isAscii(name) ? name : toBuffer(name);
}

/** As `target.set(source, at)`, which goes a byte at a time in shared memory unless the two are aligned alike. */
export function copyToShared(source: Uint8Array, target: Uint8Array, at: number): void {
  if (source.length > 0) Buffer.prototype.fill.call(target, source, at, at + source.length);
}
