import { type ByteString, toBytes } from '../base/names.js';

export const ROOT_PATH = '/' as ByteString;

/** How many symlinks Linux follows in one path. */
export const MAX_SYMLINKS = 40;

export function joinPath(directory: ByteString, name: ByteString): ByteString {
  return (directory.endsWith('/') ? directory + name : `${directory}/${name}`) as ByteString;
}

export function splitPath(path: ByteString): ByteString[] {
  return path.split('/').filter((part) => part !== '') as ByteString[];
}

export function baseName(path: ByteString): ByteString {
  return splitPath(path).at(-1) ?? ('' as ByteString);
}

/** Whether a directory could hold this name. An image can claim any bytes as one. */
export function isValidName(name: ByteString): boolean {
  return name !== '' && name !== '.' && name !== '..' && !name.includes('/') && !name.includes('\0');
}

const MAX_NAME = 255;

/** For an encrypted name: without the key it is only ciphertext, which may hold any byte. */
export function standInName(name: ByteString): ByteString {
  return toBytes(name).toString('base64url').slice(0, MAX_NAME) as ByteString;
}
