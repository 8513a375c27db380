// What Linux shows for an encrypted name, or an encrypted symlink's target, when it lacks the key.
import { corrupt } from '../../../base/errors.js';
import { type ByteString, fromBytes, toBytes } from '../../../base/names.js';
import { createSha256 } from '../../../codecs/checksums/sha256.js';
import { LE, NO_KEY_CIPHERTEXT, NO_KEY_HEADER, SYMLINK_HEADER } from './layout.js';

const base64url = (bytes: string): ByteString =>
  btoa(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '') as ByteString;

/** The hashes are the entry's own: in F2FS its hash and 0, in ext4 its two hashes, in UBIFS its hash and its cookie. */
export function noKeyName(ciphertext: ByteString, hash: number, minorHash = 0): ByteString {
  const header = fromBytes(NO_KEY_HEADER.encode(LE, { hash, minorHash }));
  const rest = ciphertext.slice(NO_KEY_CIPHERTEXT) as ByteString;
  const digest = rest === '' ? '' : fromBytes(createSha256().update(toBytes(rest)).digest());
  return base64url(header + ciphertext.slice(0, NO_KEY_CIPHERTEXT) + digest);
}

/** The hash that a name starts with, if `noKeyName` made it. */
export function hashInNoKeyName(name: ByteString): number | undefined {
  // Twelve characters are enough for the header.
  const start = /^[\w-]{12}/.exec(name)?.[0].replaceAll('-', '+').replaceAll('_', '/');
  return start === undefined ? undefined : NO_KEY_HEADER.get('hash', toBytes(atob(start) as ByteString), LE);
}

/** The ciphertext in what an encrypted symlink stores. */
export function targetCiphertext(stored: Uint8Array): ByteString {
  const length = stored.length < SYMLINK_HEADER.size ? 0 : SYMLINK_HEADER.get('length', stored, LE);
  const end = SYMLINK_HEADER.size + length;
  if (length === 0 || end > stored.length)
    throw corrupt("the encrypted symlink's target does not match its size");
  return fromBytes(stored, SYMLINK_HEADER.size, end);
}

export const noKeyTarget = (stored: Uint8Array): ByteString => noKeyName(targetCiphertext(stored), 0);
