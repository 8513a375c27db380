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

export function fromText(text: string): ByteString {
  return isAscii(text) ? (text as ByteString) : fromBytes(Buffer.from(text));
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

/** Spells out what a terminal would obey: control characters and text direction overrides. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, escapeCharacter);
}

/** The name as one safe line of text, for messages and terminals. */
export function printable(name: ByteString): string {
  return escapeControls(isText(name) ? toText(name) : name.replace(/[\x80-\xff]/g, escapeCharacter));
}

/** A name as JSON has it: text, and hex as well if it is not UTF-8. */
export function fromTextOrHex(text: string, hex?: string): ByteString {
  return hex === undefined ? fromText(text) : fromBytes(Buffer.from(hex, 'hex'));
}
