import { BlockType } from './layout.js';
import { readHeader } from './records.js';
import type { Ring } from './ring.js';

export interface SweptHeader {
  sequence: number;
  isCommit: boolean;
}

/** The header of every block of the ring that starts with the magic, old or current, in the order of the blocks. */
export function sweepLog(ring: Ring): Map<number, SweptHeader> {
  const headers = new Map<number, SweptHeader>();
  for (let at = ring.first; at < ring.end; at++) {
    const header = readHeader(ring.device.read(at));
    if (header) headers.set(at, { sequence: header.sequence, isCommit: header.type === BlockType.commit });
  }
  return headers;
}
