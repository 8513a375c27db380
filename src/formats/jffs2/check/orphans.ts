// Finds the inodes that have nodes but no name, and decides why.
//
// Usually the file was deleted: its entries are collected and its data is not yet. But a file whose entry was destroyed
// looks just the same. So a complete, nameless inode is taken for lost only if there is more evidence:
// - a damaged entry that still shows its number;
// - unreadable bytes that could have been its entry;
// - an image that shows no sign of ever having been changed, so that nothing can have been deleted.
// The newest inode, if it has just one node, is neither: a power cut came between its creation and its name.
import { ROOT_INO } from '../layout.js';
import type { Model } from '../read/model.js';
import type { Inode } from '../structures/inode.js';
import { type DirentNode, isLogNode } from '../structures/nodes.js';

interface Unnamed {
  /** The newest inode, if a power cut came between its first node and its name. */
  neverLinked?: Inode;
  /** The inodes that damage, and not deletion, must have cut off. */
  lost: Inode[];
}

function isWhole(inode: Inode): boolean {
  if (inode.type !== 'file') return true;
  return inode.fragments.covers(inode.latest?.isize ?? 0);
}

function wouldCount(model: Model, { pino, name, version }: DirentNode): boolean {
  return (model.inodes.get(pino)?.entries?.get(name)?.at(-1)?.version ?? -1) < version;
}

function holdsAnything(inode: Inode): boolean {
  return inode.state.isize > 0 || [...inode.newestEntries()].some((entry) => entry.ino !== 0);
}

export function findUnnamed(model: Model): Unnamed {
  const unreached = [...model.inodes.values()].filter(
    (inode) => !inode.alive && (inode.latest || inode.entries),
  );
  if (unreached.length === 0) return { lost: [] };
  const named = new Set<number>();
  const suspected = new Set<number>();
  let hasGarbage = false;
  let wasChanged = false;
  for (const block of model.blocks) {
    for (const item of block.items) {
      if (item.kind === 'dirent' && !block.hidden) named.add(item.ino);
      if (item.kind === 'damage' && !item.torn && !item.marked && !block.hidden) {
        const isCertain = item.flipped || item.problem === 'data-crc';
        if (item.suspect?.kind === 'dirent' && wouldCount(model, item.suspect))
          suspected.add(item.suspect.ino);
        hasGarbage ||= !isCertain;
      }
      if (!isLogNode(item) || item.kind === 'xattr') continue;
      const owner = model.inode(item.kind === 'dirent' ? item.pino : item.ino);
      wasChanged ||= item.marked || item.ino === 0 || (owner.alive && !item.live);
    }
  }
  const orphans = unreached.filter((inode) => !named.has(inode.ino) && isWhole(inode));
  const nonEmpty = orphans.filter(holdsAnything);
  const isRootEmpty = nonEmpty.length > 0 && !model.inode(ROOT_INO).entries;
  const isUnexplained =
    !wasChanged && (isRootEmpty || nonEmpty.length > 1 || nonEmpty.some(({ type }) => type === 'dir'));
  const lost =
    hasGarbage || isUnexplained ? orphans.filter((inode) => inode.latest || holdsAnything(inode)) : [];
  const isNew = ({ ino, version }: Inode): boolean => ino === model.highestIno && version === 1;
  const neverLinked = orphans.find(
    (inode) => isNew(inode) && !suspected.has(inode.ino) && !lost.includes(inode),
  );
  return { neverLinked, lost: [...new Set([...lost, ...unreached.filter(({ ino }) => suspected.has(ino))])] };
}
