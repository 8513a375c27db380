import { sum } from '../../../base/numbers.js';
import type { PageState } from '../../../mtd/chip/page-codec.js';
import type { Corrections } from '../../shared/corrections.js';
import { type Item, isLogNode, type LogNode, padded } from './nodes.js';

const isOtherItem = (item: Item): item is Exclude<Item, LogNode> => !isLogNode(item);

/** One erase block, and what lies in it. */
export class Block {
  readonly index: number;
  readonly size: number;
  /** In flash order. */
  items: Item[] = [];
  /** Where its unwritten space begins, from its start. */
  end = 0;
  liveBytes = 0;
  bad = false;
  /** Taken for bad because it holds only zeros, in a dump that has no OOB to show marks. */
  zeroed = false;
  /** A program failed in it. It is emptied and then retired. */
  failing = false;
  /** It starts erased, so Linux sees nothing in it. An interrupted erase leaves this. */
  hidden = false;
  /** By offset, the NAND pages that their ECC could not correct. */
  pageFaults?: Map<number, PageState>;
  /** Set if the ECC corrected any of its pages. */
  corrections?: Corrections;

  constructor(index: number, size: number) {
    this.index = index;
    this.size = size;
  }

  get start(): number {
    return this.index * this.size;
  }

  get hasMarker(): boolean {
    return this.items[0]?.kind === 'cleanmarker' && this.items[0].offset === this.start;
  }

  get hasSummary(): boolean {
    return this.items.at(-1)?.kind === 'summary';
  }

  /** It holds nothing but, perhaps, a clean marker. */
  get isFree(): boolean {
    return !this.bad && !this.failing && this.items.length === (this.hasMarker ? 1 : 0);
  }

  /** It is good, and holds more than a clean marker. */
  get isInUse(): boolean {
    return !this.bad && !this.isFree;
  }

  /** The bytes of its marker and summary, which any block would spend. */
  get overhead(): number {
    const marker = this.hasMarker ? padded(this.items[0].length) : 0;
    return marker + (this.hasSummary ? padded(this.items[this.items.length - 1].length) : 0);
  }

  /** The written bytes that nothing depends on. */
  get deadBytes(): number {
    return this.end - this.liveBytes - this.overhead;
  }

  /** Its items that are no log nodes. Most blocks have none but a marker, so most checks can start from these. */
  otherItems(): Exclude<Item, LogNode>[] {
    return this.items.filter(isOtherItem);
  }

  clear(): void {
    this.items = [];
    this.end = 0;
    this.liveBytes = 0;
    this.hidden = false;
    this.pageFaults = undefined;
    this.corrections = undefined;
  }
}

/** What these blocks hold, in order. `flatMap` takes several times as long, and `push` several times the memory. */
export function itemsOf(blocks: Block[]): Item[] {
  const all = new Array<Item>(sum(blocks, ({ items }) => items.length));
  let count = 0;
  for (const { items } of blocks) for (const item of items) all[count++] = item;
  return all;
}

export function hasDamage(blocks: Block[]): boolean {
  return blocks.some((block) => block.otherItems().some(({ kind }) => kind === 'damage'));
}

/** Where the last thing that these blocks hold ends, from the device's start. */
export function writtenEnd(blocks: Block[]): number {
  const last = blocks.findLast((block) => block.end > 0);
  return last ? last.start + last.end : 0;
}
