import type { ByteString } from '../../../base/names.js';
import { isValidName, standInName } from '../../../vfs/posix/path.js';

/** An inode's name in a directory. */
export interface Link {
  parent: number;
  name: ByteString;
}

/** Where to stop following a crafted chain of directories: after so many names, or bytes. */
export type PathLimit = { depth: number } | { length: number };

export const DEPTH_LIMIT: PathLimit = { depth: 512 };
export const LENGTH_LIMIT: PathLimit = { length: 4096 };

/** The directories as they were at some time. */
interface PastTree {
  root: number;
  limit: PathLimit;
  linkOf(directory: number): Link | undefined;
}

/**
 * The path that an inode had, by climbing from its own link to the root. If a link is lost or leads in a circle,
 * the path starts at `/lost+found/#INO`, with the number of the highest inode reached.
 */
export function pastPath(ino: number, own: Link | undefined, { root, limit, linkOf }: PastTree): ByteString {
  const visited = new Set<number>();
  let top = ino;
  let path = '';
  let length = 0;
  for (let link = own; link && !visited.has(top); link = linkOf(top)) {
    if ('depth' in limit ? visited.size > limit.depth : length >= limit.length) break;
    visited.add(top);
    path = `/${isValidName(link.name) ? link.name : standInName(link.name)}${path}`;
    length += link.name.length + 1;
    if (link.parent === root) return path as ByteString;
    top = link.parent;
  }
  return `/lost+found/#${top}${path}` as ByteString;
}
