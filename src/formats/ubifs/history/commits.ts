// What is left of the indexes of earlier commits. Each is a snapshot: all that it leads to was live at one time, and a
// block that it does not list was a hole.
import type { Range } from '../../../base/numbers.js';
import { KEY_TYPE } from '../layout.js';
import type { BranchList } from '../structures/branch-list.js';
import type { Branch, IndexNode } from '../structures/index-node.js';
import { compareKeys, inodeKey, type Key, keysOf } from '../structures/key.js';
import type { Place } from '../structures/node.js';

/** An inode, a data node or an entry, whether live or obsolete. */
export interface OldLeaf {
  key: Key;
  sqnum: number;
  /** Absent if it is only in a stale erase block. */
  place?: Place;
  /** No other node replaced or removed it before this sequence number. */
  liveUntil: number;
  /** The latest commit that is known to lead to it. */
  commit?: OldIndex;
}

const NO_CHILDREN: readonly OldIndex[] = [];

export class OldIndex {
  readonly level: number;
  readonly sqnum: number;
  /** A master node names it, so no key lay beyond its last. */
  isRoot = false;
  /** By branch, above level 0. Undefined for what is erased. */
  children: readonly (OldIndex | undefined)[] = NO_CHILDREN;
  /** The highest sequence number of any leaf below it. The commit came no sooner. */
  time = 0;
  private readonly list: BranchList;
  private readonly start: number;
  private readonly end: number;

  /** Its branches are added to `list`, which all index nodes share. */
  constructor({ level, branches }: IndexNode, sqnum: number, list: BranchList) {
    this.level = level;
    this.sqnum = sqnum;
    this.list = list;
    this.start = list.length;
    for (const branch of branches) list.push(branch);
    this.end = list.length;
  }

  branches(): Branch[] {
    return this.list.slice(this.start, this.end);
  }
}

/**
 * Sets the `time` of the index nodes above level 0, and tells `onReached` of the latest commit that leads to each node.
 * Returns the nodes that have no parent left, latest first. Each stands for a commit, or for a part of one.
 */
export function findCommits(
  nodes: OldIndex[],
  onReached: (node: OldIndex, commit: OldIndex) => void,
): OldIndex[] {
  for (const node of nodes.toSorted((a, b) => a.level - b.level)) {
    for (const child of node.children) node.time = Math.max(node.time, child?.time ?? 0);
  }
  const reached = new Set<OldIndex>();
  const visit = (node: OldIndex | undefined, commit: OldIndex): void => {
    if (!node || reached.has(node)) return;
    reached.add(node);
    for (const child of node.children) visit(child, commit);
    onReached(node, commit);
  };
  const children = new Set(nodes.flatMap((node) => node.children));
  const commits = nodes
    .filter((node) => !children.has(node))
    .sort((a, b) => b.time - a.time || b.sqnum - a.sqnum);
  for (const commit of commits) visit(commit, commit);
  return commits;
}

/** In order, the branches to leaves from an inode's own on. Undefined stands for a part that is erased, or `seen`. */
export function* branchesFrom(
  node: OldIndex,
  inum: number,
  seen: Set<OldIndex>,
): Generator<Branch | undefined> {
  const first = inodeKey(inum);
  seen.add(node);
  const branches = node.branches();
  for (const [slot, branch] of branches.entries()) {
    const next = branches.at(slot + 1);
    if (next && compareKeys(next.key, first) <= 0) continue;
    const child = node.children[slot];
    if (node.level === 0) yield branch;
    else if (child && !seen.has(child)) yield* branchesFrom(child, inum, seen);
    else yield undefined;
  }
}

/** The ranges of blocks that a commit proves to have been holes. */
export function holesIn(commit: OldIndex, inum: number): Range[] {
  const [, lastDataKey] = keysOf(inum, KEY_TYPE.data);
  const holes: Range[] = [];
  /** The block after the last one listed, unless erased branches may have listed more. */
  let start: number | undefined;
  for (const branch of branchesFrom(commit, inum, new Set())) {
    if (!branch || branch.key.inum < inum) {
      start = undefined;
      continue;
    }
    const { key } = branch;
    if (compareKeys(key, lastDataKey) > 0)
      return start === undefined ? holes : [...holes, { start, end: Infinity }];
    if (start !== undefined && start < key.value) holes.push({ start, end: key.value });
    start = key.type === KEY_TYPE.data ? key.value + 1 : 0;
  }
  if (commit.isRoot && start !== undefined) holes.push({ start, end: Infinity });
  return holes;
}
