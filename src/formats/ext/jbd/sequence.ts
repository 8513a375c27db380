/** Sequence numbers wrap at 2^32. */
export function sequenceAfter(sequence: number, steps = 1): number {
  return (sequence + steps) >>> 0;
}

/** How far `sequence` is ahead of `other`; negative if it is older. */
export function sequenceLead(sequence: number, other: number): number {
  return (sequence - other) | 0;
}
