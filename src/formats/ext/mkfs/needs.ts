// What a tree asks of the file system that is to hold it.
import { sum } from '../../../base/numbers.js';
import type { FormatOptions } from '../../../vfs/contract/options.js';
import { nodesOf } from '../../../vfs/tree/nodes.js';
import type { TreeNode } from '../../../vfs/tree/tree.js';
import { deriveUuid, parseUuid } from '../../shared/uuid.js';
import { INO, MIN_BLOCK, WORD, XATTR_ENTRY, XATTR_HEADER } from '../layout.js';
import type { Feature, Generation } from '../structures/features.js';

/** The superblock's times must fit in 32 bits, whether they are read as signed or not. */
const LATEST_TIME = 2 ** 31 - 1;

export interface Needs {
  uuid: Uint8Array;
  time: number;
  /** The sizes of all files. */
  bytes: number;
  /** Whether each symlink's target and each file's xattrs fit in the smallest block. */
  suitsSmallBlocks: boolean;
  /** Those that its flags and project IDs need. */
  features: Feature[];
  inodesWith(features: readonly Feature[]): number;
}

function xattrsFitSmallBlock({ xattrs }: TreeNode): boolean {
  if (xattrs.size === 0) return true;
  const mostPadding = 2 * WORD.size;
  const size = sum(xattrs, ([name, value]) => XATTR_ENTRY.size + name.length + value.length + mostPadding);
  return XATTR_HEADER.size + size <= MIN_BLOCK;
}

export function needsOf(tree: TreeNode, type: Generation, { uuid, label }: FormatOptions): Needs {
  const nodes = [...nodesOf(tree)];
  const withLargeXattrs = nodes.filter((node) => !xattrsFitSmallBlock(node));
  const features: Feature[] = [];
  if (nodes.some(({ flags }) => flags?.includes('casefold'))) features.push('casefold');
  if (nodes.some(({ project }) => project)) features.push('project');
  const inodesWith = (chosen: readonly Feature[]): number => {
    const ofValues = chosen.includes('ea_inode') ? sum(withLargeXattrs, ({ xattrs }) => xattrs.size) : 0;
    const ofProjectQuota = Number(chosen.includes('quota') && chosen.includes('project'));
    // The inodes below `firstFree` are reserved. One of them is the root, which `nodes` has too.
    return (
      INO.firstFree - 2 + nodes.length + ofValues + ofProjectQuota + Number(chosen.includes('orphan_file'))
    );
  };
  return {
    uuid: uuid === undefined ? deriveUuid(tree, `${type} ${label}`) : parseUuid(uuid),
    time: Math.max(1, Math.min(tree.mtime, LATEST_TIME)),
    bytes: sum(nodes, ({ size }) => size),
    suitsSmallBlocks:
      withLargeXattrs.length === 0 && nodes.every(({ target }) => (target?.length ?? 0) < MIN_BLOCK),
    features,
    inodesWith,
  };
}
