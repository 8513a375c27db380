// Settles what a power cut left, so that every later mount reads the same tree. The scan already gives the right
// tree; this makes the flash say so too, before garbage collection can erase the signs that it rests on.
//
// 1. Half-erased blocks are erased again.
// 2. In YAFFS1, dead pages that lack their deletion mark get it.
// 3. Missing deletion records are written: for an object that a rename replaced, or that was deleted while open.
//    A file whose size only a dead page gives gets a new header.
// 4. Blocks with a torn page are collected.
import { ID } from '../../layout.js';
import { linksLeftByCut } from '../../read/tree.js';
import { chunksInUse } from '../../structures/block.js';
import { isSound } from '../../structures/chunk.js';
import type { YaffsObject } from '../../structures/object.js';
import type { Writer } from '../writer.js';

/** YAFFS1 leaves the pages of deleted files and old copies unmarked; marking them frees us from tracking them. */
function markDeadPages({ volume, records }: Writer): void {
  const { blocks } = volume.mounted;
  const dead = chunksInUse(blocks)
    .filter(isSound)
    .filter(({ live }) => !live);
  const deletionRecords = new Set(volume.mounted.deleted.map(({ headerChunk }) => headerChunk));
  // A deleted object's header goes last: it is what cancels the rest.
  for (const chunk of dead.filter((each) => !deletionRecords.has(each))) records.markDead(chunk);
  for (const chunk of dead.filter((each) => deletionRecords.has(each))) records.markDead(chunk);
}

/** Writes the missing deletion records and headers, before garbage collection can erase the only sign that they are due. */
function finishChanges({ volume, names, records }: Writer): void {
  const { mounted } = volume;
  const isUnfinished = ({ id, header, data }: YaffsObject): boolean =>
    mounted.lacksDeletionRecord.has(id) || (header.parent === ID.unlinked && data.size > 0);
  const links = linksLeftByCut(mounted);
  if (mounted.geometry.version === 2) {
    // Links go first: once their file has its record, nothing tells them from damage.
    for (const object of [...links, ...mounted.deleted.filter(isUnfinished)]) names.delete(object);
  }
  for (const link of links) mounted.linkProblems.delete(link);
  mounted.deleted = [];
  mounted.lacksDeletionRecord.clear();
  for (const object of mounted.objects.values()) {
    // YAFFS1 would go on deleting whatever gets the shadowed id next.
    if (object.hasUnwrittenSize || (mounted.geometry.version === 1 && object.header.shadows > 0))
      records.header(object);
  }
}

export function replay(writer: Writer): void {
  const { blocks, geometry } = writer.volume.mounted;
  const { space } = writer;
  // Half-erased blocks go first. The collector does not count their pages, so it might erase the shrink headers that cancel them.
  space.erase(blocks.filter(({ state }) => state === 'hidden'));
  if (geometry.version === 1) markDeadPages(writer);
  finishChanges(writer);
  space.erase(
    blocks.filter(({ state, chunks }) => state === 'used' && chunks.some(({ flaw }) => flaw === 'torn')),
  );
}
