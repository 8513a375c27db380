import type { ByteString } from '../../../base/names.js';
import { isValidName, standInName } from '../../../vfs/posix/path.js';
import { DEPTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { INO } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import type { NodeHistory } from './node-history.js';

/** A new directory's inode may first be written after those of its files, so the next copy counts too. */
function directoryAt(history: NodeHistory, ino: number, epoch: number): Inode | undefined {
  return history
    .around(ino, epoch)
    .flatMap((copy) => (copy?.ino === ino ? [history.inode(copy)] : []))
    .find(({ type }) => type === 'dir');
}

/** From the name and parent that each inode recorded at that time. */
export function pathAt(history: NodeHistory, file: Inode, epoch: number): ByteString {
  const seen = new Set<number>();
  let parent: Inode | undefined;
  const linkFrom = (inode: Inode): Link | undefined => {
    seen.add(inode.ino);
    parent = directoryAt(history, inode.get('parent'), epoch);
    const name = parent?.advises('encrypted') ? standInName(inode.name) : inode.name;
    return isValidName(name) && !seen.has(inode.get('parent'))
      ? { parent: inode.get('parent'), name }
      : undefined;
  };
  return pastPath(file.ino, linkFrom(file), {
    root: INO.root,
    limit: DEPTH_LIMIT,
    linkOf: () => parent && linkFrom(parent),
  });
}
