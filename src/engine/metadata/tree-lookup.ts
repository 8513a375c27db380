// Finds paths and account names in a tree the way the system that boots from it would.

import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, fromBytes, fromText, printable } from '../../base/names.js';
import { formatSize, MIB } from '../../base/numbers.js';
import { MAX_SYMLINKS, splitPath } from '../../vfs/posix/path.js';
import { wholeContent } from '../../vfs/tree/content.js';
import type { TreeNode } from '../../vfs/tree/tree.js';

const LARGEST_ACCOUNT_FILE = 16 * MIB;

/** Where a path ends. Only the root, and a path that ends in `.` or `..`, has no `slot`. */
export interface Place {
  node?: TreeNode;
  slot?: { children: Map<ByteString, TreeNode>; name: ByteString };
}

export interface LookupOptions {
  /** Also follows a symlink that is the last name. */
  follow: boolean;
  /** Supplies the directories that are missing on the way. */
  makeParent?: () => TreeNode;
}

/** Symlinks stay inside the tree. Undefined if a directory on the way is missing. */
export function lookUp(root: TreeNode, path: ByteString, options: LookupOptions): Place | undefined {
  const trail = [root];
  const pending = splitPath(path).reverse();
  let hops = 0;
  for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
    const { children } = trail[trail.length - 1];
    if (!children) return undefined;
    if (name === '..' && trail.length > 1) trail.pop();
    if (name === '.' || name === '..') continue;
    const isLast = pending.length === 0;
    const node = children.get(name) ?? (isLast ? undefined : options.makeParent?.());
    if (node?.target !== undefined && (options.follow || !isLast)) {
      if (++hops > MAX_SYMLINKS) throw new FlashfsError('loop', `${printable(path)} is a loop of symlinks`);
      if (node.target.startsWith('/')) trail.length = 1;
      pending.push(...splitPath(node.target).reverse());
    } else if (isLast) return { node, slot: { children, name } };
    else if (!node) return undefined;
    else {
      children.set(name, node);
      trail.push(node);
    }
  }
  return { node: trail.at(-1) };
}

function readAccounts(root: TreeNode, path: string): Map<string, number> {
  const node = lookUp(root, fromText(path), { follow: true })?.node;
  const ids = new Map<string, number>();
  if (!node?.content) return ids;
  if (node.size > LARGEST_ACCOUNT_FILE)
    throw new FlashfsError('limit', `the tree's ${path} is over ${formatSize(LARGEST_ACCOUNT_FILE)}`);
  const text = fromBytes(wholeContent(node.content(), node.size));
  for (const [, name, id] of text.matchAll(/^([^:\r\n]+):[^:\r\n]*:(\d+)(?::|$)/gm))
    if (!ids.has(name)) ids.set(name, Number(id));
  return ids;
}

/** Turns a number or a name into an id. The build host's accounts say nothing of the target's, so they never count. */
export function accountsOf(root: TreeNode, kind: 'user' | 'group'): (word: string) => number {
  const path = kind === 'user' ? '/etc/passwd' : '/etc/group';
  let ids: Map<string, number> | undefined;
  return (word) => {
    if (/^\d+$/.test(word)) return Number(word);
    ids ??= readAccounts(root, path);
    const id = ids.get(fromText(word)) ?? (word === 'root' ? 0 : undefined);
    if (id !== undefined) return id;
    const message = `the ${kind} '${escapeControls(word)}' is not in the tree's ${path}; give its number`;
    throw new FlashfsError('invalid', message);
  };
}
