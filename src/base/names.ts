import { fromHex } from './bytes.js';
import { host } from './host.js';

/**
 * A name, path or link target: bytes in no known encoding, held one byte per character.
 * Unlike a Uint8Array it can be a Map key, and `<` orders it bytewise.
 */
export type ByteString = string & { readonly byteString: unique symbol };

const UTF8_ENCODER = new TextEncoder();
/** A name may begin with a byte order mark, which a decoder drops unless told otherwise. */
const UTF8_DECODER = new TextDecoder('utf-8', { ignoreBOM: true });

export const encodeUtf8 = (text: string): Uint8Array => UTF8_ENCODER.encode(text);

export function encodeUtf16le(text: string): Uint8Array {
  const bytes = new Uint8Array(2 * text.length);
  for (let index = 0; index < text.length; index++) {
    bytes[2 * index] = text.charCodeAt(index);
    bytes[2 * index + 1] = text.charCodeAt(index) >> 8;
  }
  return bytes;
}

/** Up to the first NUL, if there is one. Unlike TextDecoder, this keeps unpaired surrogates. */
export function decodeUtf16le(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at + 1 < bytes.length; at += 2) {
    const unit = bytes[at] | (bytes[at + 1] << 8);
    if (unit === 0) break;
    text += String.fromCharCode(unit);
  }
  return text;
}

export const isAscii = (text: string): boolean => !/[\u0080-\uffff]/.test(text);

export function fromBytes(bytes: Uint8Array, start = 0, end: number = bytes.length): ByteString {
  return host.decodeLatin1(bytes, start, end) as ByteString;
}

/** Up to the first NUL, if there is one. */
export function fromCString(bytes: Uint8Array): ByteString {
  const end = bytes.indexOf(0);
  return fromBytes(bytes, 0, end < 0 ? bytes.length : end);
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

/** Encodes as UTF-8, except that each stand-in for a raw byte becomes that byte. */
export function fromText(text: string): ByteString {
  if (isAscii(text)) return text as ByteString;
  const encode = (part: string, raw?: string): string => (raw ? rawByteOf(raw) : fromBytes(encodeUtf8(part)));
  return text.replace(RAW_BYTE_OR_TEXT, encode) as ByteString;
}

export function toBytes(name: ByteString): Uint8Array {
  return host.encodeLatin1(name);
}

/** Decodes as UTF-8. Invalid bytes become U+FFFD, so check `isText` where that matters. */
export function toText(name: ByteString): string {
  return isAscii(name) ? name : UTF8_DECODER.decode(toBytes(name));
}

/** Whether the bytes are valid UTF-8. */
export function isText(name: ByteString): boolean {
  return isAscii(name) || host.isUtf8(toBytes(name));
}

/** Orders names bytewise, whatever the locale. */
export function compareNames(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}

function escapeCharacter(character: string): string {
  const code = character.charCodeAt(0);
  return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
}

/** Escapes raw bytes, and the characters that a terminal would obey: controls and text direction overrides. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069\udc80-\udcff]/gu, (character) =>
    escapeCharacter(hasRawBytes(character) ? rawByteOf(character) : character),
  );
}

/** The name as one safe line of text, for messages and terminals. */
export function printable(name: ByteString): string {
  return escapeControls(isText(name) ? toText(name) : name.replace(/[\x80-\xff]/g, escapeCharacter));
}

/** Reads a name from JSON, which holds it as text, and also as hex if it is not UTF-8. */
export function fromTextOrHex(text: string, hex?: string): ByteString {
  return hex === undefined ? fromText(text) : fromBytes(fromHex(hex));
}

/** A name from an image as one harmless line, wherever it goes. */
export function safeName(text: string, hex?: string): string {
  return printable(fromTextOrHex(text, hex));
}
