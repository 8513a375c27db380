// Audits one directory. A read makes some of the same checks, in on-read.ts.
import { foldNameOfAnyLength } from '../../../base/casefold.js';
import { corrupt } from '../../../base/errors.js';
import { type ByteString, isText } from '../../../base/names.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { attempt } from '../../shared/problem.js';
import { DIRENT_TYPE, ENCODING_STRICT } from '../layout.js';
import { type Entry, entriesOf } from '../read/directory.js';
import { directoryBlock, Index, IndexNode, isIndexed } from '../read/htree.js';
import { namedInode } from '../read/validity.js';
import { DOT, DOT_DOT, direntsIn, isDot, storesHashes } from '../structures/dirents.js';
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
      const leaf = directory.fs.block(directoryBlock(directory, logical));
      for (const { name, hashes } of direntsIn(leaf, storesHashes(directory))) {
        const own = hashes?.hash ?? index.hash(name);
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

function childOf(directory: Inode, entry: Entry, names: Set<ByteString>): Inode {
  const { name, ino } = entry;
  const { fs } = directory;
  if (names.has(name)) throw corrupt('the name appears twice in its directory');
  names.add(name);
  if (!directory.is('encrypted') && !isValidName(name)) throw corrupt('this is not a valid file name');
  return namedInode(fs, ino);
}

/** A directory that folds case can tell names apart only by their folded forms. */
function auditFolding(audit: AuditState, { fs, ino }: Inode, names: Set<ByteString>): void {
  const isStrict = (fs.sb.encodingFlags & ENCODING_STRICT) !== 0;
  const seen = new Set<string>();
  for (const name of names) {
    const folded = foldNameOfAnyLength(name);
    const remark = (message: string): void => audit.remark({ code: 'bad-directory', message, ino, name });
    if (isStrict && !isText(name)) remark('the name is not UTF-8, which the strict encoding demands');
    else if (seen.has(folded)) remark('the name differs only in case from another in its directory');
    seen.add(folded);
  }
}

/** Returns the subdirectories that were not visited before. `parent` is undefined if no path leads here. */
export function auditDirectory(audit: AuditState, directory: Inode, parent: number | undefined): Inode[] {
  const { references, note } = audit;
  const { ino } = directory;
  const entries = [...entriesOf(directory, note)];
  const names = new Set<ByteString>();
  const below: Inode[] = [];
  attempt(note, { code: 'bad-directory', ino }, () => requireRightDots(directory, entries, parent));
  for (const entry of entries) references.set(entry.ino, (references.get(entry.ino) ?? 0) + 1);
  if (!has(directory.fs.sb, 'filetype') && entries.some(({ type }) => type !== 0))
    audit.remark({
      code: 'bad-directory',
      message: 'its entries have types, without the feature filetype',
      ino,
    });
  const named = entries.filter(({ name }, position) => position >= 2 || !isDot(name));
  // In the order of their hashes, the entries would have the image read at random.
  for (const entry of named.sort((a, b) => a.ino - b.ino)) {
    const name = directory.is('encrypted') ? undefined : entry.name;
    attempt(note, { code: 'dangling-entry', ino, name, block: entry.block }, () => {
      const child = childOf(directory, entry, names);
      const isDirectory = child.type === 'dir';
      if (!isDirectory || !audit.inodes.has(child.ino)) audit.names.add(ino, entry.name, child.ino);
      requireRightType(entry, child);
      const isNew = visitInode(audit, child);
      if (!isDirectory) return;
      if (isNew) below.push(child);
      else if (!audit.isUncertain)
        throw corrupt(`the directory with inode ${child.ino} has another name too`);
    });
  }
  if (audit.isThorough && directory.is('casefold') && !directory.is('encrypted'))
    auditFolding(audit, directory, names);
  // Where blocks have two uses, many directories may share one index, and checking each could take hours.
  if (isIndexed(directory) && !audit.hasOverlap)
    attempt(note, { code: 'bad-index', ino }, () => requireSoundIndex(directory, entries.length - 2));
  return below;
}
