// Arrays of 32-bit numbers, by their address.

// @inline
export function get(array: usize, index: u32): u32 {
  return load<u32>(array + (index << 2));
}

// @inline
export function set(array: usize, index: u32, value: u32): void {
  store<u32>(array + (index << 2), value);
}

/** Adds 1, and returns the number as it was. */
// @inline
export function increment(array: usize, index: u32): u32 {
  const value = get(array, index);
  set(array, index, value + 1);
  return value;
}

/** Clears whole vectors, so `count` is rounded up to a multiple of 4. Quicker than `memory.fill`, which is a call. */
// @inline
export function clear(array: usize, count: u32): void {
  for (let at = array; at < array + (count << 2); at += 16) v128.store(at, i32x4.splat(0));
}
