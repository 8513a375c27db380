import { HEADER } from '../layout.js';

/** All three checksums are plain sums, and none can overflow its field. */
export function byteSum(bytes: Uint8Array): number {
  let total = 0;
  for (let index = 0; index < bytes.length; index++) total += bytes[index];
  return total;
}

export function headerSum(header: Uint8Array): number {
  return byteSum(header.subarray(0, HEADER.offsetOf('chksum'))) - header[HEADER.offsetOf('accurate')];
}
