import { FlashfsError } from '../base/errors.js';
import { type ByteString, fromBytes, fromText } from '../base/names.js';
import type { Volume } from '../vfs/contract/volume.js';
import { expandGlob } from '../vfs/posix/expand-glob.js';
import type { PatternList } from '../vfs/posix/glob.js';
import { splitPath } from '../vfs/posix/path.js';
import { resolve } from '../vfs/posix/resolve.js';
import type { TreeNode } from '../vfs/tree/tree.js';
import { volumeTree } from '../vfs/tree/walk.js';

/** A path inside an image: text, or bytes for a name that is not UTF-8. */
export type Path = string | Uint8Array;

export function toByteString(path: Path): ByteString {
  if (typeof path === 'string') return fromText(path);
  if (ArrayBuffer.isView(path)) return fromBytes(path);
  throw new FlashfsError('usage', 'a path in an image must be a string or a Uint8Array');
}

export function toByteStrings(paths: Path | readonly Path[]): ByteString[] {
  return [paths].flat().map(toByteString);
}

function requireMatches(volume: Volume, pattern: ByteString): ByteString[] {
  const matches = expandGlob(volume, pattern);
  return (matches.length > 0 ? matches : [pattern]).map((path) => resolve(volume, path, false).path);
}

/** The tree with only the paths that match, all below them, and the directories above them. No patterns means all of it. */
export function selectTree(volume: Volume, patterns: readonly Path[], exclusions?: PatternList): TreeNode {
  const whole = volumeTree(volume, exclusions?.matches);
  const chosen = patterns
    .flatMap((pattern) => requireMatches(volume, toByteString(pattern)))
    .filter((path) => !exclusions?.covers(path))
    .map(splitPath);
  if (patterns.length === 0 || chosen.some((names) => names.length === 0)) return whole;
  const root: TreeNode = { ...whole, children: new Map() };
  for (const names of chosen) {
    let from = whole;
    let to = root;
    for (const [depth, name] of names.entries()) {
      from = from.children?.get(name) as TreeNode;
      const isLast = depth === names.length - 1;
      const next = isLast ? from : (to.children?.get(name) ?? { ...from, children: new Map() });
      to.children?.set(name, next);
      to = next;
    }
  }
  return root;
}
