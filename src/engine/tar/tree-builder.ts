import { FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { requirePathWithinLimits, splitPath } from '../../vfs/posix/path.js';
import { emptyDirectory, type TreeNode } from '../../vfs/tree/tree.js';
import type { Budget } from './budget.js';
import { excerpt } from './fields.js';

/** A member's name as a path from the root, without `./` and doubled slashes. */
export function memberPath(name: ByteString): ByteString {
  const parts = splitPath(name).filter((part) => part !== '.');
  if (parts.some((part) => part === '..')) {
    throw new FlashfsError(
      'invalid',
      `'${excerpt(name)}' holds '..'; pack the tree from its top, with tar -C`,
    );
  }
  return `/${parts.join('/')}` as ByteString;
}

/** Puts members in their places, as extracting them in order would. */
export class TreeBuilder {
  readonly root: TreeNode;
  private readonly impliedTime: number;
  private readonly budget?: Budget;

  /** `impliedTime` is for the folders that have no member. */
  constructor(impliedTime: number, budget?: Budget) {
    this.budget = budget;
    this.impliedTime = impliedTime;
    this.root = emptyDirectory(impliedTime);
  }

  /** Returns whether the node took the place of another. Folders merge instead. */
  add(path: ByteString, node: TreeNode): boolean {
    const parts = splitPath(path);
    requirePathWithinLimits(path, parts.length);
    const name = parts.pop();
    const siblings = this.folderAt(parts);
    const old = name === undefined ? this.root : siblings.get(name);
    if (old?.children && node.children) {
      Object.assign(old, node, { children: old.children });
      return false;
    }
    if (name === undefined)
      throw new FlashfsError('not-directory', 'it names the root, but is not a directory');
    if (old?.children?.size)
      throw new FlashfsError('not-empty', 'it would replace a directory that is not empty');
    siblings.set(name, node);
    return old !== undefined && old !== node;
  }

  /** What an earlier member has put at this path. */
  nodeAt(path: ByteString): TreeNode | undefined {
    let node: TreeNode | undefined = this.root;
    for (const part of splitPath(path)) node = node?.children?.get(part);
    return node;
  }

  linkTarget(linkname: ByteString): TreeNode {
    const node = this.nodeAt(memberPath(linkname));
    if (node && !node.children) return node;
    const link = `it is a hard link to '${excerpt(linkname)}'`;
    if (node) throw new FlashfsError('is-directory', `${link}, which is a directory`);
    throw new FlashfsError('not-found', `${link}, which no earlier member holds`);
  }

  private impliedFolder(): TreeNode {
    this.budget?.spendOnFolder();
    return emptyDirectory(this.impliedTime);
  }

  private folderAt(parts: ByteString[]): Map<ByteString, TreeNode> {
    let folder = this.root;
    for (const part of parts) {
      const next = folder.children?.get(part) ?? this.impliedFolder();
      folder.children?.set(part, next);
      folder = next;
      if (!folder.children) break;
    }
    if (folder.children) return folder.children;
    throw new FlashfsError(
      'not-directory',
      `one of its parents is a ${folder.type} in the archive, not a directory`,
    );
  }
}
