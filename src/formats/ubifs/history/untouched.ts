// Tells, in little memory, that no file has an earlier version. Gathering the survivors takes far more.
import { unlessCorrupt } from '../../../base/errors.js';
import { HEADER, KEY_TYPE, LE, NODE_TYPE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import { inodeKey, keyOfNode, keysOf } from '../structures/key.js';
import { decodeData, decodeInode } from '../structures/leaves.js';
import { salvageNodes } from '../structures/scan.js';
import { endOf } from './past-file.js';
import { lebCopies } from './survivors.js';

const sqnumOf = (node: Uint8Array): number => HEADER.get('sqnum', node, LE);

/** The inodes that have data on flash. Undefined if a data or inode node of any of them is obsolete. */
function filesWithOnlyLiveNodes({ reader, tnc }: Filesystem): Set<number> | undefined {
  const files = new Set<number>();
  for (const copy of lebCopies(reader)) {
    for (const node of salvageNodes(copy.read(0, reader.sb.lebSize), copy.lnum)) {
      const isData = node.type === NODE_TYPE.data;
      if (!isData && node.type !== NODE_TYPE.inode) continue;
      const key = keyOfNode(node.bytes);
      if (isData) files.add(key.inum);
      if (!copy.isStale && tnc.isLive(key, node)) continue;
      if (isData || tnc.range(...keysOf(key.inum, KEY_TYPE.data)).length > 0) return undefined;
    }
  }
  return files;
}

/** Whether the file's blocks were written in ascending order, and its inode before or after them all. */
function isOneWrite({ reader, tnc }: Filesystem, inum: number): boolean {
  const branch = tnc.lookup(inodeKey(inum));
  if (!branch) return false;
  const { size, nlink } = reader.leaf(branch, decodeInode);
  const inodeSqnum = reader.leaf(branch, sqnumOf);
  let first: number | undefined;
  let last = 0;
  for (const data of tnc.range(...keysOf(inum, KEY_TYPE.data))) {
    const block = reader.leaf(data, (node) => ({ sqnum: sqnumOf(node), size: decodeData(node).size }));
    if (block.sqnum <= last || endOf({ block: data.key.value, size: block.size }) > size) return false;
    first ??= block.sqnum;
    last = block.sqnum;
  }
  return nlink > 0 && (inodeSqnum < (first ?? 0) || inodeSqnum > last);
}

/** Whether every file is as an image builder leaves it. `exists` tells whether an inode is in today's tree. */
export function areAllFilesUntouched(fs: Filesystem, exists: (inum: number) => boolean): boolean {
  const checkAll = (): boolean => {
    const files = filesWithOnlyLiveNodes(fs);
    return files !== undefined && [...files].every((inum) => exists(inum) && isOneWrite(fs, inum));
  };
  return unlessCorrupt(checkAll) ?? false;
}
