// Corrects what refers to an inode that has got a new number: directory entries, xattrs with their value in an inode,
// and the checksums that start from the number.
import { FlashfsError } from '../../../base/errors.js';
import { DIRENT, LE } from '../layout.js';
import { isIndexed } from '../read/htree.js';
import { blocksOf } from '../read/map.js';
import { direntsIn, lengthAt } from '../structures/dirents.js';
import { Inode, setWord, wordAt } from '../structures/inode.js';
import {
  isLustreValue,
  referencesTo,
  setReferences,
  type Xattr,
  xattrsInBlock,
  xattrsInInode,
} from '../structures/xattr.js';
import { storeInBlock, storeInInode } from '../structures/xattr-packing.js';
import { changeLeaf, changeNode } from '../write/directory-blocks.js';
import { changeInlineAreas } from '../write/entries.js';

/** The new number of each inode that has one. */
export type NewNumbers = ReadonlyMap<number, number>;

function renumberEntries(area: Uint8Array, numbers: NewNumbers): void {
  for (const { ino, at } of direntsIn(area)) DIRENT.set('ino', area, LE, numbers.get(ino) ?? ino, at);
}

export function renumberDirectory(directory: Inode, numbers: NewNumbers): void {
  if (directory.is('inlineData')) {
    const parent = wordAt(directory.map, 0);
    setWord(directory.changeMap(), 0, numbers.get(parent) ?? parent);
    for (const area of changeInlineAreas(directory)) renumberEntries(area, numbers);
    return;
  }
  for (const { logical, block } of [...blocksOf(directory)]) {
    const bytes = directory.fs.block(block);
    // Below the root, a node of the index poses as one unused entry. With checksums, no leaf's entry is so long.
    const isNode = isIndexed(directory) && (logical === 0 || lengthAt(bytes, 0) === bytes.length);
    renumberEntries(isNode ? changeNode(directory, logical, block) : changeLeaf(directory, block), numbers);
  }
}

/** `inode` is the copy of `old`. */
export function renumberXattrs(old: Inode, inode: Inode, numbers: NewNumbers): void {
  const isAffected = ({ external }: Xattr): boolean => {
    if (!external) return false;
    if (numbers.has(old.ino) && isLustreValue(new Inode(old.fs, external.ino), old))
      throw new FlashfsError(
        'unsupported',
        `inode ${old.ino} has a large xattr in Lustre's form, so it cannot move`,
      );
    return numbers.has(external.ino);
  };
  const renumbered = (xattr: Xattr): Xattr => {
    const { external } = xattr;
    return external
      ? { ...xattr, external: { ...external, ino: numbers.get(external.ino) ?? external.ino } }
      : xattr;
  };
  const inInode = xattrsInInode(old);
  if (inInode.some(isAffected)) storeInInode(inode, inInode.map(renumbered));
  const inBlock = xattrsInBlock(old);
  if (inBlock.some(isAffected)) {
    storeInBlock(inode, inBlock.map(renumbered));
    setReferences(inode.fs, inode.xattrBlock, referencesTo(old.fs, old.xattrBlock));
  }
}
