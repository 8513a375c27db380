import { isUtf8 } from 'node:buffer';
import { asBuffer } from './bytes.js';

/**
 * A name, path or link target: bytes in no known encoding, held one byte per character.
 * Unlike a Uint8Array it can be a Map key, and `<` orders it bytewise.
 */
export type ByteString = string & { readonly byteString: unique symbol };

const isAscii = (text: string): boolean => !/[\u0080-\uffff]/.test(text);

export function fromBytes(bytes: Uint8Array): ByteString {
  return asBuffer(bytes).toString('latin1') as ByteString;
}

/** Up to the first NUL, if there is one. */
export function fromCString(bytes: Uint8Array): ByteString {
  const end = bytes.indexOf(0);
  return fromBytes(end < 0 ? bytes : bytes.subarray(0, end));
}

/**
 * Arguments and host paths are strings, yet need not be UTF-8. In such a string the bytes 0x80 to 0xff stand as the
 * unpaired surrogates U+DC80 to U+DCFF, which no real text holds. Python does the same.
 */
const RAW_BYTE_BASE = 0xdc00;
const RAW_BYTE = /[\udc80-\udcff]/u;
const RAW_BYTE_OR_TEXT = /([\udc80-\udcff])|[^\udc80-\udcff]+/gu;

export const hasRawBytes = (text: string): boolean => RAW_BYTE.test(text);
const rawByteOf = (surrogate: string): string => String.fromCharCode(surrogate.charCodeAt(0) - RAW_BYTE_BASE);

/** A string that `fromText` turns back into exactly these bytes, UTF-8 or not. */
export function toRawText(name: ByteString): string {
  if (isText(name)) return toText(name);
  return name.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(RAW_BYTE_BASE + byte.charCodeAt(0)));
}

export function fromText(text: string): ByteString {
  if (isAscii(text)) return text as ByteString;
  const encode = (part: string, raw?: string): string =>
    raw ? rawByteOf(raw) : fromBytes(Buffer.from(part));
  return text.replace(RAW_BYTE_OR_TEXT, encode) as ByteString;
}

export function toBytes(name: ByteString): Buffer {
  return Buffer.from(name, 'latin1');
}

/** Decodes as UTF-8. Invalid bytes become U+FFFD, so check `isText` where that matters. */
export function toText(name: ByteString): string {
  return isAscii(name) ? name : toBytes(name).toString();
}

export function isText(name: ByteString): boolean {
  return isAscii(name) || isUtf8(toBytes(name));
}

export function compareNames(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

function escapeCharacter(character: string): string {
  const code = character.charCodeAt(0);
  return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
}

/** Spells out what a terminal would obey: control characters and text direction overrides. Raw bytes too. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069\udc80-\udcff]/gu, (character) =>
    escapeCharacter(hasRawBytes(character) ? rawByteOf(character) : character),
  );
}

/** The name as one safe line of text, for messages and terminals. */
export function printable(name: ByteString): string {
  return escapeControls(isText(name) ? toText(name) : name.replace(/[\x80-\xff]/g, escapeCharacter));
}

/** A name as JSON has it: text, and hex as well if it is not UTF-8. */
export function fromTextOrHex(text: string, hex?: string): ByteString {
  return hex === undefined ? fromText(text) : fromBytes(Buffer.from(hex, 'hex'));
}
