/** Fills from `start` up to `end` with what lies `distance` before. It may write up to 15 bytes more. */
// @inline
export function copyMatch(start: usize, end: usize, distance: usize): void {
  let to = start;
  let gap = distance;
  // Only `gap` bytes of such a vector are right. But they repeat, so the next copy can reach twice as far back.
  for (; gap < 16 && to < end; gap <<= 1) {
    v128.store(to, v128.load(to - gap));
    to += gap;
  }
  for (; to < end; to += 16) v128.store(to, v128.load(to - gap));
}
