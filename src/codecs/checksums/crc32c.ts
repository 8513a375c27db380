const POLYNOMIAL = 0x82f63b78;
const SLICES = 8;

/** Slice `n` holds the CRC of each byte value followed by `n` zero bytes. */
function sliceTables(): Int32Array {
  const tables = new Int32Array(SLICES * 256);
  for (let value = 0; value < 256; value++) {
    let register = value;
    for (let slice = 0; slice < SLICES; slice++) {
      for (let bit = 0; bit < 8; bit++) register = (register >>> 1) ^ (register & 1 ? POLYNOMIAL : 0);
      tables[slice * 256 + value] = register;
    }
  }
  return tables;
}

const TABLES: Int32Array = sliceTables();

/** Linux's `crc32c`: the Castagnoli CRC with no inversion before or after. */
export function crc32c(bytes: Uint8Array, seed: number): number {
  const tables = TABLES;
  let register = seed | 0;
  let at = 0;
  for (const end = bytes.length - SLICES; at <= end; at += SLICES) {
    register =
      tables[7 * 256 + ((register ^ bytes[at]) & 0xff)] ^
      tables[6 * 256 + (((register >>> 8) ^ bytes[at + 1]) & 0xff)] ^
      tables[5 * 256 + (((register >>> 16) ^ bytes[at + 2]) & 0xff)] ^
      tables[4 * 256 + ((register >>> 24) ^ bytes[at + 3])] ^
      tables[3 * 256 + bytes[at + 4]] ^
      tables[2 * 256 + bytes[at + 5]] ^
      tables[256 + bytes[at + 6]] ^
      tables[bytes[at + 7]];
  }
  for (; at < bytes.length; at++) register = (register >>> 8) ^ tables[(register ^ bytes[at]) & 0xff];
  return register >>> 0;
}
