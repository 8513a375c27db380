import { SEGMENT } from '../layout.js';
import { type Superblock, segmentOf } from '../superblock.js';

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

  constructor(sb: Superblock) {
    this.sb = sb;
  }

  /** Whether anything uses the block; or with `nid`, whether that slot of that node does. */
  has(address: number, nid?: number, slot?: number): boolean {
    const claims = this.segments.get(segmentOf(this.sb, address));
    const offset = (address - this.sb.mainAt) % SEGMENT;
    if (!claims || claims.nids[offset] === 0) return false;
    return nid === undefined || (claims.nids[offset] === nid && claims.slots[offset] === slot);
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
