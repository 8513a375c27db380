// The bitmaps of the checkpoint and the SIT count from each byte's top bit.

export const testBit = (map: Uint8Array, bit: number): boolean =>
  (map[bit >>> 3] & (0x80 >> (bit & 7))) !== 0;

export function setBit(map: Uint8Array, bit: number, value: boolean): void {
  if (value) map[bit >>> 3] |= 0x80 >> (bit & 7);
  else map[bit >>> 3] &= ~(0x80 >> (bit & 7));
}

export function setBits(map: Uint8Array, start: number, end: number): void {
  for (let bit = start; bit < end; bit++) map[bit >>> 3] |= 0x80 >> (bit & 7);
}
