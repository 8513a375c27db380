// Garbage collection.
//
// A LEB of leaves is emptied by copying its live nodes to the GC head. One empty LEB is always kept for that head to go
// on in, and when the head takes it, the LEB that is being emptied replaces it. A LEB of the index is emptied by marking
// its znodes dirty, and so needs a commit. So does a bud, which must leave the journal first.
import { corrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import { HEAD } from '../layout.js';
import { keyOfNode } from '../structures/key.js';
import { isLeafType } from '../structures/leaves.js';
import { alignNode } from '../structures/node.js';
import { type ScannedNode, salvageNodes } from '../structures/scan.js';
import type { CommitParts, Committer } from './commit.js';
import type { Head } from './head.js';
import { isReusable, type Leb } from './main-area.js';

/** Collecting gives up after this many LEBs in a row that won nothing. */
const MAX_FRUITLESS_COLLECTIONS = 12;

export class Collector {
  movedBytes = 0;
  /** The LEB that is kept for the GC head. A power cut can leave a volume without one. */
  keptLnum?: number;
  private readonly parts: CommitParts;
  private readonly committer: Committer;
  private readonly head: Head;

  constructor(parts: CommitParts, committer: Committer) {
    this.parts = parts;
    this.committer = committer;
    this.head = parts.journal.heads[HEAD.gc];
  }

  /** Keeps a reusable LEB for the GC head, unless there is one or none is to be had. */
  keepLeb(preferred?: number): void {
    if (this.keptLnum !== undefined) return;
    const { area } = this.parts;
    const leb = area.lebs.find((leb) => leb.lnum === preferred && isReusable(leb)) ?? area.findReusable();
    this.keptLnum = (leb ?? (area.futureLebs > 0 ? area.grow() : undefined))?.lnum;
    if (this.keptLnum !== undefined) area.update(this.keptLnum, { isTaken: true });
  }

  /** Collects the dirtiest LEBs until `isEnough`, and says whether it got there. */
  collectUntil(isEnough: () => boolean): boolean {
    if (this.collectWhileFruitful(isEnough)) return true;
    if (this.parts.area.futureLebs > 0) return false;
    // What is left is the free space in the heads' own buds, and the allowance for dirty znodes.
    const { heads } = this.parts.journal;
    if (!this.parts.area.hasChanged && heads.every(({ jhead, room }) => jhead === HEAD.gc || room === 0))
      return false;
    for (const head of heads) if (head !== this.head) this.parts.journal.close(head);
    this.committer.commit();
    return this.collectWhileFruitful(isEnough);
  }

  /** Empties these LEBs. The leaves go first, since moving them changes the index. */
  collectAll(lebs: readonly Leb[]): void {
    const { fs, area, journal } = this.parts;
    const ofIndex = new Set(lebs.filter(({ isIndex }) => isIndex).map(({ lnum }) => lnum));
    const ofLeaves = lebs.filter(({ isIndex, used }) => !isIndex && used > 0);
    for (const head of journal.heads) if (lebs.some(({ lnum }) => lnum === head.lnum)) journal.close(head);
    if (lebs.some(({ isTaken }) => isTaken)) this.committer.commit();
    for (const leb of ofLeaves) this.moveLeaves(leb);
    if (ofIndex.size > 0) {
      for (const znode of fs.tnc.allZnodes()) {
        if (!ofIndex.has(znode.branch.lnum)) continue;
        if (!znode.isDirty) this.movedBytes += alignNode(znode.branch.len);
        fs.tnc.markDirty(znode);
      }
      area.countObsolete();
      this.committer.commit();
    }
    this.keepLeb();
  }

  /** Without a LEB to go on in, only what fits the GC head's bud can be moved. */
  canCollect(leb: Leb): boolean {
    if (leb.isIndex) return leb.lnum !== this.parts.index.headLnum;
    if (this.keptLnum === undefined) return leb.used <= this.head.room && leb.lnum !== this.head.lnum;
    return leb.lnum !== this.keptLnum;
  }

  private collectWhileFruitful(isEnough: () => boolean): boolean {
    let best = Number.NEGATIVE_INFINITY;
    for (let fruitless = 0; !isEnough(); fruitless++) {
      const room = this.parts.area.spareLebs() * this.parts.fs.sb.lebSize + this.head.room;
      if (room > best) fruitless = 0;
      best = Math.max(best, room);
      const victim = this.dirtiest();
      if (!victim || fruitless >= MAX_FRUITLESS_COLLECTIONS) return false;
      this.collectAll([victim]);
    }
    return true;
  }

  /** What emptying a LEB would win. */
  private gainOf({ lnum, used }: Leb): number {
    const room = this.parts.journal.heads.find((head) => head.lnum === lnum)?.room ?? 0;
    return this.parts.fs.sb.lebSize - used - room;
  }

  private dirtiest(): Leb | undefined {
    const { area, fs } = this.parts;
    const { lebSize, deadWatermark, darkWatermark } = fs.sb;
    // As in Linux, the index is left alone unless it has more LEBs than it is entitled to.
    const leastIndexGain = area.surplusIndexLebs > 0 ? lebSize / 2 : Number.POSITIVE_INFINITY;
    // A volume that counts on growing does that rather than copy much for little.
    const leastGain = area.futureLebs > 0 ? lebSize / 2 : deadWatermark;
    let dirtiest: { leb: Leb; worth: number } | undefined;
    for (const leb of area.lebs) {
      const gain = this.gainOf(leb);
      if (gain < (leb.isIndex ? leastIndexGain : leastGain) || isReusable(leb) || !this.canCollect(leb))
        continue;
      // A commit costs some space too.
      const worth = leb.isTaken ? gain - darkWatermark : gain;
      if (!dirtiest || worth > dirtiest.worth) dirtiest = { leb, worth };
    }
    return dirtiest?.leb;
  }

  private moveLeaves(leb: Leb): void {
    const { journal, area } = this.parts;
    if (leb.used > this.head.room && !journal.hasRoomForBud) this.committer.commit();
    // After a power cut, Linux counts on this LEB to be as empty as we saw it, so that it can finish the move.
    for (const head of journal.heads) if (head !== this.head) journal.syncHead(head);
    const nodes = this.liveLeaves(leb);
    this.movedBytes += leb.used;
    const tooLarge: ScannedNode[] = [];
    for (const node of nodes) {
      if (node.len <= this.head.room) journal.move(node);
      else tooLarge.push(node);
    }
    if (tooLarge.length === 0) return;
    journal.openBud(this.head, area.at(this.keptLnum as number));
    for (const node of tooLarge) journal.move(node);
    this.keptLnum = undefined;
    this.keepLeb(leb.lnum);
  }

  private liveLeaves({ lnum, used }: Leb): ScannedNode[] {
    const { reader, tnc } = this.parts.fs;
    const nodes = [...salvageNodes(reader.leb(lnum), lnum)].filter(
      (node) => isLeafType(node.type) && tnc.isLive(keyOfNode(node.bytes), node),
    );
    if (sum(nodes, ({ len }) => alignNode(len)) !== used)
      throw corrupt(`LEB ${lnum} has a damaged node, so its garbage cannot be collected; run fsck --repair`);
    return nodes;
  }
}
