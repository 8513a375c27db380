// Tells which structures on flash the mounted tree depends on, and why the others are obsolete.
import { unlessCorrupt } from '../../../base/errors.js';
import { committedIndex } from '../check/committed-index.js';
import { ENTRY, INODE, LE, LOG_LNUM, MASTER_LNUMS, NODE_TYPE, SUPERBLOCK_LNUM } from '../layout.js';
import { readLpt } from '../lpt/read.js';
import type { Lpt } from '../lpt/tree.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Mounted } from '../read/mount.js';
import { HIGHEST_KEY, LOWEST_KEY } from '../read/tnc.js';
import { decodeOrphans } from '../structures/journal-nodes.js';
import { keyOfNode } from '../structures/key.js';
import { isLeafType } from '../structures/leaves.js';
import { isSameMaster } from '../structures/master.js';
import { describePlace, type Place } from '../structures/node.js';
import type { ScannedNode } from '../structures/scan.js';

export interface State {
  live: boolean;
  state: string;
}

const liveOr = (isLive: boolean, otherwise = 'superseded'): State => ({
  live: isLive,
  state: isLive ? 'live' : otherwise,
});

export class States {
  /** Absent if it cannot be read. */
  readonly lpt?: Lpt;
  private readonly fs: Filesystem;
  private readonly mounted?: Mounted;
  /** By `describePlace`: the leaves of the tree, and the nodes of the committed index and LPT. */
  private readonly live = new Set<string>();
  private readonly inJournal: Set<string>;
  private readonly inodes = new Set<number>();
  private readonly commitSqnum: number;

  constructor(fs: Filesystem, mounted?: Mounted) {
    this.fs = fs;
    this.mounted = mounted;
    for (const leaf of fs.tnc.range(LOWEST_KEY, HIGHEST_KEY, () => undefined)) {
      this.live.add(describePlace(leaf));
      this.inodes.add(leaf.key.inum);
    }
    this.inJournal = new Set(mounted?.journal.entries.map(describePlace));
    this.commitSqnum = (mounted && fs.reader.scan(mounted.master.logLnum).nodes.at(0)?.sqnum) ?? Infinity;
    if (!mounted) return;
    const { master } = mounted;
    for (const branch of committedIndex(mounted, () => undefined) ?? []) this.live.add(describePlace(branch));
    this.lpt = unlessCorrupt(() => readLpt(fs.device, fs.sb, master));
    const tables = [
      { lnum: master.ltabLnum, offs: master.ltabOffs },
      { lnum: master.lsaveLnum, offs: master.lsaveOffs },
    ];
    for (const place of [...(this.lpt?.places.flat() ?? []), ...tables])
      if (place) this.live.add(describePlace(place));
  }

  ofLptNode(place: Omit<Place, 'len'>): State {
    return liveOr(this.live.has(describePlace(place)), this.lpt ? 'superseded' : 'unused');
  }

  /** Of bytes that are no valid node. The tree may depend on them all the same. */
  ofDamage(place: Omit<Place, 'len'>): State {
    return { live: this.live.has(describePlace(place)), state: this.isTorn(place) ? 'torn' : 'damaged' };
  }

  ofNode(node: ScannedNode): State {
    const { mounted } = this;
    const { lnum, type, bytes, sqnum } = node;
    if (this.isTorn(node)) return { live: false, state: 'torn' };
    if (lnum === SUPERBLOCK_LNUM) return liveOr(true);
    if (MASTER_LNUMS.includes(lnum))
      return liveOr(node.offs === mounted?.node.offs && isSameMaster(bytes, mounted.node.bytes));
    if (lnum >= LOG_LNUM && lnum < this.fs.sb.lptFirst) return liveOr(sqnum >= this.commitSqnum);
    if (type === NODE_TYPE.orphan)
      return liveOr(decodeOrphans(bytes).inums.some((inum) => mounted?.orphans.includes(inum)));

    const place = describePlace(node);
    if (this.live.has(place)) return liveOr(true);
    if (isDeletion(node)) return { live: this.inJournal.has(place), state: 'deletion' };
    if (mounted?.isReplayed === false && this.inJournal.has(place)) return liveOr(false, 'pending');
    return liveOr(
      false,
      isLeafType(type) && !this.inodes.has(keyOfNode(bytes).inum) ? 'unlinked' : 'superseded',
    );
  }

  private isTorn({ lnum, offs }: Omit<Place, 'len'>): boolean {
    const { mounted } = this;
    return (
      !!mounted &&
      [...mounted.journal.torn, ...mounted.orphanArea.torn].some(
        (torn) => torn.lnum === lnum && offs >= torn.keep,
      )
    );
  }
}

function isDeletion({ type, bytes }: ScannedNode): boolean {
  if (type === NODE_TYPE.inode) return INODE.get('nlink', bytes, LE) === 0;
  if (type === NODE_TYPE.dent || type === NODE_TYPE.xent) return ENTRY.get('inum', bytes, LE) === 0;
  return type === NODE_TYPE.truncation;
}
