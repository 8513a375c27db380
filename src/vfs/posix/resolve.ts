import { type ErrorCode, FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import type { Volume } from '../contract/volume.js';
import { MAX_SYMLINKS, splitPath } from './path.js';

const REASONS = {
  'not-found': 'no such file or directory',
  'not-directory': 'not a directory',
  'is-directory': 'is a directory',
  'not-empty': 'directory not empty',
  exists: 'already exists',
  loop: 'too many levels of symbolic links',
} as const satisfies Partial<Record<ErrorCode, string>>;

export function pathError(code: keyof typeof REASONS, path: ByteString): FlashfsError {
  return new FlashfsError(code, `${printable(path)}: ${REASONS[code]}`);
}

/** Without its key a directory shows only stand-in names, so a name that is not among them may be there all the same. */
class HiddenNameError extends FlashfsError {
  constructor(path: ByteString) {
    const reason = "its directory is encrypted; give its --key, or use the name that 'flashfs ls' shows";
    super('not-found', `${printable(path)}: not found, since ${reason}`);
  }
}

function missingIn(volume: Volume, directory: number | undefined, path: ByteString): FlashfsError {
  const isLocked = directory !== undefined && volume.stat(directory).encrypted;
  return isLocked ? new HiddenNameError(path) : pathError('not-found', path);
}

/** Where a path leads. Its last name need not exist. */
export interface Place {
  /** The same place with no symlink, `.` or `..` in it. */
  path: ByteString;
  /** The directories from the root down to the one that holds `name`; empty for the root itself. */
  ancestors: number[];
  name: ByteString;
  ino?: number;
}

/** Walks a path as Linux would with the image as its root, so no symlink leads out of it. */
export function locate(volume: Volume, path: ByteString, followLast: boolean): Place {
  if (path === '') throw new FlashfsError('not-found', 'an empty path names no file');
  const pending = splitPath(path).reverse();
  let wantsDirectory = path.endsWith('/');
  let names: ByteString[] = [];
  let inos: (number | undefined)[] = [volume.root];
  let symlinks = 0;
  for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
    const directory = inos.at(-1);
    if (directory === undefined) throw missingIn(volume, inos.at(-2), path);
    if (volume.stat(directory).type !== 'dir') throw pathError('not-directory', path);
    if (name === '.') continue;
    if (name === '..') {
      if (names.pop() !== undefined) inos.pop();
      continue;
    }
    const ino = volume.lookup(directory, name);
    const isLast = pending.length === 0;
    if (
      ino !== undefined &&
      (!isLast || followLast || wantsDirectory) &&
      volume.stat(ino).type === 'symlink'
    ) {
      if (++symlinks > MAX_SYMLINKS) throw pathError('loop', path);
      const target = volume.readLink(ino);
      if (target === '') throw pathError('not-found', path);
      if (target.startsWith('/')) {
        names = [];
        inos = [volume.root];
      }
      wantsDirectory ||= isLast && target.endsWith('/');
      pending.push(...splitPath(target).reverse());
    } else {
      names.push(name);
      inos.push(ino);
    }
  }
  const ino = inos.pop();
  if (wantsDirectory && ino !== undefined && volume.stat(ino).type !== 'dir') {
    throw pathError('not-directory', path);
  }
  const name = names.at(-1) ?? ('' as ByteString);
  return { path: `/${names.join('/')}` as ByteString, ancestors: inos as number[], name, ino };
}

/** As `locate`, for a path that must exist. */
export function resolve(volume: Volume, path: ByteString, followLast: boolean): Required<Place> {
  const place = locate(volume, path, followLast);
  if (place.ino === undefined) throw missingIn(volume, place.ancestors.at(-1), path);
  return { ...place, ino: place.ino };
}

/** For commands that let a missing path pass. Throws if it may only seem to be missing, for lack of a key. */
export function requireNotHidden(volume: Volume, path: ByteString): void {
  try {
    resolve(volume, path, false);
  } catch (error) {
    if (error instanceof HiddenNameError || !hasCode(error, 'not-found', 'not-directory', 'loop', 'corrupt'))
      throw error;
  }
}
