// Settles what a power cut left, so that no later mount has to wonder about it.

import { findUnnamed } from '../../check/orphans.js';
import type { Block } from '../../structures/block.js';
import type { DirentNode } from '../../structures/nodes.js';
import type { Jffs2Editor } from '../editor.js';

/** Deletes a name without changing its directory's time. */
export function dropEntry(editor: Jffs2Editor, { pino, name }: DirentNode): void {
  const { mtime } = editor.volume.mounted.model.inode(pino).state;
  editor.name({ directory: pino, name }, undefined, editor.deleter, 0, mtime);
}

function isInterrupted(block: Block): boolean {
  if (block.bad) return false;
  const hasUnfinishedPage = [...(block.pageFaults?.values() ?? [])].includes('unfinished');
  return block.hidden || hasUnfinishedPage || block.items.some((item) => item.kind === 'damage' && item.torn);
}

export function replay(editor: Jffs2Editor): void {
  const { model, secondNames } = editor.volume.mounted;
  const unsettled = new Set(model.blocks.filter(isInterrupted));
  const neverLinked = findUnnamed(model).neverLinked?.latest;
  if (neverLinked) unsettled.add(model.blockOf(neverLinked));
  editor.space.erase([...unsettled]);
  for (const { entry, interrupted } of secondNames) {
    if (interrupted && model.strayEntries.has(entry)) dropEntry(editor, entry);
  }
}
