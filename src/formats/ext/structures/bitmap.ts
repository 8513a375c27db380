export const testBit = (map: Uint8Array, bit: number): boolean => (map[bit >> 3] & (1 << (bit & 7))) !== 0;

export function setBit(map: Uint8Array, bit: number, value: boolean): void {
  if (value) map[bit >> 3] |= 1 << (bit & 7);
  else map[bit >> 3] &= ~(1 << (bit & 7));
}

export function setBits(map: Uint8Array, start: number, end: number): void {
  let bit = start;
  for (; bit < end && bit % 8 !== 0; bit++) setBit(map, bit, true);
  const whole = Math.max(0, (end - bit) >> 3);
  map.fill(0xff, bit >> 3, (bit >> 3) + whole);
  for (bit += whole * 8; bit < end; bit++) setBit(map, bit, true);
}

/** The first bit in the range that is clear in `map` and in `also`, or `end`. */
export function firstClear(map: Uint8Array, start: number, end: number, also: Uint8Array = map): number {
  for (let bit = start; bit < end; bit++) {
    const taken = map[bit >> 3] | also[bit >> 3];
    // Skip a full byte at once.
    if (taken === 0xff) bit |= 7;
    else if ((taken & (1 << (bit & 7))) === 0) return bit;
  }
  return end;
}

/** The first bit in the range that is set in `map` or in `also`, or `end`. */
export function firstSet(map: Uint8Array, start: number, end: number, also: Uint8Array = map): number {
  for (let bit = start; bit < end; bit++) {
    const taken = map[bit >> 3] | also[bit >> 3];
    // Skip an empty byte at once.
    if (taken === 0) bit |= 7;
    else if ((taken & (1 << (bit & 7))) !== 0) return bit;
  }
  return end;
}
