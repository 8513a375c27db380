// Recovery, in memory: applies the journal to the index, deletes the orphans, and lets files grow to their data.
import { attempt, type Note } from '../../shared/problem.js';
import { BLOCK_SIZE, KEY_TYPE, NODE_TYPE } from '../layout.js';
import { dataKey, keysOf } from '../structures/key.js';
import type { Filesystem } from './filesystem.js';
import type { JournalEntry } from './journal.js';
import type { Tnc } from './tnc.js';

/** `entries` are in the order in which they were written. */
export function replayJournal({ tnc }: Filesystem, entries: readonly JournalEntry[], note: Note): void {
  // A file made with O_TMPFILE is written with no links, which looks like a deletion, and may get a name later.
  const endsDeleted = new Map<number, boolean>();
  for (const { type, key, isDeletion } of entries)
    if (type === NODE_TYPE.inode) endsDeleted.set(key.inum, isDeletion);

  for (const entry of entries) {
    const { type, key, isDeletion } = entry;
    if (type === NODE_TYPE.inode && isDeletion && !endsDeleted.get(key.inum)) continue;
    attempt(note, { code: 'bad-index', ino: key.inum }, () => applyEntry(tnc, entry));
  }
}

export function applyEntry(tnc: Tnc, entry: JournalEntry): void {
  const { type, key, name, isDeletion } = entry;
  if (name !== undefined) {
    if (!tnc.lookup(key, name)) tnc.removeDangling(key);
    if (isDeletion) tnc.remove(key, name);
    else tnc.put(key, entry, name);
  } else if (type === NODE_TYPE.truncation) {
    const first = Math.ceil(entry.newSize / BLOCK_SIZE);
    const last = Math.ceil(entry.oldSize / BLOCK_SIZE) - 1;
    if (first <= last) tnc.removeRange(dataKey(key.inum, first), dataKey(key.inum, last));
  } else if (isDeletion) tnc.removeInode(key.inum);
  else tnc.put(key, entry);
}

/** Those of the listed inodes that are in the index and have no links. */
export function findOrphans(fs: Filesystem, listed: Iterable<number>, note: Note): number[] {
  return [...listed].filter(
    (ino) => attempt(note, { code: 'bad-inode', ino }, () => fs.inode(ino))?.nlink === 0,
  );
}

/** Where the nodes lie that are read to delete an inode. */
export function lebsNeededToDelete({ tnc }: Filesystem, inum: number): number[] {
  const branches = tnc.range(...keysOf(inum), () => undefined);
  return branches.filter(({ key }) => key.type !== KEY_TYPE.data).map(({ lnum }) => lnum);
}

/**
 * Data can reach flash before the inode that states the new size. So a file grows to the end of the data that the
 * journal has for it since its last truncation, and data whose inode never arrived is dropped.
 */
export function recoverSizes(fs: Filesystem, entries: readonly JournalEntry[], note: Note): void {
  const dataEnds = new Map<number, number>();
  for (const { type, key, isDeletion, newSize } of entries) {
    const end = dataEnds.get(key.inum);
    if (type === NODE_TYPE.data) dataEnds.set(key.inum, Math.max(end ?? 0, newSize));
    else if (type === NODE_TYPE.truncation && end !== undefined) dataEnds.set(key.inum, newSize);
    else if (type === NODE_TYPE.inode && isDeletion) dataEnds.delete(key.inum);
    else if (type === NODE_TYPE.inode) dataEnds.set(key.inum, end ?? 0);
  }
  for (const [ino, end] of dataEnds) {
    if (end === 0) continue;
    attempt(note, { code: 'bad-inode', ino }, () => {
      const inode = fs.inode(ino);
      if (!inode) fs.tnc.removeInode(ino);
      else if (inode.size < end) fs.recoveredSizes.set(ino, end);
    });
  }
}
