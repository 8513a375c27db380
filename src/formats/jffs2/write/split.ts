// Splits a page of file data in two nodes, so that the first fills the rest of an erase block.
import { alignDown } from '../../../base/numbers.js';
import { INODE, MIN_SPLIT_DATA, NODE_ALIGNMENT } from '../layout.js';
import type { Compressor, Payload } from '../structures/compression.js';

/** A page does not compress evenly, so take a little less of it than its overall ratio suggests. */
const ESTIMATE_MARGIN = 0.9;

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
  const estimate = Math.floor((ESTIMATE_MARGIN * available * data.length) / whole.stored.length);
  const attempt = estimate > available ? compress(data.subarray(0, estimate)) : undefined;
  return attempt && attempt.stored.length <= available ? attempt : compress(data.subarray(0, available));
}

/** As `fitPayload`, but searches for the longest start that fits, at the cost of compressing a dozen times. */
export const fitLongestPayload: typeof fitPayload = (data, whole, room, compress) => {
  let best = fitPayload(data, whole, room, compress);
  const available = alignDown(room - INODE.size, NODE_ALIGNMENT);
  let tooLong = data.length;
  while (best && tooLong - best.dsize > 1) {
    const attempt = compress(data.subarray(0, Math.floor((best.dsize + tooLong) / 2)));
    if (attempt.stored.length <= available) best = attempt;
    else tooLong = attempt.dsize;
  }
  return best;
};
