const POLYNOMIAL = 0x04c11db7;

const TABLE: Int32Array = Int32Array.from({ length: 256 }, (_, value) => {
  let register = value << 24;
  for (let bit = 0; bit < 8; bit++) register = (register << 1) ^ (register < 0 ? POLYNOMIAL : 0);
  return register;
});

/** Linux's `crc32_be`: the CRC-32 that takes the high bit first, with no inversion before or after. */
export function crc32be(bytes: Uint8Array, seed: number): number {
  let register = seed | 0;
  for (let at = 0; at < bytes.length; at++) register = (register << 8) ^ TABLE[(register >>> 24) ^ bytes[at]];
  return register >>> 0;
}
