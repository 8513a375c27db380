const POLYNOMIAL = 0xa001;

/** Linux's `crc16`, bit by bit: it only sums short structures, such as ext's group descriptors and UBIFS's LPT nodes. */
export function crc16(bytes: Uint8Array, seed: number): number {
  let crc = seed;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
  }
  return crc;
}
