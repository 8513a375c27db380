// All that `fsck` finds out. It mounts the volume afresh, so that it judges the flash and not what an editor holds.
import { copyOf } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import { countWhile } from '../../../base/search.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { isValidName, joinPath, ROOT_PATH } from '../../../vfs/posix/path.js';
import { noKeyName } from '../../shared/fscrypt/no-key-name.js';
import { addTo } from '../../shared/groups.js';
import { LENGTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { capped } from '../../shared/read-budget.js';
import { Survivors } from '../history/survivors.js';
import { KEY_TYPE, ROOT_INUM } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Mounted } from '../read/mount.js';
import { pendingWork } from '../read/pending.js';
import type { IndexDamage } from '../read/tnc.js';
import { mountOrRescue } from '../repair/open.js';
import { branchTo, Rescue, subjectOf } from '../repair/rescue.js';
import type { BranchList } from '../structures/branch-list.js';
import type { Branch } from '../structures/index-node.js';
import { compareKeys } from '../structures/key.js';
import { decodeInode, validateInode } from '../structures/leaves.js';
import { describePlace } from '../structures/node.js';
import { type Entry, type Fault, hasInodeFlag, Inventory, type OnFault } from './inventory.js';
import { checkSpace } from './space.js';
import { Tree, type TreeContext } from './tree.js';

/** The other steps of recovery are too many to be findings; `replay --list` has them. */
const NOTED_STEPS = ['unclean-unmount', 'torn-write', 'unlinked-inode'];

export type NameDecrypter = (directory: number, name: ByteString) => ByteString | undefined;

export class Survey {
  readonly fs: Filesystem;
  /** Absent if the masters or the root of the index are lost. */
  readonly mounted?: Mounted;
  /** What is wrong. */
  readonly problems: Fault[] = [];
  /** What a repair would lose or guess. */
  readonly consequences: Fault[] = [];
  /** As `tree` has mended it. */
  readonly inventory: Inventory;
  readonly tree: Tree;
  private readonly note: OnFault = capped((problem) => this.problems.push(problem));
  private readonly onRepair: OnFault = capped((problem) => this.consequences.push(problem));
  private readonly indexed: BranchList;
  private readonly decryptName: NameDecrypter;
  private scanned?: Survivors;

  /** `decryptName` gives the plain form of a name in an encrypted directory, if its key is known. */
  constructor(device: LebDevice, decryptName: NameDecrypter) {
    this.decryptName = decryptName;
    const { note, onRepair } = this;
    const { fs, mounted, rescue, problems } = mountOrRescue(device, true);
    this.fs = fs;
    this.mounted = mounted;
    // Replay reports a damaged index node for each change that it could not apply. It is reported once, below.
    for (const problem of problems) if (problem.code !== 'bad-index') note(problem);
    for (const { code, severity, ino, block } of problems)
      if (code === 'bad-journal' || code === 'torn-write' || (code === 'truncated' && !severity))
        onRepair({
          code: 'data-lost',
          message: 'a change in the journal is lost, so older data may show',
          ino,
          block,
        });

    const damage: IndexDamage[] = [];
    this.indexed = fs.tnc.allLeaves((part) => damage.push(part));
    const isLogDamaged = problems.some(({ code }) => code === 'bad-log');
    if (rescue) this.tellOfScan(rescue.doubted(), rescue.abandoned);
    const leaves =
      damage.length > 0 || isLogDamaged ? this.completeByScan(damage, isLogDamaged) : this.indexed;
    this.inventory = new Inventory(fs, leaves, note, onRepair);
    // Without the log, all that the journal has written would seem to contradict the master and the LPT.
    const isComparable = mounted && !isLogDamaged && !fs.sb.isInferred;
    if (isComparable) this.checkCounters(mounted);
    this.tree = new Tree(this.inventory, {
      sb: fs.sb,
      note,
      onRepair,
      olderInode: (inum) => this.olderInode(inum),
    });
    if (isComparable) checkSpace(mounted, this.indexed, this.inventory.damaged, note);
  }

  get survivors(): Survivors {
    this.scanned ??= new Survivors(this.fs.reader, this.indexed);
    return this.scanned;
  }

  findings(): Finding[] {
    const steps = this.mounted ? pendingWork(this.mounted) : [];
    const notes = steps.filter(({ code }) => NOTED_STEPS.includes(code));
    return [...this.problems, ...notes].map((problem) => this.publish(problem));
  }

  publish({ code, severity = 'error', message, ino, inums, entry, block, range }: Fault): Finding {
    const own = [...(inums ?? (ino === undefined ? [] : [ino]))].flatMap((inum) => this.pathsOf(inum));
    const name = entry?.key.type === KEY_TYPE.dent ? this.nameOf(entry) : undefined;
    const paths =
      name !== undefined && isValidName(name) ? own.map((path) => joinPath(path, name)) : own.sort();
    return {
      code,
      severity,
      message,
      offset: block,
      paths: paths.length > 0 ? paths : undefined,
      ranges: range && [range],
    };
  }

  /** What lies below an inode that has no name is shown where a repair will put it. */
  private pathsOf(inum: number): ByteString[] {
    if (inum === ROOT_INUM) return [ROOT_PATH];
    const { names } = this.tree;
    const linkBy = (entry?: Entry): Link | undefined =>
      entry && { parent: entry.key.inum, name: this.nameOf(entry) };
    const tree = {
      root: ROOT_INUM,
      limit: LENGTH_LIMIT,
      linkOf: (directory: number) => linkBy(names.get(directory)?.[0]),
    };
    const host = this.tree.hosts.get(inum) ?? inum;
    return host === ROOT_INUM
      ? [ROOT_PATH]
      : (names.get(host) ?? []).map((entry) => pastPath(host, linkBy(entry), tree));
  }

  private nameOf({ key, name, cookie }: Entry): ByteString {
    const directory = this.inventory.records.get(key.inum);
    if (!directory || !hasInodeFlag(directory, 'encrypted')) return name;
    return this.decryptName(key.inum, name) ?? noKeyName(name, key.value, cookie);
  }

  /** Takes from a scan the inodes that the damaged parts of the index led to. With a damaged log, that may be any. */
  private completeByScan(damage: IndexDamage[], isLogDamaged: boolean): Branch[] {
    const { fs } = this;
    const indexed = [...this.indexed];
    const lostPartOf = (inum: number): IndexDamage | undefined => {
      const part = damage.at(countWhile(damage, ({ high }) => high.inum < inum));
      return part && part.low.inum <= inum ? part : undefined;
    };
    const isAffected = (inum: number): boolean => isLogDamaged || lostPartOf(inum) !== undefined;
    const rescue = new Rescue(this.survivors);
    const found = rescue.leaves.filter(({ key }) => isAffected(key.inum));
    for (const [inum, size] of rescue.sizes) if (isAffected(inum)) fs.recoveredSizes.set(inum, size);

    const foundPlaces = new Set(found.map(({ place }) => describePlace(place)));
    const replaced = indexed.filter(
      (leaf) => isAffected(leaf.key.inum) && !foundPlaces.has(describePlace(leaf)),
    );
    const unindexed = found.filter(({ liveUntil }) => liveUntil !== Infinity);
    this.tellOfScan(
      new Set([...unindexed.map(subjectOf), ...replaced.map(({ key }) => key.inum)]),
      rescue.abandoned.filter(isAffected),
    );
    const hit = new Map<IndexDamage | undefined, number[]>();
    for (const leaf of unindexed) addTo(hit, lostPartOf(leaf.key.inum), subjectOf(leaf));
    for (const part of damage)
      this.note({
        code: 'bad-index',
        message: part.message,
        inums: new Set(hit.get(part)),
        block: fs.reader.imageOffset(part.place),
      });
    return [...indexed.filter(({ key }) => !isAffected(key.inum)), ...found.map(branchTo)].sort((a, b) =>
      compareKeys(a.key, b.key),
    );
  }

  private tellOfScan(doubted: Set<number>, abandoned: number[]): void {
    const message =
      'the files were found by scanning instead of through the index, so deleted files or old data may have come back, and data may be missing';
    const which =
      doubted.size > 0
        ? '; these are the ones that no index confirms'
        : ', although what is left of the index confirms them all';
    this.consequences.push({ code: 'rescued-by-scan', message: message + which, inums: doubted });
    if (abandoned.length === 0) return;
    const count = plural(abandoned.length, 'file');
    this.onRepair({
      code: 'data-lost',
      message: `the data of ${count} with neither an inode nor a name is treated as deleted; 'extract --deleted' can read it`,
    });
  }

  /** Linux gives out the numbers that follow the master's and the journal's. */
  private checkCounters({ journal, maxSqnum, node }: Mounted): void {
    const block = this.fs.reader.imageOffset(node);
    const inums = [...this.inventory.records.keys()].filter((inum) => inum > journal.highestInum);
    if (inums.length > 0) {
      const message = `the highest inode number is said to be ${journal.highestInum}, but there are higher ones`;
      this.note({ code: 'bad-master', message, inums, block });
    }
    if (this.inventory.maxSqnum > maxSqnum)
      this.note({
        code: 'bad-master',
        message: 'some nodes are newer than both the master node and the journal',
        block,
      });
  }

  private olderInode(inum: number): ReturnType<TreeContext['olderInode']> {
    for (const { kind, key, place } of this.survivors.nodesOf(inum).reverse()) {
      if (kind !== 'inode' || !place) continue;
      const inode = this.fs.reader.leaf({ key, ...place }, (node) => decodeInode(copyOf(node)));
      const type = unlessCorrupt(() => validateInode(inode));
      if (type) return { inode, type };
    }
    return undefined;
  }
}
