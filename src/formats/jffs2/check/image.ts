// What is odd about the image as a whole.

import { formatSize } from '../../../base/numbers.js';
import { unverifiedEcc } from '../../../vfs/contract/unverified-ecc.js';
import { EARLY_MAGIC } from '../layout.js';
import { hasUnknownPageLayout } from '../probe/pages.js';
import { isZeroPadding, trailingZeros } from '../read/zero-padding.js';
import { hasDamage, itemsOf } from '../structures/block.js';
import type { Inspection } from './inspection.js';

function checkZeroPadding(inspection: Inspection): void {
  const { blocks } = inspection.model;
  const trailing = trailingZeros(blocks);
  for (const { offset: at, length } of blocks.flatMap((block) => block.otherItems().filter(isZeroPadding))) {
    if (trailing && at >= trailing.start) break;
    const message = `${formatSize(length)} of zeros lie between nodes; unless they are padding, what was there is lost`;
    inspection.report('warning', 'zero-padding', message, { at });
  }
  if (!trailing) return;
  const message = `the image is padded with ${formatSize(trailing.end - trailing.start)} of zeros`;
  inspection.report('note', 'zero-padding', message, { at: trailing.start });
}

export function checkImage(inspection: Inspection): void {
  const { geometry } = inspection.mounted;
  const { blocks } = inspection.model;
  if (geometry.nand?.foreignOob) inspection.findings.push(unverifiedEcc());
  else if (hasDamage(blocks) && hasUnknownPageLayout(itemsOf(blocks))) {
    const message =
      'nearly all long nodes fail their checksum, as in a raw NAND dump whose page layout and ECC flashfs does not know';
    inspection.findings.push({ ...unverifiedEcc(), message });
  }
  if (geometry.magic === EARLY_MAGIC) {
    const message = 'the nodes have the early magic 0x1984, which Linux does not mount';
    inspection.findings.push({ code: 'early-magic', severity: 'warning', message });
  }
  checkZeroPadding(inspection);
}
