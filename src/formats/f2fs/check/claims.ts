import { DATA_LOGS, LOGS, SEGMENT } from '../layout.js';
import type { Segments } from '../structures/segments.js';
import { summarizesNodes } from '../structures/summary.js';
import { type Superblock, segmentOf } from '../structures/superblock.js';

/** Who uses each block of one segment. A nid of 0 means nobody. */
export interface SegmentClaims {
  nids: Uint32Array;
  /** For data, the slot in that node; -1 for the node itself. */
  slots: Int16Array;
}

/** The blocks and nodes that the tree uses. */
export class Claims {
  readonly segments = new Map<number, SegmentClaims>();
  readonly nids = new Set<number>();
  /** Blocks that are promised to a file but not written count too. */
  blocks = 0;
  private readonly sb: Superblock;
  private readonly tables?: Segments;

  /** `tables` are given if they can be believed. */
  constructor(sb: Superblock, tables?: Segments) {
    this.tables = tables;
    this.sb = sb;
  }

  /** Whether anything uses the block; or with `nid`, whether that slot of that node does. */
  has(address: number, nid?: number, slot?: number): boolean {
    const claims = this.segments.get(segmentOf(this.sb, address));
    const offset = (address - this.sb.mainAt) % SEGMENT;
    if (!claims || claims.nids[offset] === 0) return false;
    return nid === undefined || (claims.nids[offset] === nid && claims.slots[offset] === slot);
  }

  /** Whether both tables agree that the block's segment holds nodes, so that no file's data can lie there. */
  isAmongNodes(address: number): boolean {
    const { tables } = this;
    const segment = segmentOf(this.sb, address);
    return (
      tables !== undefined &&
      tables.types[segment] >= DATA_LOGS &&
      tables.types[segment] < LOGS &&
      tables.counts[segment] > 0 &&
      summarizesNodes(tables.summaryOf(segment))
    );
  }

  /** False if the block is taken. */
  claim(address: number, nid: number, slot = -1): boolean {
    const segment = segmentOf(this.sb, address);
    const offset = (address - this.sb.mainAt) % SEGMENT;
    let claims = this.segments.get(segment);
    if (!claims) {
      claims = { nids: new Uint32Array(SEGMENT), slots: new Int16Array(SEGMENT) };
      this.segments.set(segment, claims);
    }
    if (claims.nids[offset] !== 0) return false;
    claims.nids[offset] = nid;
    claims.slots[offset] = slot;
    return true;
  }
}
