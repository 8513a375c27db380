import { sameBytes, toHex } from '../../base/bytes.js';
import { type ByteString, compareNames, printable } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import type { Chunk } from '../contract/inode.js';
import { atPath } from '../contract/limits.js';
import { INODE_FLAGS, type InodeFlag } from '../posix/inode-flags.js';
import { joinPath, ROOT_PATH } from '../posix/path.js';
import { nonzeroPages } from './content.js';
import { type TreeNode, walkTree } from './tree.js';
import { flagsThatMatter } from './tree-flags.js';

/** What a comparison can be told to ignore. */
export const ASPECTS = ['content', 'mode', 'owner', 'mtime', 'xattrs', 'links', 'flags', 'project'] as const;
export type Aspect = (typeof ASPECTS)[number];

export interface Change {
  field: Aspect | 'type' | 'size' | 'target' | 'device';
  /** Of an xattr, its name; of content, the first byte that differs. */
  detail?: string | number;
  /** Null where a side has no such xattr or no flags, or for content. */
  a: string | number | null;
  b: string | number | null;
}

export interface Difference {
  path: ByteString;
  /** From the first tree to the second. */
  kind: 'added' | 'removed' | 'changed';
  changes: Change[];
}

const PAGE = 256 * KIB;
const LOST_FOUND = joinPath(ROOT_PATH, 'lost+found' as ByteString);

/** For files of one size. A hole equals zeros. */
function firstDifference(a: TreeNode, b: TreeNode): number | undefined {
  const left = nonzeroPages(a.content?.() ?? [], a.size, PAGE);
  const right = nonzeroPages(b.content?.() ?? [], b.size, PAGE);
  try {
    for (;;) {
      const leftPage: Chunk | undefined = left.next().value;
      const rightPage: Chunk | undefined = right.next().value;
      if (!leftPage && !rightPage) return undefined;
      // If the offsets differ, the side with the later page has only zeros at the earlier one.
      const offset = Math.min(leftPage?.offset ?? a.size, rightPage?.offset ?? a.size);
      const one = leftPage?.offset === offset ? leftPage.bytes : undefined;
      const other = rightPage?.offset === offset ? rightPage.bytes : undefined;
      if (one && other && sameBytes(one, other)) continue;
      let at = 0;
      while ((one?.[at] ?? 0) === (other?.[at] ?? 0)) at++;
      return offset + at;
    }
  } finally {
    left.return(undefined);
    right.return(undefined);
  }
}

class Side {
  readonly nodes = new Map<ByteString, TreeNode>();
  private readonly names = new Map<TreeNode, ByteString[]>();

  constructor(root: TreeNode) {
    for (const { path, node } of walkTree(root)) {
      this.nodes.set(path, node);
      const names = this.names.get(node) ?? [];
      this.names.set(node, names);
      names.push(path);
    }
  }

  /** The file's first name among those that both sides have, so that a name on one side only counts just once. */
  firstName(node: TreeNode, other: Side): string {
    return printable(this.names.get(node)?.find((path) => other.nodes.has(path)) as ByteString);
  }
}

function changesAt(
  path: ByteString,
  left: Side,
  right: Side,
  ignored: readonly Aspect[],
  flags: readonly InodeFlag[],
): Change[] {
  const a = left.nodes.get(path) as TreeNode;
  const b = right.nodes.get(path) as TreeNode;
  if (a.type !== b.type) return [{ field: 'type', a: a.type, b: b.type }];
  const changes: Change[] = [];
  const compare = (field: Change['field'], show: (node: TreeNode) => Change['a'], detail?: string): void => {
    const isIgnored = ignored.includes((field === 'size' ? 'content' : field) as Aspect);
    if (!isIgnored && show(a) !== show(b))
      changes.push({ field, ...(detail && { detail }), a: show(a), b: show(b) });
  };
  compare('size', ({ size }) => size);
  const isComparable = a.type === 'file' && a.size === b.size && !ignored.includes('content');
  const at = isComparable ? atPath(path, () => firstDifference(a, b)) : undefined;
  if (at !== undefined) changes.push({ field: 'content', detail: at, a: null, b: null });
  if (a.target !== b.target)
    changes.push({
      field: 'target',
      a: printable(a.target as ByteString),
      b: printable(b.target as ByteString),
    });
  compare('device', ({ device }) => (device ? `${device.major}:${device.minor}` : null));
  // Nothing heeds a symlink's mode, and many formats store no time for the root.
  if (a.type !== 'symlink') compare('mode', ({ mode }) => mode.toString(8).padStart(4, '0'));
  compare('owner', ({ uid, gid }) => `${uid}:${gid}`);
  if (path !== ROOT_PATH) compare('mtime', ({ mtime }) => mtime);
  for (const name of [...new Set([...a.xattrs.keys(), ...b.xattrs.keys()])].sort(compareNames))
    compare(
      'xattrs',
      ({ xattrs }) => (xattrs.has(name) ? toHex(xattrs.get(name) as Uint8Array) : null),
      printable(name),
    );
  compare(
    'flags',
    (node) =>
      flagsThatMatter(node)
        .filter((flag) => flags.includes(flag))
        .join(',') || null,
  );
  compare('project', ({ project = 0 }) => project);
  compare('links', (node) => (node === a ? left.firstName(a, right) : right.firstName(b, left)));
  return changes;
}

/**
 * Sorted by path. /lost+found itself does not count, since some formats make one of their own accord.
 * Of the inode flags, only `flags` are compared.
 */
export function diffTrees(
  a: TreeNode,
  b: TreeNode,
  ignored: readonly Aspect[],
  flags: readonly InodeFlag[] = INODE_FLAGS,
): Difference[] {
  const left = new Side(a);
  const right = new Side(b);
  const paths = [...new Set([...left.nodes.keys(), ...right.nodes.keys()])].sort(compareNames);
  return paths.flatMap((path): Difference[] => {
    const nodes = [left.nodes.get(path), right.nodes.get(path)];
    if (path === LOST_FOUND && nodes.every((node) => !node || node.type === 'dir')) return [];
    if (!nodes[0] || !nodes[1]) return [{ path, kind: nodes[0] ? 'removed' : 'added', changes: [] }];
    const changes = changesAt(path, left, right, ignored, flags);
    return changes.length > 0 ? [{ path, kind: 'changed', changes }] : [];
  });
}
