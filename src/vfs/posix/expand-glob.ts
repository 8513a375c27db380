import { hasCode } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import type { Volume } from '../contract/volume.js';
import { walkVolume } from '../tree/walk.js';
import { isGlob, nameMatcher } from './glob.js';
import { joinPath, ROOT_PATH, splitPath } from './path.js';
import { type Place, resolve } from './resolve.js';

function tryResolve(volume: Volume, path: ByteString): Required<Place> | undefined {
  try {
    return resolve(volume, path, false);
  } catch (error) {
    if (hasCode(error, 'not-found', 'not-directory', 'loop')) return undefined;
    throw error;
  }
}

/** The directories that these paths lead to, each once. Otherwise a symlink to `/` would multiply the work at each step. */
function directoriesAmong(volume: Volume, paths: ByteString[]): Map<ByteString, number> {
  const places = paths.flatMap((path) => tryResolve(volume, `${path}/` as ByteString) ?? []);
  return new Map(places.map(({ path, ino }) => [path, ino]));
}

/** What one part of a pattern matches in or below these directories. */
function* matchPart(
  volume: Volume,
  directories: Map<ByteString, number>,
  part: ByteString,
  isLast: boolean,
): Generator<ByteString> {
  const matches = nameMatcher(part);
  const walked = new Set<number>();
  for (const [path, ino] of directories) {
    const literal = tryResolve(volume, joinPath(path, part));
    if (literal) yield literal.path;
    else if (part !== '**') {
      for (const { name } of isGlob(part) ? volume.list(ino) : [])
        if (matches(name)) yield joinPath(path, name);
    } else if (!walked.has(ino)) {
      if (!isLast) yield path;
      for (const { path: below, stat } of walkVolume(volume, ino, path)) {
        if (stat.type === 'dir') walked.add(stat.ino);
        if (isLast || stat.type === 'dir') yield below;
      }
    }
  }
}

/**
 * The paths that a pattern matches, sorted. As in the shell, only `**` does not follow symlinks, and a slash at the end
 * asks for directories. A name that exists just as it is written is never taken for a pattern.
 */
export function expandGlob(volume: Volume, pattern: ByteString): ByteString[] {
  if (tryResolve(volume, pattern)) return [pattern];
  if (!isGlob(pattern)) return [];
  let paths = [ROOT_PATH];
  const parts = splitPath(pattern);
  for (const [index, part] of parts.entries())
    paths = [...matchPart(volume, directoriesAmong(volume, paths), part, index === parts.length - 1)];
  return [...new Set(pattern.endsWith('/') ? directoriesAmong(volume, paths).keys() : paths)].sort();
}
