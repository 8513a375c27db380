// Leaves nothing on the device but the present tree.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { sum } from '../../../base/numbers.js';
import type { GcReport } from '../../../vfs/contract/editor.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { Mounted } from '../read/mount.js';
import { run } from '../structures/shape.js';
import type { YaffsEditor } from './editor.js';

function wipeBadBlocks({ blocks, chip, shape }: Mounted, report: Report): void {
  for (const { index } of blocks.filter(({ state }) => state === 'bad')) {
    const first = index * shape.pagesPerBlock;
    const holdsData = run(first, shape.pagesPerBlock).some((page) => {
      const { data } = chip.flash.readRawPage(page);
      return !isFilled(data, ERASED) && !isFilled(data, 0);
    });
    if (!holdsData) continue;
    chip.wipeBad(index);
    const message = `bad block ${index} held data; it is wiped in this image, but a chip would keep it`;
    report({ code: 'bad-block-wiped', severity: 'warning', message, offset: chip.offsetOf(first) });
  }
}

/** Even a block of live pages may hide old bytes in their slack, so everything is encoded afresh. */
export function scrub(editor: YaffsEditor, report: Report): GcReport {
  const { collector, space, volume } = editor;
  const { mounted } = volume;
  editor.sync();
  const dead = sum(mounted.blocks, (block) => block.deadPages);
  const collected = collector.collectedBlocks;
  const moved = collector.movedPages;
  collector.compact();
  space.retireFailing();
  wipeBadBlocks(mounted, report);
  const { pageSize } = mounted.shape;
  return {
    collectedBlocks: collector.collectedBlocks - collected,
    movedBytes: (collector.movedPages - moved) * pageSize,
    freedBytes: dead * pageSize,
  };
}
