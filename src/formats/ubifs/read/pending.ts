// What recovery has yet to make permanent, in words.
import { type ByteString, printable } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import type { Problem } from '../../shared/problem.js';
import { NODE_TYPE } from '../layout.js';
import { describePlace } from '../structures/node.js';
import type { JournalEntry } from './journal.js';
import type { Mounted } from './mount.js';

/** As notes, so that they get their paths as findings do. A run of data nodes of one file is one step. */
export function pendingWork(mounted: Mounted): Problem[] {
  const { fs, journal, orphanArea, orphans, problems } = mounted;
  const steps = problems.filter(({ code }) => code === 'master-recovery');
  const add = (code: string, message: string, about: Partial<Problem>): void => {
    steps.push({ code, severity: 'note', message, ...about });
  };
  if (mounted.wasUnclean) add('unclean-unmount', 'the file system was not unmounted cleanly', {});
  for (const { lnum, keep } of [...journal.torn, ...orphanArea.torn]) {
    const place = { lnum, offs: keep };
    add('torn-write', `an unfinished write at ${describePlace(place)} is discarded`, {
      block: fs.reader.imageOffset(place),
    });
  }
  const { entries } = journal;
  for (let index = 0; index < entries.length; ) {
    const entry = entries[index];
    const isInRun = (next?: JournalEntry): boolean =>
      next?.type === NODE_TYPE.data && next.key.inum === entry.key.inum;
    let count = 1;
    if (entry.type === NODE_TYPE.data) while (isInRun(entries[index + count])) count++;
    add('journal', describeEntry(entry, count), { ino: entry.key.inum, block: fs.reader.imageOffset(entry) });
    index += count;
  }
  for (const inum of orphans) add('unlinked-inode', `inode ${inum} was deleted while it was open`, {});
  for (const [ino, size] of fs.recoveredSizes)
    add('size-recovery', `inode ${ino} grows to ${size} bytes, the end of its data`, { ino });
  return steps;
}

function describeEntry({ type, key, name, isDeletion, newSize }: JournalEntry, count: number): string {
  const inode = `inode ${key.inum}`;
  if (type === NODE_TYPE.data) return `${inode} gets ${plural(count, 'block')} of data`;
  if (type === NODE_TYPE.truncation) return `${inode} is cut to ${plural(newSize, 'byte')}`;
  if (type === NODE_TYPE.inode) return isDeletion ? `${inode} has no links left` : `${inode} is updated`;
  const what = `the ${type === NODE_TYPE.dent ? 'name' : 'xattr'} '${printable(name as ByteString)}'`;
  return `${inode} ${isDeletion ? 'loses' : 'gets'} ${what}`;
}
