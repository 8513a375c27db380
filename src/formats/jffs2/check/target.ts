// What Linux would make of the image on another flash.

import { formatSize, plural } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type Chip, type Fit, misfit } from '../../../vfs/contract/target.js';
import { FILE_PAGE, MIN_BLOCKS } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { itemsOf } from '../structures/block.js';
import { knowsEraseSize } from '../structures/geometry.js';
import { type Item, spansPages } from '../structures/nodes.js';
import { writeReserve } from '../write/gc/reserves.js';

function judgeEraseSize({ geometry }: Mounted, items: Item[], { eraseSize }: Chip): Finding[] {
  const blockOf = (offset: number): number => Math.floor(offset / eraseSize);
  const cut = items.filter(
    ({ kind, offset, length }) => kind !== 'damage' && blockOf(offset) !== blockOf(offset + length - 1),
  );
  const isOther = knowsEraseSize(geometry) && geometry.eraseSize !== eraseSize;
  const made = isOther
    ? `the image is made for erase blocks of ${formatSize(geometry.eraseSize)}`
    : 'the image is made for larger erase blocks';
  if (cut.length > 0)
    return [
      misfit(
        'erase-size',
        `${made}; with ${formatSize(eraseSize)}, Linux drops ${plural(cut.length, 'node')} that cross a block's end`,
      ),
    ];
  if (!isOther) return [];
  const finding = misfit('erase-size', `${made}, and the target has ${formatSize(eraseSize)}`);
  const marksBlocks =
    geometry.nand?.oobSize || items.some(({ kind }) => kind === 'cleanmarker' || kind === 'summary');
  return [marksBlocks ? finding : { ...finding, severity: 'warning' }];
}

function judgeMarkers({ geometry }: Mounted, { isNand }: Chip): Finding[] {
  if (isNand && geometry.markerSize > 0)
    return [
      misfit('clean-markers', 'the image has clean markers in its data, as for NOR; build it with --nand'),
    ];
  if (isNand !== false || geometry.markerSize > 0) return [];
  if (geometry.nand?.oobSize)
    return [
      misfit(
        'clean-markers',
        'the image has OOB bytes, as for NAND, and the target is NOR; if it is not, give --nand',
      ),
    ];
  const message =
    'the image has no clean markers, as for NAND, so on NOR Linux erases every empty block again; if the target is NAND, give --nand';
  return [{ ...misfit('clean-markers', message), severity: 'warning' }];
}

export function fit(mounted: Mounted, chip: Chip): Fit {
  const { blockCount = MIN_BLOCKS, eraseSize, kernelPageSize: page = FILE_PAGE } = chip;
  const items = itemsOf(mounted.model.blocks);
  const findings = [...judgeEraseSize(mounted, items, chip), ...judgeMarkers(mounted, chip)];
  const spanning = items.filter((item) => item.kind === 'inode' && item.live && spansPages(item, page));
  if (spanning.length > 0) {
    const nodes = plural(spanning.length, 'data node');
    findings.push(
      misfit(
        'page-size',
        `${nodes} would span the kernel's pages of ${formatSize(page)}, and garbage collection would turn them into zeros`,
      ),
    );
  }
  if (blockCount < MIN_BLOCKS)
    findings.push(misfit('too-small', `Linux mounts JFFS2 only on ${MIN_BLOCKS} erase blocks or more`));
  return { findings, reserve: writeReserve(blockCount, eraseSize) + 1, judgesEraseSize: true };
}
