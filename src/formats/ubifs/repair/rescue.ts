// Finds the leaves of the tree without a whole index, by scanning.
//
// Of the nodes with one key, the one with the highest sequence number wins. That alone would bring back every deleted
// file, since UBIFS marks nothing as obsolete. So a leaf is also dropped if anything newer shows that it was gone:
//   - a deletion: an entry for inode 0, or an inode with no links;
//   - a truncation, or an inode whose size ends before the block;
//   - what is left of a commit's index, if two neighbouring branches lie on either side of its key.
// Such evidence is itself erased in time, so the result can hold deleted files and old data. `doubted` says where.
import { ExtentMap } from '../../../base/extent-map.js';
import { compareNames } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import { addTo } from '../../shared/groups.js';
import { branchesFrom, type OldIndex, type OldLeaf } from '../history/commits.js';
import type { FileNode, OldEntry, OldInode } from '../history/node-table.js';
import { endOf } from '../history/past-file.js';
import type { Survivors } from '../history/survivors.js';
import { BLOCK_SIZE, KEY_TYPE, ROOT_INUM } from '../layout.js';
import { HIGHEST_KEY, LOWEST_KEY } from '../read/tnc.js';
import type { Branch } from '../structures/index-node.js';
import { compareKeys, type Key } from '../structures/key.js';
import type { Place } from '../structures/node.js';

/** A leaf in a LEB of the volume, and not only in a stale erase block. */
export type FoundLeaf = (FileNode | OldEntry) & { place: Place };

export const branchTo = ({ key, place }: FoundLeaf): Branch => ({ key, ...place });
const isEntry = (leaf: OldLeaf): leaf is OldEntry => 'name' in leaf;
const isPresent = <Leaf extends OldLeaf>(leaf: Leaf): leaf is Leaf & { place: Place } =>
  leaf.place !== undefined;

/** The inode whose existence or content depends on a leaf. */
export const subjectOf = (leaf: FoundLeaf): number =>
  isEntry(leaf) && leaf.key.type === KEY_TYPE.dent ? leaf.inum : leaf.key.inum;

export class Rescue {
  /** In the order of the index. */
  readonly leaves: FoundLeaf[];
  /** The sizes of files whose data is newer than their inodes, and longer. */
  readonly sizes: Map<number, number> = new Map();
  /** The inodes of which only data is left, with no name. They are taken for deleted files. */
  readonly abandoned: number[] = [];
  /** Each inode's newest node, even if that deletes it. */
  private readonly inodes = new Map<number, OldInode>();
  private readonly survivors: Survivors;

  constructor(survivors: Survivors) {
    this.survivors = survivors;
    const newest = [
      ...[...survivors.inums()].flatMap((inum) => this.newestOfFile(inum, survivors.nodesOf(inum))),
      ...this.newestEntries(),
    ];
    newest.sort(
      (a, b) => compareKeys(a.key, b.key) || (isEntry(a) && isEntry(b) ? compareNames(a.name, b.name) : 0),
    );
    this.leaves = this.withoutLeftovers(withoutUnlisted(newest, survivors.commits));
  }

  /**
   * The inodes that may differ from what the lost index had. If the newest index node is one that a master node names, it
   * is not of the last commit, or we would not be scanning.
   */
  doubted(): Set<number> {
    const { commits } = this.survivors;
    const last = commits.reduce<OldIndex | undefined>((a, b) => (a && a.sqnum > b.sqnum ? a : b), undefined);
    const trusted = last?.isRoot ? undefined : last;
    const isSure = (leaf: FoundLeaf): boolean =>
      trusted !== undefined && (leaf.commit === trusted || leaf.sqnum > trusted.sqnum);
    const doubted = new Set(this.leaves.filter((leaf) => !isSure(leaf)).map(subjectOf));
    for (const branch of trusted ? branchesFrom(trusted, 0, new Set()) : []) {
      const found =
        branch && this.leaves[countWhile(this.leaves, ({ key }) => compareKeys(key, branch.key) < 0)];
      if (branch && (!found || compareKeys(found.key, branch.key) !== 0)) doubted.add(branch.key.inum);
    }
    return doubted;
  }

  private newestOfFile(inum: number, all: FileNode[]): FoundLeaf[] {
    const nodes = all.filter(isPresent);
    const inodes = nodes.filter((node) => node.kind === 'inode');
    const inode = inodes.at(-1);
    if (inode) this.inodes.set(inum, inode);
    if (inode?.nlink === 0) return [];

    // Going back in time, `limit` is the least size that the file has had since.
    const cuts = [...inodes, ...(this.survivors.truncations.get(inum) ?? [])].sort(
      (a, b) => a.sqnum - b.sqnum,
    );
    let limit = Infinity;
    const blocks = new Map<number, FoundLeaf>();
    for (const node of nodes.toReversed()) {
      if (node.kind !== 'data' || node.sqnum < (inode?.creatSqnum ?? 0)) continue;
      for (let cut = cuts.at(-1); cut && cut.sqnum > node.sqnum; cut = cuts.at(-1)) {
        limit = Math.min(limit, cut.size);
        cuts.pop();
      }
      if (blocks.has(node.block) || node.block * BLOCK_SIZE >= limit) continue;
      blocks.set(node.block, node);
      if (inode && node.sqnum > inode.sqnum && endOf(node) > (this.sizes.get(inum) ?? inode.size))
        this.sizes.set(inum, endOf(node));
    }
    return inode ? [inode, ...blocks.values()] : [...blocks.values()];
  }

  private newestEntries(): FoundLeaf[] {
    const byName = new Map<string, OldEntry & { place: Place }>();
    for (const entry of this.survivors.entries())
      if (isPresent(entry)) byName.set(`${entry.key.inum} ${entry.key.type} ${entry.name}`, entry);
    const isDeleted = (inum: number): boolean => inum === 0 || this.inodes.get(inum)?.nlink === 0;
    return [...byName.values()].filter(({ key, inum }) => !isDeleted(key.inum) && !isDeleted(inum));
  }

  /** Drops the names from before a rename, and data that has neither an inode nor a name. */
  private withoutLeftovers(leaves: FoundLeaf[]): FoundLeaf[] {
    const names = new Map<number, FoundLeaf[]>();
    const kept = new Set([ROOT_INUM]);
    for (const leaf of leaves) {
      if (leaf.key.type === KEY_TYPE.dent) addTo(names, subjectOf(leaf), leaf);
      if (leaf.key.type === KEY_TYPE.dent || leaf.key.type === KEY_TYPE.inode)
        kept.add(leaf.key.inum).add(subjectOf(leaf));
    }
    const formerNames = new Set<FoundLeaf>();
    for (const [inum, entries] of names) {
      const inode = this.inodes.get(inum);
      if (!inode || (inode.nlink > 1 && typeOfMode(inode.mode) !== 'dir')) continue;
      for (const entry of entries.sort((a, b) => b.sqnum - a.sqnum).slice(1)) formerNames.add(entry);
    }
    for (const { key } of leaves)
      if (key.type === KEY_TYPE.data && !kept.has(key.inum) && this.abandoned.at(-1) !== key.inum)
        this.abandoned.push(key.inum);
    return leaves.filter((leaf) => kept.has(leaf.key.inum) && !formerNames.has(leaf));
  }
}

/** Drops the leaves that a commit after their writing did not list. `leaves` are in order, and `commits` latest first. */
function withoutUnlisted(leaves: FoundLeaf[], commits: OldIndex[]): FoundLeaf[] {
  const unlisted: { start: number; end: number; time: number }[] = [];
  const seen = new Set<OldIndex>();
  for (const commit of commits) {
    let previous: Key | undefined = commit.isRoot ? LOWEST_KEY : undefined;
    const reach = (next?: Key): void => {
      const low = previous;
      previous = next;
      if (!low || !next) return;
      const start = countWhile(leaves, ({ key }) => compareKeys(key, low) <= 0);
      const end = countWhile(leaves, ({ key }) => compareKeys(key, next) < 0);
      if (start < end) unlisted.push({ start, end, time: commit.time });
    };
    for (const branch of branchesFrom(commit, 0, seen)) reach(branch?.key);
    if (commit.isRoot) reach(HIGHEST_KEY);
  }
  // By position in `leaves`, the latest time at which the key was absent.
  const absentAt = new ExtentMap<number>();
  for (const { start, end, time } of unlisted.reverse()) absentAt.set(start, end, time);
  const gone = new Set<FoundLeaf>();
  for (const { start, end, value: time } of absentAt.within())
    for (const leaf of leaves.slice(start, end)) if (leaf.sqnum <= time) gone.add(leaf);
  return leaves.filter((leaf) => !gone.has(leaf));
}
