// The path that an inode had at some time.
//
// Names are in directory entries, whose versions count in the directory and not in the file. So only timestamps,
// and within a second the place on flash, tell which name a file had when one of its nodes was written.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { addTo } from '../../shared/groups.js';
import { LENGTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { ROOT_INO } from '../layout.js';
import { dtypeOf } from '../structures/encode.js';
import type { DirentNode, InodeNode } from '../structures/nodes.js';

/** How many of a file's hard links are tried for one that still stood. */
const LINKS_TRIED = 16;

interface WriteTime {
  time: number;
  /** The place on flash. */
  offset: number;
}

interface Name {
  entry: DirentNode;
  from: WriteTime;
  /** When it was deleted or given to another inode, if that is on flash. */
  until?: WriteTime;
}

export const writeTimeOf = (node: InodeNode | DirentNode): WriteTime => ({
  time: node.kind === 'inode' ? node.ctime : node.mctime,
  offset: node.offset,
});

const compare = (a: WriteTime, b: WriteTime): number => a.time - b.time || a.offset - b.offset;
const later = (a: WriteTime, b: WriteTime): WriteTime => (compare(a, b) > 0 ? a : b);

const linkOf = (name?: Name): Link | undefined => name && { parent: name.entry.pino, name: name.entry.name };

export class PastPaths {
  /** By inode number, oldest first. */
  private readonly ofFiles = new Map<number, Name[]>();
  private readonly ofDirectories = new Map<number, Name[]>();

  constructor(entries: DirentNode[]) {
    const newestByPath = new Map<string, Name>();
    for (const entry of entries.toSorted((a, b) => a.version - b.version)) {
      const key = `${entry.pino}/${entry.name}`;
      const previous = newestByPath.get(key);
      // Garbage collection repeats an entry.
      if (previous?.entry.ino === entry.ino) continue;
      const name = { entry, from: writeTimeOf(entry) };
      // A clock that was set back must not make a name end before it began.
      if (previous) previous.until = name.from;
      if (previous && previous.from.time > name.from.time) previous.from = { ...name.from, offset: -1 };
      newestByPath.set(key, name);
      if (entry.ino !== 0)
        addTo(entry.dtype === dtypeOf('dir') ? this.ofDirectories : this.ofFiles, entry.ino, name);
    }
    const inOrder = (a: Name, b: Name): number =>
      a.entry.pino === b.entry.pino ? a.entry.version - b.entry.version : compare(a.from, b.from);
    for (const names of [...this.ofFiles.values(), ...this.ofDirectories.values()]) names.sort(inOrder);
  }

  /** Just before `when`. `created` is the file's first node, if that is on flash. */
  pathAt(ino: number, when: WriteTime, created?: InodeNode): ByteString {
    return this.pathOf(ino, nameAt(this.ofFiles.get(ino), when), when, created);
  }

  /** The path that a deleted file lost last. */
  lastPath(last: InodeNode, created?: InodeNode): ByteString {
    const endOf = ({ from, until }: Name): WriteTime => until ?? later(from, writeTimeOf(last));
    const name = this.ofFiles.get(last.ino)?.reduce((a, b) => (compare(endOf(a), endOf(b)) > 0 ? a : b));
    return this.pathOf(last.ino, name, name ? endOf(name) : writeTimeOf(last), created);
  }

  private pathOf(ino: number, own: Name | undefined, when: WriteTime, created?: InodeNode): ByteString {
    // An entry can outlast its inode, whose number is then used again.
    const isOfEarlierFile =
      own?.until &&
      created &&
      own.entry.mctime <= own.until.time &&
      own.until.time < created.ctime &&
      created.isize === 0;
    return pastPath(ino, isOfEarlierFile ? undefined : linkOf(own), {
      root: ROOT_INO,
      limit: LENGTH_LIMIT,
      linkOf: (directory) => linkOf(nameAt(this.ofDirectories.get(directory), when)),
    });
  }
}

/** The newest name that stood at that time, or else the nearest. */
function nameAt(names: Name[] | undefined, when: WriteTime): Name | undefined {
  if (!names) return undefined;
  const begun = countWhile(names, ({ from }) => compare(from, when) < 0);
  const recent = names.slice(Math.max(0, begun - LINKS_TRIED), begun);
  return recent.findLast(({ until }) => !until || compare(until, when) >= 0) ?? names[begun] ?? recent.at(-1);
}
