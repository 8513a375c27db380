// Finds room for nodes: in a LEB with free space, by collecting garbage, or by letting the volume grow.
import { FlashfsError } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import { HEAD } from '../layout.js';
import { alignNode } from '../structures/node.js';
import type { Collector } from './collector.js';
import type { CommitParts, Committer } from './commit.js';
import type { Leb } from './main-area.js';

/** What a change may add to the volume, at the most. */
export interface Budget {
  bytes: number;
  leaves: number;
}

const spaceOf = (nodes: readonly Uint8Array[]): number => sum(nodes, ({ length }) => alignNode(length));

export class Space {
  private readonly parts: CommitParts;
  private readonly committer: Committer;
  private readonly collector: Collector;

  constructor(parts: CommitParts, committer: Committer, collector: Collector) {
    this.parts = parts;
    this.committer = committer;
    this.collector = collector;
  }

  /** Whether this much more is sure to fit. The volume grows if it has to and may. */
  tryBudget(budget: Budget): boolean {
    const { area } = this.parts;
    if (area.isCramped) return true;
    while (area.available(budget.leaves) < budget.bytes)
      if (area.futureLebs > 0 || !area.grow()) return false;
    return this.fits(budget);
  }

  /** Throws `no-space` unless this much more is sure to fit. Deletions need no budget, since space is kept for them. */
  requireBudget(budget: Budget): void {
    if (!this.tryBudget(budget) && !this.collector.collectUntil(() => this.fits(budget))) throw this.full();
  }

  /** For an operation that makes the file system larger, by `leaves` nodes in the index. */
  writeWithBudget(nodes: readonly Uint8Array[], leaves: number): void {
    this.requireBudget({ bytes: spaceOf(nodes), leaves });
    this.write(HEAD.base, nodes);
  }

  /** Writes the nodes of one operation, side by side in one LEB. */
  write(jhead: number, nodes: readonly Uint8Array[]): void {
    const { journal, area } = this.parts;
    // A cramped volume may have a single LEB with room, which two heads cannot share.
    const head = journal.heads[area.isCramped ? HEAD.base : jhead];
    const length = spaceOf(nodes);
    const find = (): Leb | undefined => this.findRoom(length, head.jhead === HEAD.base);
    while (head.room < length) {
      const leb = find();
      if (leb && journal.hasRoomForBud) journal.openBud(head, leb);
      else if (leb) this.committer.commit();
      else if (!this.collector.collectUntil(() => find() !== undefined) && !area.grow()) throw this.full();
    }
    journal.write(head, nodes);
  }

  private fits({ bytes, leaves }: Budget): boolean {
    const { area } = this.parts;
    return area.available(leaves) >= bytes && area.spareLebs(leaves) >= 0;
  }

  /** As in Linux, the small nodes of the base head fill up the ends of LEBs, and data prefers empty ones. */
  private findRoom(length: number, prefersUsed: boolean): Leb | undefined {
    const { area } = this.parts;
    const empty = area.spareLebs() > 0 ? area.findReusable() : undefined;
    if (empty && !prefersUsed) return empty;
    let roomiest: Leb | undefined;
    for (const leb of area.lebs) {
      const isOpen = leb.used > 0 && !leb.isIndex && !leb.isTaken;
      if (isOpen && leb.free >= (roomiest?.free ?? length)) roomiest = leb;
    }
    return roomiest ?? empty;
  }

  private full(): FlashfsError {
    const { lebCnt, maxLebCnt } = this.parts.fs.sb;
    const advice =
      lebCnt + this.parts.area.futureLebs === maxLebCnt
        ? `it was made for at most ${maxLebCnt} LEBs, so delete something or rebuild it with a larger --max-leb-count`
        : 'delete something, or make its volume larger';
    return new FlashfsError(
      'no-space',
      `the UBIFS is full, apart from the space that Linux keeps free; ${advice}`,
    );
  }
}
