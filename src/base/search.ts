/**
 * Binary search: the first index below `count` that passes, or `count` if none does.
 * Every index after one that passes must pass too.
 */
export function firstWhere(count: number, passes: (index: number) => boolean): number {
  let low = 0;
  let high = count;
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Binary search: how many of the leading items pass. No item that passes may follow one that fails. */
export function countWhile<T>(items: ArrayLike<T>, passes: (item: T, index: number) => boolean): number {
  return firstWhere(items.length, (index) => !passes(items[index], index));
}
