// Recovery after a power cut.
//
// JFFS2 has no journal: mounting simply ignores what was not finished. This removes those leftovers for good, so that
// later writes cannot make them look like damage. It erases every block that has a torn node or page, that is half
// erased, or that holds an inode which never got its name; live nodes are moved out first. Then it completes a
// directory's rename by deleting the old name. The tree that a reader sees does not change.
import { findUnnamed } from '../../check/orphans.js';
import type { Block } from '../../structures/block.js';
import type { DirentNode } from '../../structures/nodes.js';
import type { RecoveryEditor } from './editor.js';

/** Deletes a name without changing its directory's time. */
export function dropEntry(editor: RecoveryEditor, { pino, name }: DirentNode): void {
  const { mtime } = editor.volume.mounted.model.inode(pino).state;
  editor.setName({ directory: pino, name }, undefined, editor.deleter, { mctime: mtime });
}

function isInterrupted(block: Block): boolean {
  if (block.bad) return false;
  const hasUnfinishedPage = [...(block.pageFaults?.values() ?? [])].includes('unfinished');
  return block.hidden || hasUnfinishedPage || block.items.some((item) => item.kind === 'damage' && item.torn);
}

export function replay(editor: RecoveryEditor): void {
  const { model, secondNames } = editor.volume.mounted;
  const blocks = new Set(model.blocks.filter(isInterrupted));
  const neverLinked = findUnnamed(model).neverLinked?.latest;
  if (neverLinked) blocks.add(model.blockOf(neverLinked));
  editor.space.erase([...blocks]);
  for (const { entry, interrupted } of secondNames) {
    if (interrupted && model.strayEntries.has(entry)) dropEntry(editor, entry);
  }
}
