// Decodes the fields of a header block.
import { corrupt } from '../../base/errors.js';
import { type ByteString, fromCString, printable } from '../../base/names.js';
import { BASE_256_MARK, BASE_256_NEGATIVE, BLOCK_SIZE, type Field, HEADER, USTAR_MAGIC } from './layout.js';

const SPACE = 0x20;

export function bytesOf(block: Uint8Array, { offset, length }: Field): Uint8Array {
  return block.subarray(offset, offset + length);
}

export function textOf(block: Uint8Array, field: Field): ByteString {
  return fromCString(bytesOf(block, field));
}

/** NaN if the field holds no number. A blank one is 0. */
function decodeNumber(bytes: Uint8Array): number {
  if (bytes[0] === BASE_256_MARK) return bytes.subarray(1).reduce((value, byte) => value * 256 + byte, 0);
  if (bytes[0] === BASE_256_NEGATIVE)
    return -1 - bytes.reduce((value, byte) => value * 256 + (byte ^ 0xff), 0);
  // Some old writers let the previous field's NUL spill into this one.
  const digits = /^ *([0-7]*) *$/.exec(fromCString(bytes[0] === 0 ? bytes.subarray(1) : bytes))?.[1];
  return digits === undefined ? Number.NaN : Number.parseInt(`0${digits}`, 8);
}

export function numberOf(block: Uint8Array, field: Field, what: string): number {
  const value = decodeNumber(bytesOf(block, field));
  if (!Number.isSafeInteger(value)) throw corrupt(`its ${what} is not a number that can be read`);
  return value;
}

export function parseDecimal(text: string, what: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw corrupt(`its ${what} '${excerpt(text)}' is not a number that can be read`);
}

const EXCERPT_LENGTH = 200;

/** For a message: the archive may hold megabytes where a word belongs. */
export function excerpt(text: string): string {
  return printable(
    (text.length > EXCERPT_LENGTH ? `${text.slice(0, EXCERPT_LENGTH)}...` : text) as ByteString,
  );
}

/** Some old writers summed signed bytes, so either sum will do. */
export function isHeader(block: Uint8Array): boolean {
  if (block.length < BLOCK_SIZE) return false;
  const { offset, length } = HEADER.checksum;
  let unsigned = 0;
  let highBytes = 0;
  for (let at = 0; at < BLOCK_SIZE; at++) {
    const byte = at >= offset && at < offset + length ? SPACE : block[at];
    unsigned += byte;
    highBytes += byte >> 7;
  }
  const stored = decodeNumber(bytesOf(block, HEADER.checksum));
  // A blank field reads as 0, which a signed sum can reach by chance.
  return stored > 0 && (stored === unsigned || stored === unsigned - 256 * highBytes);
}

/** Only POSIX headers have a prefix: GNU's keep times in its place. */
export function nameOf(block: Uint8Array): ByteString {
  const name = textOf(block, HEADER.name);
  const prefix = `${textOf(block, HEADER.magic)}\0` === USTAR_MAGIC ? textOf(block, HEADER.prefix) : '';
  return (prefix === '' ? name : `${prefix}/${name}`) as ByteString;
}
