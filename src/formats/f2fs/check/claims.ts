import { isNodeLog, LOGS, SEGMENT } from '../layout.js';
import type { Segments } from '../structures/segments.js';
import { summarizesNodes } from '../structures/summary.js';
import { type Superblock, segmentOf } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';

/** In place of a slot: the block is the node. */
export const NODE_ITSELF = -1;

/** Who uses each block of one segment. A nid of 0 means nobody. */
export interface SegmentClaims {
  nids: Uint32Array;
  /** For a data block, the slot of its address in that node. Otherwise `NODE_ITSELF`. */
  slots: Int16Array;
}

/** The blocks and nodes that the tree uses. */
export class Claims {
  readonly segments = new Map<number, SegmentClaims>();
  readonly nids = new Set<number>();
  /** How many blocks the files are charged for, including those that are reserved but not written. */
  blocks = 0;
  private readonly sb: Superblock;
  /** No data can lie from here on: it is past the main area, or past the end of the image. */
  private readonly end: number;
  private readonly tables?: Segments;

  /** Pass `tables` only if they can be trusted. */
  constructor({ sb, disk }: Filesystem, tables?: Segments) {
    this.end = Math.min(sb.mainEnd, disk.storedBlocks);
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
      isNodeLog(tables.types[segment]) &&
      tables.types[segment] < LOGS &&
      tables.counts[segment] > 0 &&
      summarizesNodes(tables.summaryOf(segment))
    );
  }

  /**
   * Claims `count` data blocks, whose addresses the node has from `slot` on. False, with nothing claimed, if any of them
   * is taken or can hold no data.
   */
  claimRun(address: number, count: number, nid: number, slot: number): boolean {
    if (count === 0) return true;
    if (address < this.sb.mainAt || address + count > this.end || this.isAmongNodes(address)) return false;
    const { nids, slots } = this.claimsAround(address);
    const start = (address - this.sb.mainAt) % SEGMENT;
    const here = Math.min(count, SEGMENT - start);
    for (let n = 0; n < here; n++) if (nids[start + n] !== 0) return false;
    if (!this.claimRun(address + here, count - here, nid, slot + here)) return false;
    for (let n = 0; n < here; n++) {
      nids[start + n] = nid;
      slots[start + n] = slot + n;
    }
    return true;
  }

  /** False if the block is taken. */
  claim(address: number, nid: number, slot = NODE_ITSELF): boolean {
    const claims = this.claimsAround(address);
    const offset = (address - this.sb.mainAt) % SEGMENT;
    if (claims.nids[offset] !== 0) return false;
    claims.nids[offset] = nid;
    claims.slots[offset] = slot;
    return true;
  }

  private claimsAround(address: number): SegmentClaims {
    const segment = segmentOf(this.sb, address);
    let claims = this.segments.get(segment);
    if (!claims) {
      claims = { nids: new Uint32Array(SEGMENT), slots: new Int16Array(SEGMENT) };
      this.segments.set(segment, claims);
    }
    return claims;
  }
}
