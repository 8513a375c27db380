// The blocks that Linux does not read: those that start erased, and those that are marked bad.
//
// Garbage collection moves live nodes out before it erases or retires a block, so such a block should hold only dead
// nodes and copies. Three things show that it holds more:
// - an inode node that is newer than what the tree has;
// - an entry of a live directory that nothing replaces or deletes;
// - inodes that are nowhere else, where nothing suggests that they were deleted. Their names went with the block's start.
import { ERASED } from '../../../base/bytes.js';
import type { ByteString } from '../../../base/names.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import { ROOT_INO } from '../layout.js';
import { readBadBlock, scanBytes } from '../read/scan.js';
import type { Block } from '../structures/block.js';
import { type DirentNode, type InodeNode, type Item, isLogNode } from '../structures/nodes.js';
import type { Inspection } from './inspection.js';

const isInodeNode = (item: Item): item is InodeNode => item.kind === 'inode' && !item.marked;
const isEntry = (item: Item): item is DirentNode => item.kind === 'dirent' && !item.marked;
const nameKey = ({ pino, name }: DirentNode): string => `${pino}/${name}`;

export class IgnoredBlocks {
  private readonly inspection: Inspection;
  private readonly items = new Map<Block, Item[]>();
  /** For each name in these blocks, its newest entry in any of them. */
  private readonly newestEntries = new Map<string, DirentNode>();
  private wasChanged?: boolean;

  constructor(inspection: Inspection) {
    this.inspection = inspection;
    const { flash, geometry } = inspection.mounted;
    for (const block of inspection.model.blocks) {
      const bytes = block.bad && !block.zeroed ? readBadBlock(flash, block) : undefined;
      if (bytes) this.items.set(block, scanBytes(bytes, block.start, geometry.endian, geometry.magic));
      else if (block.hidden) this.items.set(block, block.items);
    }
    for (const entry of [...this.items.values()].flat().filter(isEntry)) {
      const newest = this.newestEntries.get(nameKey(entry));
      if (!newest || newest.version < entry.version) this.newestEntries.set(nameKey(entry), entry);
    }
  }

  /** For a block that starts erased and holds current nodes, those of their paths that are known. */
  lossIn({ items }: Block): ByteString[] | undefined {
    const missed = this.missedNodes(items);
    return missed.length > 0 || this.holdsLostInodes(items)
      ? this.inspection.pathsOfNodes(missed)
      : undefined;
  }

  checkHidden(block: Block): void {
    const { inspection } = this;
    const at = block.start;
    const paths = this.lossIn(block);
    if (paths) {
      const message = 'a block starts erased, so Linux ignores the current data in it';
      inspection.report('error', 'hidden-nodes', message, { at, paths });
    } else
      inspection.report('note', 'half-erased-block', 'a block is only partly erased, and is ignored', { at });
  }

  checkBad(block: Block): void {
    const { inspection } = this;
    const { flash } = inspection.mounted;
    const items = this.items.get(block);
    if (!items || !(flash instanceof NandFlash)) return;
    const at = block.start;
    const { pagesPerBlock, badMark = 0 } = flash.geometry;
    const isFirstPageMarked = flash.readOob(block.index * pagesPerBlock)[badMark] !== ERASED;
    if (!isFirstPageMarked && items.some(isLogNode)) {
      const message = 'a block with nodes in it is marked bad, but not on its first page, and is ignored';
      inspection.report('warning', 'hidden-nodes', message, { at });
    }
    const missed = this.missedNodes(items);
    // A retired block is never erased, so an entry in it may be one whose deletion has since been collected.
    const isLoss = missed.some(isInodeNode) || this.holdsLostInodes(items);
    if (!isLoss && missed.length === 0) return;
    const message = 'a block is marked bad, so Linux ignores the newer data in it';
    const paths = inspection.pathsOfNodes(missed);
    inspection.report(isLoss ? 'error' : 'warning', 'hidden-nodes', message, { at, paths });
  }

  /** The nodes that would change a file or directory of the tree. */
  private missedNodes(items: Item[]): (InodeNode | DirentNode)[] {
    const { inspection } = this;
    const entries = items.filter(isEntry).filter((entry) => {
      if (this.newestEntries.get(nameKey(entry))?.version !== entry.version) return false;
      // Deleting a name that the tree does not have changes nothing.
      const directory = inspection.model.inodes.get(entry.pino);
      return entry.ino !== 0 || (directory && inspection.model.entry(directory, entry.name));
    });
    return [...items.filter(isInodeNode), ...entries].filter((node) => {
      const owner = inspection.model.inodes.get(node.kind === 'inode' ? node.ino : node.pino);
      return owner?.alive && inspection.impactOf(node).paths.length > 0;
    });
  }

  private holdsLostInodes(items: Item[]): boolean {
    const { model } = this.inspection;
    const outside = items.filter(isInodeNode).filter(({ ino }) => !model.inodes.get(ino)?.alive);
    if (outside.length === 0) return false;
    // Had the files been deleted, an entry for each deletion would be the last thing written.
    if (!model.inode(ROOT_INO).entries) {
      const deletions = [...this.newestEntries.values()].filter(({ ino }) => ino === 0);
      return new Set(outside.map(({ ino }) => ino)).size > deletions.length;
    }
    // Without its start, a file may be the rest of a deleted one that has been collected block by block.
    // The newest inode's first node may be one that a power cut left without a name.
    const hasStart = outside.some(
      ({ start, ino, version }) => start === 0 && !(ino === model.highestIno && version === 1),
    );
    this.wasChanged ??= this.showsChange();
    return hasStart && !this.wasChanged;
  }

  /** Whether any node has been deleted, replaced or copied. If none has, no block was ever due to be erased. */
  private showsChange(): boolean {
    const { inspection } = this;
    const { model } = inspection;
    return model.blocks.some((block) => {
      const ignored = this.items.get(block);
      return (ignored ?? block.items).some((item) => {
        if (item.kind !== 'inode' && item.kind !== 'dirent') return false;
        if (item.marked || item.ino === 0) return true;
        if (!model.inodes.get(item.kind === 'inode' ? item.ino : item.pino)?.alive) return false;
        return ignored ? inspection.impactOf(item).paths.length === 0 : !item.live;
      });
    });
  }
}
