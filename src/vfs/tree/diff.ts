import { sameBytes, toHex } from '../../base/bytes.js';
import { type ByteString, compareNames, printable } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import type { Chunk } from '../contract/inode.js';
import { atPath } from '../contract/limits.js';
import { INODE_FLAGS, type InodeFlag } from '../posix/inode-flags.js';
import { joinPath, ROOT_PATH } from '../posix/path.js';
import { nonzeroPages } from './content.js';
import { type TreeEntry, type TreeNode, walkTree } from './tree.js';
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
  /** An xattr's values are in hex. These are their text forms, where they have one. */
  aText?: string;
  bText?: string;
}

export interface Difference {
  path: ByteString;
  /** From the first tree to the second. */
  kind: 'added' | 'removed' | 'changed';
  changes: Change[];
  patch?: ByteString;
}

export interface DiffHooks {
  /** Whether an entry that is walked is also compared. */
  isCompared?(path: ByteString): boolean;
  /** May add to a difference, while the nodes of both sides are at hand. */
  annotate?(difference: Difference, a?: TreeNode, b?: TreeNode): void;
}

/** Each call goes through a tree anew. */
export type Walk = () => Iterable<TreeEntry>;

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

/** One of the two trees, as it is walked. */
class Side {
  /** The entry that is next to be compared. */
  head: TreeEntry | undefined;
  /** How many entries have been taken. */
  taken = 0;
  private readonly entries: Iterator<TreeEntry, undefined>;
  private readonly firstNamesByNode = new Map<TreeNode, number>();
  /** An array takes a fraction of a map's memory where the numbers are dense. */
  private readonly firstNamesByIno: number[] = [];

  constructor(entries: Iterable<TreeEntry>) {
    this.entries = entries[Symbol.iterator]();
    this.head = this.entries.next().value;
  }

  take(): TreeEntry {
    const entry = this.head as TreeEntry;
    this.head = this.entries.next().value;
    this.taken++;
    return entry;
  }

  /**
   * The first of the file's names that this has been asked about. It is asked only about those that both sides have,
   * so that a name on one side only counts just once. A name is given as a number, since paths are too much to keep.
   */
  firstName({ node, ino }: TreeEntry, name: number): number {
    if (node.type === 'dir') return name;
    if (ino !== undefined) {
      this.firstNamesByIno[ino] ??= name;
      return this.firstNamesByIno[ino];
    }
    if (!this.firstNamesByNode.has(node)) this.firstNamesByNode.set(node, name);
    return this.firstNamesByNode.get(node) as number;
  }
}

/** These changes give names as positions in the walk, from 1 on. Replaces those with the paths. */
function spellOutNames(changes: Change[], walk: Walk): void {
  if (changes.length === 0) return;
  const paths = new Map(changes.flatMap(({ a, b }) => [a, b]).map((position) => [position, '']));
  let position = 0;
  for (const { path } of walk()) if (paths.has(++position)) paths.set(position, printable(path));
  for (const change of changes) {
    change.a = paths.get(change.a) as string;
    change.b = paths.get(change.b) as string;
  }
}

/** Which walk is behind. Each entry lies in a directory above the last one compared, so the deeper comes first. */
function compareHeads({ head: a }: Side, { head: b }: Side): number {
  if (!a || !b) return a ? -1 : 1;
  return b.depth - a.depth || compareNames(a.name, b.name);
}

function changesAt(
  path: ByteString,
  a: TreeNode,
  b: TreeNode,
  ignored: readonly Aspect[],
  flags: readonly InodeFlag[],
): Change[] {
  if (a.type !== b.type) return [{ field: 'type', a: a.type, b: b.type }];
  const changes: Change[] = [];
  const compare = (field: Change['field'], show: (node: TreeNode) => Change['a'], detail?: string): void => {
    const isIgnored = ignored.includes((field === 'size' ? 'content' : field) as Aspect);
    if (isIgnored || show(a) === show(b)) return;
    changes.push(detail ? { field, detail, a: show(a), b: show(b) } : { field, a: show(a), b: show(b) });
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
  return changes;
}

/**
 * Compares two trees that come in the order of `walkTree`. It goes through both in step, so neither has to be in memory.
 * The result is sorted by path. /lost+found itself does not count, since some formats make one of their own accord.
 * Of the inode flags, only `flags` are compared.
 */
export function diffWalks(
  a: Walk,
  b: Walk,
  ignored: readonly Aspect[],
  flags: readonly InodeFlag[] = INODE_FLAGS,
  { isCompared, annotate }: DiffHooks = {},
): Difference[] {
  const left = new Side(a());
  const right = new Side(b());
  const differences: Difference[] = [];
  const linkChanges: Change[] = [];
  while (left.head || right.head) {
    const order = compareHeads(left, right);
    const one = order <= 0 ? left.take() : undefined;
    const other = order >= 0 ? right.take() : undefined;
    const { path } = (one ?? other) as TreeEntry;
    const add = (difference: Difference): void => {
      annotate?.(difference, one?.node, other?.node);
      differences.push(difference);
    };
    if (isCompared && !isCompared(path)) continue;
    if (path === LOST_FOUND && [one, other].every((entry) => !entry || entry.node.type === 'dir')) continue;
    if (!one || !other) {
      add({ path, kind: one ? 'removed' : 'added', changes: [] });
      continue;
    }
    const changes = changesAt(path, one.node, other.node, ignored, flags);
    const leftName = left.firstName(one, left.taken);
    const rightName = right.firstName(other, left.taken);
    if (leftName !== rightName && one.node.type === other.node.type && !ignored.includes('links')) {
      const change: Change = { field: 'links', a: leftName, b: rightName };
      changes.push(change);
      linkChanges.push(change);
    }
    // An array that was pushed to has room to spare, which a copy has not.
    if (changes.length > 0) add({ path, kind: 'changed', changes: changes.slice() });
  }
  spellOutNames(linkChanges, a);
  return differences.sort((x, y) => compareNames(x.path, y.path));
}

export function diffTrees(a: TreeNode, b: TreeNode, ignored: readonly Aspect[]): Difference[] {
  return diffWalks(
    () => walkTree(a),
    () => walkTree(b),
    ignored,
  );
}
