import { plural } from '../../../base/numbers.js';
import { compareCheckpoint } from '../checkpoint/verify.js';
import type { Inspection } from './inspection.js';

export function checkCheckpoint(inspection: Inspection): void {
  const { mounted } = inspection;
  const page = mounted.blocks.find(({ state }) => state === 'checkpoint')?.chunks[0]?.page;
  if (!mounted.checkpoint) {
    const message = 'the checkpoint is incomplete, or for another device or version, so Yaffs scans instead';
    if (page !== undefined) inspection.report('note', 'invalid-checkpoint', message, { page });
    return;
  }
  const { objects, sizes, blocks } = compareCheckpoint(mounted, mounted.checkpoint);
  if (objects.length > 0 || blocks > 0) {
    const extent = `${plural(objects.length, 'object')} and ${plural(blocks, 'block')}`;
    inspection.report(
      'error',
      'stale-checkpoint',
      `Yaffs trusts the checkpoint, which is wrong about ${extent}`,
      { page, ids: objects },
    );
  } else if (sizes.length > 0) {
    inspection.report(
      'warning',
      'stale-checkpoint',
      'the checkpoint and a scan disagree about the size of a file',
      { page, ids: sizes },
    );
  }
}
