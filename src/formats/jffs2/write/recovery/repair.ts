// Makes the flash say plainly what a damaged image already reads as, and rescues what lost its name.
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
import type { Jffs2Editor } from '../editor.js';
import { dataLost, lossesIn } from './losses.js';
import { dropEntry } from './replay.js';

function isDamaged(mounted: Mounted, block: Block): boolean {
  if (block.bad) return false;
  if (block.hidden || block.pageFaults?.size || compareSummary(mounted, block)) return true;
  // Linux complains of a bad name wherever it meets one, even in a deletion entry.
  return block.items.some(
    (item) => !item.marked && (item.kind === 'damage' || (item.kind === 'dirent' && !isValidName(item.name))),
  );
}

class Repair {
  readonly findings: Finding[] = [];
  private readonly editor: Jffs2Editor;
  private readonly model: Model;

  constructor(editor: Jffs2Editor) {
    this.editor = editor;
    this.model = editor.volume.mounted.model;
  }

  run(): void {
    const { editor, model } = this;
    const { mounted } = editor.volume;
    editor.space.isRepairing = true;
    // Orphans come to life before anything is written, or garbage collection could erase them.
    const orphans = findUnnamed(model).lost.filter((inode) => !inodeFault(inode));
    for (const orphan of orphans) if (!orphan.alive) linkTree(model, orphan);
    // Only the data that is in use has been unpacked so far.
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
    this.restate(alive().filter(nodeFault));
    const paths = pathsByInode(editor.volume);
    for (const inode of alive()) {
      if (this.dropBadXattrs(inode))
        this.findings.push(dataLost('an xattr that could not be read is removed', paths.get(inode.ino)));
      const ranges = this.mendInode(inode);
      const message = 'these bytes are lost: they now read as zeros, or the file ends before them';
      if (ranges.length > 0) this.findings.push(dataLost(message, paths.get(inode.ino), ranges));
    }
    // Twice: a deletion entry with a bad name can go only after the entry that it cancels.
    for (let pass = 0; pass < 2; pass++) editor.space.erase(damaged());
  }

  private rescue(inode: Inode): void {
    const { editor } = this;
    const { slot, finding } = nameInLostFound(editor.volume, editor, inode.ino, editor.now());
    editor.name(slot, inode, editor.deleter);
    this.findings.push(finding);
  }

  /** Gives each inode a fresh node, and erases the nodes that this leaves dead. */
  private restate(inodes: Inode[]): void {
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
      editor.name(
        { directory: directory.ino, name: entry.name },
        child,
        editor.deleter,
        0,
        directory.state.mtime,
      );
    }
  }

  /** Returns whether there were any. */
  private dropBadXattrs(inode: Inode): boolean {
    const { model, geometry } = this.editor.volume.mounted;
    const bad = (inode.xrefs ? model.currentXrefs(inode) : []).filter(({ xid }) => {
      const stored = model.xattrData.get(xid)?.node;
      return stored && !decodeXattr(stored, geometry.endian);
    });
    for (const { xid } of bad) this.editor.deleter.xref(inode, xid, true);
    return bad.length > 0;
  }

  /** Returns the bytes that are lost. */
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
export function repair(editor: Jffs2Editor, { eraseForeignBlocks }: RepairRequest): Finding[] {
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
