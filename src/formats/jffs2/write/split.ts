import { alignDown } from '../../../base/numbers.js';
import type { Compressor, Payload } from '../compression.js';
import { INODE, MIN_SPLIT_DATA, NODE_ALIGNMENT } from '../layout.js';

/** Aims a little short, since a page does not compress evenly. */
const MARGIN = 0.9;

/**
 * As much of `data` as a node of at most `room` bytes holds, given `whole`, its compressed form.
 * Undefined if too little fits to be worth a node.
 */
export function fitPayload(
  data: Uint8Array,
  whole: Payload,
  room: number,
  compress: Compressor,
): Payload | undefined {
  const available = alignDown(room - INODE.size, NODE_ALIGNMENT);
  if (whole.stored.length <= available) return whole;
  if (available < MIN_SPLIT_DATA) return undefined;
  const hopeful = Math.floor((MARGIN * available * data.length) / whole.stored.length);
  const attempt = hopeful > available ? compress(data.subarray(0, hopeful)) : undefined;
  return attempt && attempt.stored.length <= available ? attempt : compress(data.subarray(0, available));
}
