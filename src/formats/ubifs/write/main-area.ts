// The account of the main area: what each LEB holds, and how much more fits.
//
// The live bytes of each LEB are counted from the index, so a wrong LPT cannot make us overwrite a node. Space is
// budgeted by Linux's rules. The index keeps three times its size, so that a commit always finds room beside the old
// index. A few whole LEBs are kept back too, and so is the end of every LEB, where the largest node may not fit.
//
// A volume that may grow does so when the budget runs out. But an image fresh from mkfs.ubifs has none of those reserves,
// since it counts on a larger volume. It goes on counting on that, and gains a LEB only when one is to be written.
// If it cannot grow, Linux could never write to it, so there is no reserve to protect and a change may use what is there.
import { corrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { HEAD_COUNT } from '../layout.js';
import type { LebProperties } from '../lpt/properties.js';
import type { Mounted } from '../read/mount.js';
import type { Tnc } from '../read/tnc.js';
import { alignNode, describePlace, indexNodeSize, type Place } from '../structures/node.js';
import { growSuperblock, type Superblock } from '../structures/superblock.js';

const INDEX_COPIES = 3;
const MIN_INDEX_LEBS = 2;
/** One for garbage collection, one for each head of the journal, and one for deletions. */
const RESERVED_LEBS = 1 + HEAD_COUNT + 1;

export interface Leb {
  readonly lnum: number;
  /** The erased tail. */
  readonly free: number;
  /** The bytes of live nodes. */
  readonly used: number;
  readonly isIndex: boolean;
  /** It is a bud, or is kept for garbage collection, so nothing else may have it. */
  readonly isTaken: boolean;
}

/** It is empty, or will be once it is erased. A LEB of the index is only released by a commit. */
export const isReusable = (leb: Leb): boolean => leb.used === 0 && !leb.isIndex && !leb.isTaken;

export class MainArea {
  readonly lebs: Leb[] = [];
  /** Whether the LPT on flash is out of date. */
  hasChanged = false;
  /** The nodes of the committed index that the next one will not use. They must stay whole until then. */
  oldIndex: Place[] = [];
  /** As of the last commit. */
  private committedIndexSize: number;
  /** It lacks Linux's reserves, and cannot grow to have them. */
  readonly isCramped: boolean;
  private readonly mayGrow: boolean;
  private readonly mostLebs: number;
  private readonly countsOnGrowth: boolean = false;
  private readonly device: LebDevice;
  private readonly sb: Superblock;
  private readonly tnc: Tnc;
  private readonly totals = { reusableLebs: 0, indexLebs: 0, indexBytes: 0, usableBytes: 0 };

  constructor({ fs, master, journal }: Mounted, stored: readonly LebProperties[], mayGrow: boolean) {
    const { sb, tnc } = fs;
    this.device = fs.device;
    this.sb = sb;
    this.tnc = tnc;
    this.mayGrow = mayGrow;
    this.mostLebs = Math.min(sb.maxLebCnt, fs.device.mostLebs);
    this.committedIndexSize = master.indexSize;
    for (const { free, isIndex } of stored) this.append(free, isIndex);
    for (const { lnum, end } of journal.buds) this.update(lnum, { free: sb.lebSize - end, isTaken: true });
    for (const { level, branches, branch, isDirty } of tnc.allZnodes()) {
      if (!isDirty) this.countStored(branch, true);
      if (level === 0) for (const leaf of branches) this.countStored(leaf, false);
    }
    this.oldIndex = tnc.takeObsolete().filter(({ isIndex }) => isIndex);
    // A volume that Linux has filled may be short by what it keeps for the heads, and deleting its files would mend that.
    const leafBytes = sum(this.lebs, ({ used, isIndex }) => (isIndex ? 0 : used));
    const lacksReserves = (): boolean => this.available() + Math.min(HEAD_COUNT * sb.lebSize, leafBytes) < 0;
    this.countsOnGrowth = mayGrow && lacksReserves();
    this.isCramped = lacksReserves();
  }

  at(lnum: number): Leb {
    return this.lebs[lnum - this.sb.mainFirst];
  }

  update(lnum: number, changes: Partial<Leb>): void {
    const leb = this.at(lnum);
    this.count(leb, -1);
    this.count(Object.assign(leb, changes), 1);
    this.hasChanged = true;
  }

  /** One that is erased already, if there is any. */
  findReusable(): Leb | undefined {
    const { lebs, sb } = this;
    return lebs.find((leb) => leb.free === sb.lebSize && isReusable(leb)) ?? lebs.find(isReusable);
  }

  /** Adds an empty LEB, if the volume may grow. Linux does the same at each mount, for all the LEBs of the volume. */
  grow(): Leb | undefined {
    const { sb, device } = this;
    const lebCnt = sb.lebCnt + 1;
    if (!this.mayGrow || lebCnt > sb.maxLebCnt || !device.growTo(lebCnt)) return undefined;
    device.padTo(lebCnt);
    growSuperblock(sb, lebCnt);
    return this.append(sb.lebSize, false);
  }

  /** How many LEBs are budgeted as empty ones, though the volume has yet to gain them. */
  get futureLebs(): number {
    return this.countsOnGrowth ? this.mostLebs - this.sb.lebCnt : 0;
  }

  addLive({ lnum, len }: Place): void {
    this.update(lnum, { used: this.at(lnum).used + alignNode(len) });
  }

  /** Turns into dirty space what the latest changes to the index have made obsolete. */
  countObsolete(): void {
    for (const node of this.tnc.takeObsolete()) {
      this.update(node.lnum, { used: this.at(node.lnum).used - alignNode(node.len) });
      if (node.isIndex) this.oldIndex.push(node);
    }
  }

  /** The whole index has been written. Returns its size. */
  settleIndex(): number {
    this.oldIndex = [];
    this.committedIndexSize = this.totals.indexBytes;
    return this.committedIndexSize;
  }

  properties(): LebProperties[] {
    return this.lebs.map(({ free, used, isIndex }) => ({
      free,
      dirty: this.sb.lebSize - free - used,
      isIndex,
    }));
  }

  /** How many more LEBs the index has than it is entitled to. */
  get surplusIndexLebs(): number {
    return this.totals.indexLebs - this.minIndexLebs(0);
  }

  /** How many reusable LEBs are not kept for the index, once it has `newLeaves` more. It may be negative. */
  spareLebs(newLeaves = 0): number {
    const { reusableLebs, indexLebs } = this.totals;
    return reusableLebs + this.futureLebs - Math.max(0, this.minIndexLebs(newLeaves) - indexLebs);
  }

  /** How many more bytes of leaves are sure to fit, after garbage collection. It may be negative. */
  available(newLeaves = 0): number {
    const { lebSize, darkWatermark } = this.sb;
    const surplus = this.totals.indexLebs - this.minIndexLebs(newLeaves);
    const ofIndex = surplus * (surplus > 0 ? lebSize - darkWatermark : lebSize);
    const toCome = this.futureLebs * (lebSize - darkWatermark);
    return this.totals.usableBytes + ofIndex + toCome - RESERVED_LEBS * lebSize;
  }

  /** Each dirty znode counts as a full one, and each new leaf may split one. The index head's LEB comes on top. */
  private minIndexLebs(newLeaves: number): number {
    const largest = alignNode(indexNodeSize(this.sb.fanout));
    const next = this.totals.indexBytes + this.tnc.dirtyCount * largest;
    const size = Math.max(this.committedIndexSize, next) + newLeaves * largest;
    const perLeb = Math.max(largest, this.sb.lebSize - largest);
    return Math.max(MIN_INDEX_LEBS, Math.ceil((INDEX_COPIES * size) / perLeb) + 1);
  }

  private append(free: number, isIndex: boolean): Leb {
    const leb = { lnum: this.sb.mainFirst + this.lebs.length, free, used: 0, isIndex, isTaken: false };
    this.lebs.push(leb);
    this.count(leb, 1);
    this.hasChanged = true;
    return leb;
  }

  private count(leb: Leb, sign: number): void {
    const { totals, sb } = this;
    if (isReusable(leb)) totals.reusableLebs += sign;
    if (leb.isIndex) {
      totals.indexLebs += sign;
      totals.indexBytes += sign * leb.used;
    } else totals.usableBytes += sign * Math.max(0, sb.lebSize - leb.used - sb.darkWatermark);
  }

  private countStored(node: Place, isIndex: boolean): void {
    const leb = this.at(node.lnum);
    if (leb.isIndex !== isIndex || Math.max(node.offs, leb.used) + node.len > this.sb.lebSize - leb.free)
      throw corrupt(
        `the LPT does not account for the node at ${describePlace(node)}; fsck --repair rebuilds it`,
      );
    this.addLive(node);
  }
}
