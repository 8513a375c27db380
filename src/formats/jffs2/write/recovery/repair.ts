// Repair: rewrites a damaged image so that it holds, without errors, the tree that it already reads as.
//
// 1. Inodes that damage has left without a name are made live, so that garbage collection keeps their nodes.
// 2. Every block with damage in it is collected. What cannot be read is reported as lost (losses.ts).
// 3. The nameless inodes get names in /lost+found.
// 4. Entries that lead nowhere are deleted, and those with a bad name or type are replaced.
// 5. Inodes get new nodes where Linux could not read the old ones, and missing file data becomes holes.
//
// Everything is done by appending nodes and collecting blocks, as in an edit.
import { FlashfsError } from '../../../../base/errors.js';
import { mergeRanges } from '../../../../base/extent-map.js';
import { plural, type Range } from '../../../../base/numbers.js';
import type { RepairRequest } from '../../../../vfs/contract/editor.js';
import type { Finding } from '../../../../vfs/contract/finding.js';
import { fullMode } from '../../../../vfs/contract/inode.js';
import { isValidName } from '../../../../vfs/posix/path.js';
import { pathsByInode } from '../../../../vfs/tree/walk.js';
import { nameInLostFound } from '../../../shared/lost-found.js';
import { Inspection } from '../../check/inspection.js';
import { FOREIGN_BLOCKS_ADVICE, foreignBlocks } from '../../check/neighbours.js';
import { findUnnamed } from '../../check/orphans.js';
import { compareSummary } from '../../check/summaries.js';
import { inodeFault, missingRanges, nodeFault } from '../../check/tree.js';
import { ROOT_INO } from '../../layout.js';
import type { Model } from '../../read/model.js';
import { linkTree, type Mounted } from '../../read/mount.js';
import type { Block } from '../../structures/block.js';
import { dtypeOf, holePayload, NO_PAYLOAD } from '../../structures/encode.js';
import type { Inode } from '../../structures/inode.js';
import type { DirentNode, Item } from '../../structures/nodes.js';
import { decodeXattr } from '../../structures/xattr.js';
import type { RecoveryEditor } from './editor.js';
import { dataLost, lossesIn } from './losses.js';
import { dropEntry } from './replay.js';

function isDamaged(mounted: Mounted, block: Block): boolean {
  if (block.bad) return false;
  if (block.hidden || block.pageFaults?.size || block.corrections || compareSummary(mounted, block))
    return true;
  // Linux complains of a bad name wherever it meets one, even in a deletion entry.
  return block.items.some(
    (item) => !item.marked && (item.kind === 'damage' || (item.kind === 'dirent' && !isValidName(item.name))),
  );
}

class Repair {
  readonly findings: Finding[] = [];
  private readonly editor: RecoveryEditor;
  private readonly model: Model;

  constructor(editor: RecoveryEditor) {
    this.editor = editor;
    this.model = editor.volume.mounted.model;
  }

  run(): void {
    const { editor, model } = this;
    const { mounted } = editor.volume;
    editor.space.isRepairing = true;

    const orphans = findUnnamed(model).lost.filter((inode) => !inodeFault(inode));
    for (const orphan of orphans) if (!orphan.alive) linkTree(model, orphan);
    // The first check decompressed only live data, so it has not seen the orphans' data.
    if (orphans.length > 0) editor.volume.check();
    const damaged = (): Block[] => model.blocks.filter((block) => isDamaged(mounted, block));
    for (const loss of lossesIn(new Inspection(editor.volume), damaged())) this.findings.push(loss);
    editor.space.erase(damaged());

    const root = model.inode(ROOT_INO);
    if (root.type !== 'dir')
      throw new FlashfsError('unsupported', 'the root is not a directory, which cannot be repaired');
    for (const orphan of orphans) if (orphan.links === 0) this.rescue(orphan);
    const alive = (): Inode[] => [...model.inodes.values()].filter((inode) => inode.alive);
    const inspection = new Inspection(editor.volume);
    for (const inode of alive()) if (inode.type === 'dir') this.reportLostFiles(inspection, inode);
    for (const inode of alive()) if (inode.type === 'dir') this.mendEntries(inode);
    this.rewriteInodes(alive().filter(nodeFault));
    const paths = pathsByInode(editor.volume);
    for (const inode of alive()) {
      if (this.dropBadXattrs(inode))
        this.findings.push(dataLost('an xattr that could not be read is removed', paths.get(inode.ino)));
      const ranges = this.mendInode(inode);
      const message = 'these bytes are lost: they now read as zeros, or the file ends before them';
      if (ranges.length > 0) this.findings.push(dataLost(message, paths.get(inode.ino), ranges));
    }
    // Twice: a deletion entry with a bad name can go only after the entry that it cancels.
    editor.space.erase(damaged());
    editor.space.erase(damaged());
  }

  private rescue(inode: Inode): void {
    const { editor } = this;
    const { slot, finding } = nameInLostFound(editor.volume, editor, inode.ino, editor.now());
    editor.setName(slot, inode, editor.deleter);
    this.findings.push(finding);
  }

  /** Gives each inode a fresh node, and erases the nodes that this leaves dead. */
  private rewriteInodes(inodes: Inode[]): void {
    const { editor, model } = this;
    for (const inode of inodes) editor.deleter.inode(inode, {}, editor.volume.reader.repeatedPayload(inode));
    const inos = new Set(inodes.map(({ ino }) => ino));
    const isStale = (item: Item): boolean => item.kind === 'inode' && !item.live && inos.has(item.ino);
    editor.space.erase(model.blocks.filter(({ bad, items }) => !bad && items.some(isStale)));
  }

  private reportLostFiles(inspection: Inspection, directory: Inode): void {
    for (const entry of directory.newestEntries()) {
      if (entry.ino === 0) continue;
      const child = this.model.inode(entry.ino);
      if (child.alive && !inodeFault(child)) continue;
      const message = 'this file is lost: it has no usable node, so its name is removed';
      this.findings.push(dataLost(message, inspection.pathsOfEntry(entry)));
    }
  }

  private mendEntries(directory: Inode): void {
    for (const entry of [...directory.newestEntries()]) if (entry.ino !== 0) this.mendEntry(directory, entry);
  }

  private mendEntry(directory: Inode, entry: DirentNode): void {
    const { editor, model } = this;
    const child = model.inode(entry.ino);
    if (model.strayEntries.has(entry) || inodeFault(child)) dropEntry(editor, entry);
    else if (!isValidName(entry.name)) {
      this.rescue(child);
      dropEntry(editor, entry);
    } else if (entry.dtype !== dtypeOf(child.type)) {
      editor.setName({ directory: directory.ino, name: entry.name }, child, editor.deleter, {
        mctime: directory.state.mtime,
      });
    }
  }

  /** Removes the xattrs that Linux could not return. True if there were any. */
  private dropBadXattrs(inode: Inode): boolean {
    const { model, geometry } = this.editor.volume.mounted;
    const bad = (inode.xrefs ? model.currentXrefs(inode) : []).filter(({ xid }) => {
      const stored = model.xattrData.get(xid)?.node;
      return stored && !decodeXattr(stored, geometry.endian);
    });
    for (const { xid } of bad) this.editor.deleter.xref(inode, xid, true);
    return bad.length > 0;
  }

  /** Gives a directory its missing inode node, and fills a file's gaps with holes. Returns the ranges that are lost. */
  private mendInode(inode: Inode): Range[] {
    const { deleter, volume } = this.editor;
    if (!inode.latest && inode.ino !== ROOT_INO)
      deleter.inode(inode, { mode: fullMode('dir', inode.state.mode) }, NO_PAYLOAD);
    const undecodable = [...inode.fragments.within()].filter(({ value }) =>
      volume.reader.undecodable.has(value),
    );
    const lost = mergeRanges([...missingRanges(inode), ...undecodable]);
    const { isize } = inode.state;
    for (const { start, end } of lost) {
      if (start < isize) deleter.inode(inode, {}, holePayload(Math.min(end, isize) - start), start);
      else deleter.inode(inode, {}, NO_PAYLOAD);
    }
    return lost;
  }
}

/** `check` has run, so the reader knows which nodes do not decompress. */
export function repair(editor: RecoveryEditor, { eraseForeignBlocks }: RepairRequest): Finding[] {
  const foreign = foreignBlocks(editor.volume.mounted);
  if (foreign.length > 0 && !eraseForeignBlocks) {
    const blocks = plural(foreign.length, 'block');
    const message = `a repair would erase ${blocks} with nothing of this file system, so nothing is changed`;
    throw new FlashfsError('unsupported', `${message}; ${FOREIGN_BLOCKS_ADVICE}`);
  }
  const work = new Repair(editor);
  work.run();
  return work.findings;
}
