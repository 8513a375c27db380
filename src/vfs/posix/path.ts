import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';

export const ROOT_PATH = '/' as ByteString;

/** How many symlinks Linux follows in one path. */
export const MAX_SYMLINKS = 40;

// Every entry stores its whole path. Without these limits, a small image with a very deep tree could use up memory.
const MAX_DEPTH = 1024;
export const MAX_PATH = 16_384;
const SHOWN_START = 60;

/** `depth` counts the names in the path. */
export function requirePathWithinLimits(path: ByteString, depth: number): void {
  if (depth <= MAX_DEPTH && path.length <= MAX_PATH) return;
  const start = printable(path.slice(0, SHOWN_START) as ByteString);
  const excess = depth > MAX_DEPTH ? `${MAX_DEPTH} levels deep` : `${MAX_PATH} bytes long`;
  throw new FlashfsError(
    'limit',
    `${start}...: the path is over ${excess}, which is the most that flashfs accepts`,
  );
}

export function joinPath(directory: ByteString, name: ByteString): ByteString {
  return (directory.endsWith('/') ? directory + name : `${directory}/${name}`) as ByteString;
}

export function splitPath(path: ByteString): ByteString[] {
  return path.split('/').filter((part) => part !== '') as ByteString[];
}

export function baseName(path: ByteString): ByteString {
  return splitPath(path).at(-1) ?? ('' as ByteString);
}

export function parentPath(path: ByteString): ByteString {
  return `/${splitPath(path).slice(0, -1).join('/')}` as ByteString;
}

/** Whether a directory could hold this name. An image can claim any bytes as one. */
export function isValidName(name: ByteString): boolean {
  return name !== '' && name !== '.' && name !== '..' && !name.includes('/') && !name.includes('\0');
}

const MAX_NAME = 255;

/** For a name from an image that no directory could hold, as it may have any byte in it. */
export function standInName(name: ByteString): ByteString {
  const base64url = btoa(name).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
  return base64url.slice(0, MAX_NAME) as ByteString;
}
