// Deletions and replacements that a power cut stopped halfway.

import { ID } from '../layout.js';
import { chunksInUse } from '../structures/block.js';
import { isSound } from '../structures/chunk.js';
import type { Inspection } from './inspection.js';

function checkDeletions(inspection: Inspection): void {
  const { deleted, geometry } = inspection.mounted;
  for (const { id, shadowed, header, headerChunk, data } of deleted) {
    const page = headerChunk?.page;
    if (shadowed && inspection.mounted.lacksDeletionRecord.has(id)) {
      inspection.report(
        'note',
        'interrupted-rename',
        `object ${id} was renamed over, but has no deletion record yet`,
        { page },
      );
    } else if (geometry.version === 2 && header.parent === ID.unlinked && data.size > 0) {
      inspection.report('note', 'unlinked-inode', `object ${id} was deleted while it was open`, { page });
    }
  }
}

/** Yaffs chooses between two YAFFS1 copies by a serial number that it has not always read, so one must be marked. */
function checkUnmarkedCopies(inspection: Inspection): void {
  const { blocks, objects } = inspection.mounted;
  const message = 'a page has two copies, and neither is marked deleted yet; Yaffs may take either';
  for (const chunk of chunksInUse(blocks).filter(isSound)) {
    const { id, index, deleted } = chunk.tags;
    const object = objects.get(id);
    if (!chunk.live && !deleted && (index === 0 ? object?.headerChunk : object?.data.get(index)))
      inspection.report('note', 'torn-write', message, inspection.placeOf(chunk));
  }
}

export function checkUnfinished(inspection: Inspection): void {
  checkDeletions(inspection);
  if (inspection.mounted.geometry.version === 1) checkUnmarkedCopies(inspection);
}
