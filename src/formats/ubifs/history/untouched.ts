// Tells, in little memory, that no file has an earlier version. Gathering the survivors takes far more.
import { unlessCorrupt } from '../../../base/errors.js';
import { KEY_TYPE, NODE_TYPE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import { keyOfNode, keysOf } from '../structures/key.js';
import { decodeData, decodeInode } from '../structures/leaves.js';
import { salvageNodes } from '../structures/scan.js';
import { endOf } from './past-file.js';
import { lebCopies } from './survivors.js';

/**
 * Whether every file is as an image builder leaves it: all its nodes are live, and they are one write, of ascending
 * blocks and then the inode. `exists` tells whether an inode is in today's tree.
 */
export function areAllFilesUntouched(
  { reader, tnc }: Filesystem,
  exists: (inum: number) => boolean,
): boolean {
  // By inode number, the last of a file's blocks so far, until its inode comes.
  const unfinished = new Map<number, { block: number; size: number; sqnum: number }>();
  const finished = new Set<number>();
  const check = (): boolean => {
    for (const copy of lebCopies(reader)) {
      for (const node of salvageNodes(copy.read(0, reader.sb.lebSize), copy.lnum)) {
        if (node.type !== NODE_TYPE.data && node.type !== NODE_TYPE.inode) continue;
        const key = keyOfNode(node.bytes);
        const hasData =
          node.type === NODE_TYPE.data || tnc.range(...keysOf(key.inum, KEY_TYPE.data)).length > 0;
        if (!hasData) continue;
        if (copy.isStale || !tnc.isLive(key, node) || !exists(key.inum) || finished.has(key.inum))
          return false;
        const last = unfinished.get(key.inum);
        if (last && last.sqnum >= node.sqnum) return false;
        if (node.type === NODE_TYPE.data) {
          if (last && last.block >= key.value) return false;
          unfinished.set(key.inum, {
            block: key.value,
            size: decodeData(node.bytes).size,
            sqnum: node.sqnum,
          });
          continue;
        }
        const { size, nlink } = decodeInode(node.bytes);
        if (!last || size < endOf(last) || nlink === 0) return false;
        unfinished.delete(key.inum);
        finished.add(key.inum);
      }
    }
    return unfinished.size === 0;
  };
  return unlessCorrupt(check) ?? false;
}
