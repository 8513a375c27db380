// Audits one directory. A read makes some of the same checks, in on-read.ts.
import { corrupt } from '../../../base/errors.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { attempt } from '../../shared/problem.js';
import { DIRENT_TYPE } from '../layout.js';
import { type Entry, entriesOf, hashesPlainNames } from '../read/directory.js';
import { directoryBlock, Index, IndexNode } from '../read/htree.js';
import { namedInode } from '../read/validity.js';
import { DOT, DOT_DOT, direntsIn, isDot } from '../structures/dirents.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import { visitInode } from './inode.js';
import type { AuditState } from './state.js';

/** Requires that the index is in order, and leads a lookup to all of the directory's `names` entries. */
export function requireSoundIndex(directory: Inode, names: number): void {
  const index = new Index(directory);
  const seen = new Set([0]);
  let reached = 0;
  const descend = (node: IndexNode, depth: number, least: number, most: number): void => {
    const entries = node.entries();
    for (const [position, { hash, logical }] of entries.entries()) {
      const low = position === 0 ? least : hash;
      const high = entries[position + 1]?.hash ?? most;
      if (low > high || seen.has(logical)) throw corrupt("the directory's index is out of order");
      seen.add(logical);
      if (depth < index.levels) {
        descend(new IndexNode(directory, logical), depth + 1, low, high);
        continue;
      }
      for (const { name } of direntsIn(directory.fs.block(directoryBlock(directory, logical)))) {
        const own = index.hash(name);
        // `low` is one more than the hash where a run of equal hashes continues from the leaf before.
        if (own + 1 >= low && own < high) reached++;
      }
    }
  };
  descend(index.root, 0, 0, WORD_RANGE);
  if (reached !== names) throw corrupt("the directory's index does not lead to all its names");
}

export function requireRightDots({ ino }: Inode, [self, above]: Entry[], parent: number | undefined): void {
  const isRight =
    self?.name === DOT && self.ino === ino && above?.name === DOT_DOT && above.ino === (parent ?? above.ino);
  if (!isRight) throw corrupt("the entries '.' and '..' are missing or wrong");
}

export function requireRightType({ type }: Entry, child: Inode): void {
  if (has(child.fs.sb, 'filetype') && type !== 0 && child.type && type !== DIRENT_TYPE[child.type])
    throw corrupt(`the entry's type is not that of inode ${child.ino}`);
}

function childOf(directory: Inode, entry: Entry, names: Set<string>): Inode {
  const { name, ino } = entry;
  const { fs } = directory;
  if (names.has(name)) throw corrupt('the name is twice in its directory');
  names.add(name);
  if (!directory.is('encrypted') && !isValidName(name)) throw corrupt('no file can have this name');
  const child = namedInode(fs, ino);
  requireRightType(entry, child);
  return child;
}

/** Returns the subdirectories that were not visited before. `parent` is undefined if no path leads here. */
export function auditDirectory(audit: AuditState, directory: Inode, parent: number | undefined): Inode[] {
  const { references, note } = audit;
  const { ino } = directory;
  const entries = [...entriesOf(directory, note)];
  const names = new Set<string>();
  const below: Inode[] = [];
  attempt(note, { code: 'bad-directory', ino }, () => requireRightDots(directory, entries, parent));
  for (const [position, entry] of entries.entries()) {
    references.set(entry.ino, (references.get(entry.ino) ?? 0) + 1);
    if (position < 2 && isDot(entry.name)) continue;
    const name = directory.is('encrypted') ? undefined : entry.name;
    attempt(note, { code: 'dangling-entry', ino, name, block: entry.block }, () => {
      const child = childOf(directory, entry, names);
      const isNew = visitInode(audit, child);
      if (child.type !== 'dir') return;
      if (isNew) below.push(child);
      else if (!audit.isUncertain)
        throw corrupt(`the directory with inode ${child.ino} has another name too`);
    });
  }
  // Where blocks have two uses, many directories may share one index, and checking each could take hours.
  if (hashesPlainNames(directory) && !audit.hasOverlap)
    attempt(note, { code: 'bad-index', ino }, () => requireSoundIndex(directory, entries.length - 2));
  return below;
}
