import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { readHostTree } from '../folder/read.js';

/** The source of a tool that takes only a folder. */
export function readFolder(path: string, report: Report, xattrs = false): TreeNode {
  const tree = readHostTree(path, { xattrs, report });
  if (tree.type !== 'dir') throw new FlashfsError('invalid', `${escapeControls(path)} is not a folder`);
  return tree;
}
