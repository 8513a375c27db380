// The options that describe the flash of a UBI.
import { eccOptionOf, pageJsonOf, schemeNameOf } from '../../mtd/chip/ecc-choice.js';
import type { PageLayout } from '../../mtd/chip/page-layout.js';
import type { FoundUbi } from '../../mtd/ubi/find/find.js';
import { HEADER_SIZE } from '../../mtd/ubi/layout.js';
import type { Ubi } from '../../mtd/ubi/ubi.js';
import type { OptionValues } from '../../vfs/contract/options.js';

/** The volume that is built, and that is opened among several, unless another is named. */
export const DEFAULT_VOLUME = 'rootfs';

/** Those that build a UBI on the same flash. */
export function flashOptionsOf(ubi: Ubi, { geometry, subPageSize }: FoundUbi): OptionValues {
  const { flash, vidOffset } = geometry;
  const { eraseSize } = ubi.io.flash;
  const options: OptionValues = { size: ubi.isShort ? undefined : ubi.pebs.length * eraseSize, eraseSize };
  if (flash.kind === 'nor') options.pageSize = 1;
  else {
    options.pageSize = flash.pageSize;
    if (subPageSize !== flash.pageSize) options.subPageSize = subPageSize;
    if (flash.oobSize > 0) {
      const badBlocks = ubi.io.flash.badBlocks();
      options.oobSize = flash.oobSize;
      options.ecc =
        flash.foreignOob && !flash.ecc ? undefined : (eccOptionOf(flash) ?? simpleSchemeOf(flash));
      if (badBlocks.length > 0) options.badBlocks = badBlocks;
    }
  }
  const usualVidOffset = flash.kind === 'nor' ? HEADER_SIZE : subPageSize;
  if (vidOffset !== usualVidOffset) options.vidOffset = vidOffset;
  return options;
}

/** A Hamming code in a place of its own has no name, and needs the whole description. */
function simpleSchemeOf(layout: PageLayout): string {
  const name = schemeNameOf(layout);
  return name === 'custom' ? JSON.stringify(pageJsonOf(layout)) : name;
}
