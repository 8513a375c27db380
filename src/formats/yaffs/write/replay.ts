// Settles what a power cut left, so that no later mount has to wonder about it.

import { ID } from '../layout.js';
import { linksLeftByCut } from '../read/tree.js';
import { chunksInUse, isSound } from '../structures/block.js';
import type { YaffsObject } from '../structures/object.js';
import type { YaffsEditor } from './editor.js';

/** YAFFS1 leaves the pages of deleted files and old copies unmarked; marking them frees us from tracking them. */
function markDeadPages({ volume, records }: YaffsEditor): void {
  const { blocks } = volume.mounted;
  const dead = chunksInUse(blocks)
    .filter(isSound)
    .filter(({ live }) => !live);
  const cancellers = new Set(volume.mounted.deleted.map(({ headerChunk }) => headerChunk));
  // A deleted object's header goes last: it is what cancels the rest.
  for (const chunk of dead.filter((each) => !cancellers.has(each))) records.kill(chunk);
  for (const chunk of dead.filter((each) => cancellers.has(each))) records.kill(chunk);
}

/** These must be on flash before any garbage collection, which would rewrite or erase the only sign of them. */
function finishChanges({ volume, names, records }: YaffsEditor): void {
  const { mounted } = volume;
  const isUnfinished = ({ id, header, data }: YaffsObject): boolean =>
    mounted.unrecorded.has(id) || (header.parent === ID.unlinked && data.size > 0);
  const links = linksLeftByCut(mounted);
  if (mounted.shape.version === 2) {
    // Links go first: once their file has its record, nothing tells them from damage.
    for (const object of [...links, ...mounted.deleted.filter(isUnfinished)]) names.delete(object);
  }
  for (const link of links) mounted.oddities.delete(link);
  mounted.deleted = [];
  mounted.unrecorded.clear();
  for (const object of mounted.objects.values()) {
    // YAFFS1 would go on deleting whatever gets the shadowed id next.
    if (object.hasLooseSize || (mounted.shape.version === 1 && object.header.shadows > 0))
      records.header(object);
  }
}

export function replay(editor: YaffsEditor): void {
  const { blocks, shape } = editor.volume.mounted;
  const { space } = editor;
  // A hidden block must not be in the way of the rule for shrink headers, nor be found again once they are gone.
  space.erase(blocks.filter(({ state }) => state === 'hidden'));
  if (shape.version === 1) markDeadPages(editor);
  finishChanges(editor);
  space.erase(
    blocks.filter(({ state, chunks }) => state === 'used' && chunks.some(({ flaw }) => flaw === 'torn')),
  );
}
