// The path that an inode had at some moment. Versions count per inode, so only times and places relate two inodes.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { addTo } from '../../shared/groups.js';
import { climb } from '../../shared/history/replay.js';
import { ROOT_INO } from '../layout.js';
import { dtypeOf } from '../structures/encode.js';
import type { DirentNode, InodeNode } from '../structures/nodes.js';

/** How many of a file's hard links are tried for one that still stood. */
const LINKS_TRIED = 16;

interface Moment {
  time: number;
  /** On flash, which orders what happened within a second. */
  offset: number;
}

interface Name {
  entry: DirentNode;
  from: Moment;
  /** When it was deleted or given to another inode, if that is on flash. */
  until?: Moment;
}

export const momentOf = (node: InodeNode | DirentNode): Moment => ({
  time: node.kind === 'inode' ? node.ctime : node.mctime,
  offset: node.offset,
});

const compare = (a: Moment, b: Moment): number => a.time - b.time || a.offset - b.offset;
const later = (a: Moment, b: Moment): Moment => (compare(a, b) > 0 ? a : b);

export class Names {
  /** By inode number, oldest first. */
  private readonly ofFiles = new Map<number, Name[]>();
  private readonly ofDirectories = new Map<number, Name[]>();

  constructor(entries: DirentNode[]) {
    const slots = new Map<string, Name>();
    for (const entry of entries.toSorted((a, b) => a.version - b.version)) {
      const slot = `${entry.pino}/${entry.name}`;
      const previous = slots.get(slot);
      // Garbage collection repeats an entry.
      if (previous?.entry.ino === entry.ino) continue;
      const name = { entry, from: momentOf(entry) };
      // A clock that was set back must not make a name end before it began.
      if (previous) previous.until = name.from;
      if (previous && previous.from.time > name.from.time) previous.from = { ...name.from, offset: -1 };
      slots.set(slot, name);
      if (entry.ino !== 0)
        addTo(entry.dtype === dtypeOf('dir') ? this.ofDirectories : this.ofFiles, entry.ino, name);
    }
    const inOrder = (a: Name, b: Name): number =>
      a.entry.pino === b.entry.pino ? a.entry.version - b.entry.version : compare(a.from, b.from);
    for (const names of [...this.ofFiles.values(), ...this.ofDirectories.values()]) names.sort(inOrder);
  }

  /** Just before `moment`. `created` is the file's first node, if that is on flash. */
  pathAt(ino: number, moment: Moment, created?: InodeNode): ByteString {
    return this.pathOf(ino, nameAt(this.ofFiles.get(ino), moment), moment, created);
  }

  /** The path that a deleted file lost last. */
  lastPath(last: InodeNode, created?: InodeNode): ByteString {
    const endOf = ({ from, until }: Name): Moment => until ?? later(from, momentOf(last));
    const name = this.ofFiles.get(last.ino)?.reduce((a, b) => (compare(endOf(a), endOf(b)) > 0 ? a : b));
    return this.pathOf(last.ino, name, name ? endOf(name) : momentOf(last), created);
  }

  private pathOf(ino: number, own: Name | undefined, moment: Moment, created?: InodeNode): ByteString {
    // An entry can outlast its inode, whose number is then used again.
    const isAnothers =
      own?.until &&
      created &&
      own.entry.mctime <= own.until.time &&
      own.until.time < created.ctime &&
      created.isize === 0;
    const nameOf = (directory: number): DirentNode | undefined =>
      nameAt(this.ofDirectories.get(directory), moment)?.entry;
    return climb(ino, isAnothers ? undefined : own?.entry, ROOT_INO, nameOf);
  }
}

/** The newest name that stood at the moment, or else the nearest. */
function nameAt(names: Name[] | undefined, moment: Moment): Name | undefined {
  if (!names) return undefined;
  const begun = countWhile(names, (name) => compare(name.from, moment) < 0);
  const recent = names.slice(Math.max(0, begun - LINKS_TRIED), begun);
  return (
    recent.findLast(({ until }) => !until || compare(until, moment) >= 0) ?? names[begun] ?? recent.at(-1)
  );
}
