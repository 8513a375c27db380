// A chip is read in whole pages, so a raw dump that ends inside one has lost its end, even if what is left looks sound.
import { plural } from '../../base/numbers.js';
import { strideOf } from '../../mtd/chip/page-layout.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Found } from '../../vfs/contract/format.js';

/** The warning for a file system whose pages run up to a partial one at the dump's end. Its offset counts from the file system. */
export function partialPage({ device, offset, size }: Found, dumpSize: number): Finding | undefined {
  if (device.kind !== 'nand' || device.oobSize === 0 || device.blockGap) return undefined;
  const stride = strideOf(device);
  const stored = (dumpSize - offset) % stride;
  const pageStart = dumpSize - offset - stored;
  if (stored === 0 || size < pageStart) return undefined;
  // A few bytes after a file system of whole blocks are a trailer, such as a checksum.
  if (size === pageStart && size % (stride * device.pagesPerBlock) === 0) return undefined;
  const message = `the dump ends ${plural(stored, 'byte')} into a page of ${stride}, so it seems cut short and files may be missing`;
  return { code: 'partial-page', severity: 'warning', message, offset: pageStart };
}
