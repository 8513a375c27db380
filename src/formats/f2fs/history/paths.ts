import type { ByteString } from '../../../base/names.js';
import { isValidName, standInName } from '../../../vfs/posix/path.js';
import { INO } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import type { Archive } from './node-history.js';

const DEEPEST = 512;

/** A directory that is younger than its last checkpoint has its first copy only after its files'. */
function directoryAt(archive: Archive, ino: number, epoch: number): Inode | undefined {
  return archive
    .around(ino, epoch)
    .flatMap((copy) => (copy?.ino === ino ? [archive.inode(copy)] : []))
    .find(({ type }) => type === 'dir');
}

/** From the name and parent that each inode recorded at that time. */
export function pathAt(archive: Archive, file: Inode, epoch: number): ByteString {
  const seen = new Set<number>();
  let inode = file;
  let below = '';
  while (inode.ino !== INO.root) {
    seen.add(inode.ino);
    const parent = directoryAt(archive, inode.get('parent'), epoch);
    const name = parent?.advises('encrypted') ? standInName(inode.name) : inode.name;
    if (!isValidName(name) || seen.has(inode.get('parent')) || seen.size > DEEPEST)
      return `/lost+found/#${inode.ino}${below}` as ByteString;
    below = `/${name}${below}`;
    if (!parent) return `/lost+found/#${inode.get('parent')}${below}` as ByteString;
    inode = parent;
  }
  return below as ByteString;
}
