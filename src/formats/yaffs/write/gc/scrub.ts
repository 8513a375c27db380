// Leaves nothing on the device but the present tree.
import { ERASED, isFilled } from '../../../../base/bytes.js';
import { sum } from '../../../../base/numbers.js';
import type { GcReport } from '../../../../vfs/contract/editor.js';
import type { Report } from '../../../../vfs/contract/finding.js';
import type { Mounted } from '../../read/mounted.js';
import { run } from '../../structures/geometry.js';
import type { Writer } from '../writer.js';

function wipeBadBlocks({ blocks, chip, geometry }: Mounted, report: Report): void {
  for (const { index } of blocks.filter(({ state }) => state === 'bad')) {
    const first = index * geometry.pagesPerBlock;
    const holdsData = run(first, geometry.pagesPerBlock).some((page) => {
      const { data } = chip.flash.readRawPage(page);
      return !isFilled(data, ERASED) && !isFilled(data, 0);
    });
    if (!holdsData) continue;
    chip.wipeBad(index);
    const message = `bad block ${index} held data; it is wiped in this image, but a chip would keep it`;
    report({ code: 'bad-block-wiped', severity: 'warning', message, offset: chip.offsetOf(first) });
  }
}

/** Even a block of live pages may hide old bytes past a file's end, so every page is encoded again. */
export function scrub(writer: Writer, report: Report): GcReport {
  const { collector, space, volume } = writer;
  const { mounted } = volume;
  const dead = sum(mounted.blocks, (block) => block.deadPages);
  const collected = collector.collectedBlocks;
  const moved = collector.movedPages;
  collector.compact();
  space.retireFailing();
  wipeBadBlocks(mounted, report);
  const { pageSize } = mounted.geometry;
  return {
    collectedBlocks: collector.collectedBlocks - collected,
    movedBytes: (collector.movedPages - moved) * pageSize,
    freedBytes: dead * pageSize,
  };
}
