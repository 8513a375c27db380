import { BlockType } from './layout.js';
import { readHeader } from './records.js';
import type { Ring } from './ring.js';

export interface SweptHeader {
  sequence: number;
  isCommit: boolean;
}

/** Every block that starts with the magic, live or not, by its place and in that order. */
export function sweepLog(ring: Ring): Map<number, SweptHeader> {
  const headers = new Map<number, SweptHeader>();
  for (let at = ring.first; at < ring.end; at++) {
    const header = readHeader(ring.device.read(at));
    if (header) headers.set(at, { sequence: header.sequence, isCommit: header.type === BlockType.commit });
  }
  return headers;
}
