// Opens the blocks of a directory for a change, and keeps their checksums right.
import { DIRENT_TAIL } from '../layout.js';
import { updateIndexChecksum } from '../read/htree.js';
import { updateLeafChecksum } from '../structures/dirents.js';
import type { Inode } from '../structures/inode.js';

/** The part of a leaf that holds entries. With metadata checksums, a tail follows it. */
export const entryArea = ({ fs }: Inode, leaf: Uint8Array): Uint8Array =>
  fs.sb.hasChecksums ? leaf.subarray(0, leaf.length - DIRENT_TAIL.size) : leaf;

/** Returns the leaf's `entryArea`. */
export function changeLeaf(directory: Inode, block: number): Uint8Array {
  const { fs } = directory;
  if (fs.sb.hasChecksums)
    fs.updateChecksumLater(block, () => updateLeafChecksum(directory, fs.change(block)));
  return entryArea(directory, fs.change(block));
}

/** A node of the index, which is the directory's block `logical`. */
export function changeNode(directory: Inode, logical: number, block: number): Uint8Array {
  const { fs } = directory;
  if (fs.sb.hasChecksums)
    fs.updateChecksumLater(block, () => updateIndexChecksum(directory, logical, fs.change(block)));
  return fs.change(block);
}
